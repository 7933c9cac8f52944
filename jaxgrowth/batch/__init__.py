"""Many fits of one model at once, for `fit_many`, the bootstrap and studies.

`datasets` divides one table into the data sets to be fitted apart, each with its own `coefficients`. The
`machine` sorts them by size, and each `stack` holds some of them in arrays of one shape. `run` gives a stack
to the search that serves one fit, and `verdicts` judges the results. `bootstrap` gets its data sets by
`resampling`. `chunks` fits some data sets apart from the rest, and `cluster` gives them to Dask's workers.
"""
