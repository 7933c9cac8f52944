"""Simulated surveys, for trying the package and for testing it."""

from jaxgrowth.datasets.lake_erie import LAKE_ERIE, simulate_lake_erie

__all__ = ["LAKE_ERIE", "simulate_lake_erie"]
