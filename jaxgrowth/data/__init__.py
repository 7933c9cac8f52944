"""From a table to a model frame, design matrices and cells.

`frame` finds, checks and keeps the rows that a model can use, with help from `checks`, `cohort`, `inputs` and
`maturity`. `design` makes the columns of a linear predictor, `components` those of the random effects, and
`history` the covariates of an environment. `cells` collapses the rows to sufficient statistics.
"""
