"""Sampling a model's posterior with NUTS.

`sample` leads the steps. It chooses `priors`, maps the parameters to an unconstrained `space`, and finds the
posterior `mode`. `geometry` makes coordinates from that in which `chains` mix well, and `convergence` judges
them. Only `posterior` and its `checks` are needed to use the result.
"""
