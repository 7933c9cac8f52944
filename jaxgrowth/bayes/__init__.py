"""Sampling a model's posterior with NUTS.

`sample` leads the steps. It chooses `priors`, maps the parameters to an unconstrained `space`, and finds the
posterior `mode`. From that, `geometry` makes coordinates in which NUTS mixes well, with `whitening` for the
effects and `hinges` for kinks. `chains` tunes and runs the compiled `transitions`, and `convergence` judges
the draws. Only `posterior` and its `checks` are needed to use the result.
"""
