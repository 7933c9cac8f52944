"""The built-in curves, as pure JAX functions that broadcast over their arguments.

`curve` says what fitting needs to know of one, `catalogue` lists those that a formula can name, and
`evaluate` runs any of them. `custom` wraps a user's function, and `asymptote` and `smooth` hold what several
curves share.
"""

from jaxgrowth.curves.cohort import cohort_lengths
from jaxgrowth.curves.condition import allometric
from jaxgrowth.curves.forms import (
    von_bertalanffy_L0,
    von_bertalanffy_L1GLinf,
    von_bertalanffy_L1Gp,
    von_bertalanffy_LminLmax,
)
from jaxgrowth.curves.growth import somers, von_bertalanffy
from jaxgrowth.curves.maturity import maturity_at_age, maturity_at_length
from jaxgrowth.curves.sigmoid import gompertz, logistic, richards
from jaxgrowth.curves.tagging import fabens, francis
from jaxgrowth.curves.thermal import thermal_growth
from jaxgrowth.curves.unbounded import exponential, schnute

__all__ = [
    "allometric",
    "cohort_lengths",
    "exponential",
    "fabens",
    "francis",
    "gompertz",
    "logistic",
    "maturity_at_age",
    "maturity_at_length",
    "richards",
    "schnute",
    "somers",
    "thermal_growth",
    "von_bertalanffy",
    "von_bertalanffy_L0",
    "von_bertalanffy_L1GLinf",
    "von_bertalanffy_L1Gp",
    "von_bertalanffy_LminLmax",
]
