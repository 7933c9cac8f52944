"""The entry points that draw on several ways of fitting.

A `Fit` can be profiled by `mle` and bootstrapped by `batch`, so `fit` lives above both, as does `fit_many`,
which divides a table into `groups` and returns `fits`. `load` and `compare` take posteriors too, and
`nesting` tells `compare` which tests are valid.
"""
