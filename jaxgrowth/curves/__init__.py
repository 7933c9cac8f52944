"""The built-in curves, as pure JAX functions that broadcast over their arguments."""

from jaxgrowth.curves.condition import allometric
from jaxgrowth.curves.growth import von_bertalanffy
from jaxgrowth.curves.maturity import maturity_at_age, maturity_at_length

__all__ = ["allometric", "maturity_at_age", "maturity_at_length", "von_bertalanffy"]
