"""Many fits of one model at once, for `fit_many`, the bootstrap and studies.

`datasets` divides one table into the data sets to be fitted apart. `buckets` sorts them by size, and stacks
them in arrays of one shape. `programs` solves a stack with the engine's traced driver, vectorised on the
`machine`, and `verdicts` judges it. `run` leads those steps. `bootstrap` gets its data sets by `resampling`.
`chunks` fits some data sets apart from the rest, and `cluster` runs such work on Dask's workers.
"""
