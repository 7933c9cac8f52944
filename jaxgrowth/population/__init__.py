"""From growth to the population's growth rate, by the stage-structured model of Raimondo (2012).

Time is in days and temperature in degrees Celsius. Lengths may be in any one unit.

A `life_cycle` is made of `parts`, or read as one of the `species`. `stages` finds its durations and mortality
at a temperature, and `matrix` the growth rate from those. `analyses` and `projection` build on that.
"""

from jaxgrowth.population.analyses import calibrate, elasticities, sensitivity, vital_rates
from jaxgrowth.population.life_cycle import LifeCycle
from jaxgrowth.population.matrix import Rates
from jaxgrowth.population.parts import Interpolated, Logistic, LogPower, PowerMortality, Quadratic
from jaxgrowth.population.projection import Projection, project
from jaxgrowth.population.species import read_species, sheepshead_minnow

__all__ = [
    "Interpolated",
    "LifeCycle",
    "LogPower",
    "Logistic",
    "PowerMortality",
    "Projection",
    "Quadratic",
    "Rates",
    "calibrate",
    "elasticities",
    "project",
    "read_species",
    "sensitivity",
    "sheepshead_minnow",
    "vital_rates",
]
