"""Simulated surveys, for trying the package and for testing it.

`crappie`, `lake_erie` and `oneida` each simulate the fish of one published study, from its estimates.
"""

from jaxgrowth.datasets.crappie import CRAPPIE, simulate_crappie
from jaxgrowth.datasets.lake_erie import LAKE_ERIE, simulate_lake_erie, simulate_lake_erie_factors
from jaxgrowth.datasets.oneida import simulate_oneida

__all__ = [
    "CRAPPIE",
    "LAKE_ERIE",
    "simulate_crappie",
    "simulate_lake_erie",
    "simulate_lake_erie_factors",
    "simulate_oneida",
]
