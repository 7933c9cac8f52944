"""Fitting a model to a table, and the result."""
