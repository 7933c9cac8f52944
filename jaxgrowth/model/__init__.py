"""A specification and a table, put together into a likelihood.

`structure` names the unknowns, and `prepared` adds the data. `matrices` turns coefficients and effects into
parameter values, and `response` turns those into a distribution; together they make the `likelihood`, with
`sparsity` and `blocks` to lay it out. `starts` finds starting values by `scoring` pooled `points`. `model`
and `problem` are the public faces, and `new_rows` reads a further table as the first was read.
"""
