"""One maximum-likelihood fit.

`search` tries starts until `diagnosis` accepts one's optimum, with the tests of `identifiability`. From a
start, `boundary` and `kinks` call `optimum` as often as they need, which runs the engine in well-scaled
`coordinates`. `effects` and `tables` turn the optimum into estimates. `profile` and `folds` fit again from
those.
"""
