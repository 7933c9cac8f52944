"""Conditions that change over time, for cohort growth.

`series` reads a monthly or yearly table, `timeline` turns its steps into each fish's mean rate of growth, and
`derivatives` has the Laplace engine's derivatives for random effects that act on those steps.
"""
