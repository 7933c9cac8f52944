"""What follows from fits: life history, assessment inputs, ladders of models, drivers and increments.

`life_history` and `condition` derive quantities from fits, with `roots` to solve their curves. `schedules`
gives means at age, from which `synthesis` writes an assessment's inputs. `model_ladder` and `environment`
follow Ma et al. (2020), and `yearly_growth`, `components` and `trend` He et al. (2005). `preceding` gives the
conditions before capture, and `arguments` checks what they all take.
"""

from jaxgrowth.analysis.components import Components, pca
from jaxgrowth.analysis.condition import fulton_condition, relative_condition
from jaxgrowth.analysis.environment import Drivers, drivers
from jaxgrowth.analysis.life_history import (
    age_at_length,
    age_at_maturity,
    age_of_maximum_biomass,
    length_at_maturity,
    weight_at_maturity,
)
from jaxgrowth.analysis.model_ladder import CohortScenarios, Ladder, cohort_scenarios, ladder
from jaxgrowth.analysis.preceding import preceding_means
from jaxgrowth.analysis.schedules import at_age
from jaxgrowth.analysis.synthesis import StockSynthesis, stock_synthesis
from jaxgrowth.analysis.trend import trends
from jaxgrowth.analysis.yearly_growth import Increments, increments

__all__ = [
    "CohortScenarios",
    "Components",
    "Drivers",
    "Increments",
    "Ladder",
    "StockSynthesis",
    "age_at_length",
    "age_at_maturity",
    "age_of_maximum_biomass",
    "at_age",
    "cohort_scenarios",
    "drivers",
    "fulton_condition",
    "increments",
    "ladder",
    "length_at_maturity",
    "pca",
    "preceding_means",
    "relative_condition",
    "stock_synthesis",
    "trends",
    "weight_at_maturity",
]
