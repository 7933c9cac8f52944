"""Sampling a model's posterior with NUTS. Only `posterior` is needed to use the result."""
