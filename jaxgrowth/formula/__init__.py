"""From the text of formulas and the options of `Model` to a checked specification. No data are read here.

`parsing` splits a formula into its parts, `algebra` expands its fixed terms, and `expressions` checks and
evaluates arithmetic on columns. `options` resolves the rest into a `specification`.
"""
