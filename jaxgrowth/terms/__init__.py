"""Random terms: the kinds of covariance that a formula can give to random effects.

A variance component is one random coefficient, with one SD and a level for each of its effects. `term` says
what a kind of term knows, `catalogue` lists the kinds, and `covariance` puts all of a model's terms together.
The other files hold the kinds.
"""
