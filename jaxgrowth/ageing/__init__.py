"""Ages, annuli and tags: the methods of Isely and Grabowski (2007), as functions over DataFrames.

`keys` and `key_shares` make age-length keys, and `stratified` fits growth to such samples. `mixtures` and
`modes` read length frequencies. `radii`, `back_calculation`, `anova` and `linear` handle annuli, and `tags`
and `joint` tagged fish. `estimation` fits the models that are not one curve with formulas, and `tables` reads
columns.
"""

from jaxgrowth.ageing.anova import Anova, compare_groups, increment_effects
from jaxgrowth.ageing.back_calculation import back_calculate
from jaxgrowth.ageing.estimation import Estimate
from jaxgrowth.ageing.joint import joint_growth
from jaxgrowth.ageing.keys import AgeComposition, AgeLengthKey, age_length_key
from jaxgrowth.ageing.mean_lengths import lees_phenomenon, mean_length_at_age, walford
from jaxgrowth.ageing.mixtures import Mixture, Progression, mixture, modal_progression
from jaxgrowth.ageing.readers import Agreement, reader_agreement
from jaxgrowth.ageing.stratified import StratifiedGrowth, stratified_growth
from jaxgrowth.ageing.tags import anchor, francis, growth_rates
from jaxgrowth.ageing.timing import HatchDates, MarginalIncrements, hatch_dates, marginal_increments

__all__ = [
    "AgeComposition",
    "AgeLengthKey",
    "Agreement",
    "Anova",
    "Estimate",
    "HatchDates",
    "MarginalIncrements",
    "Mixture",
    "Progression",
    "StratifiedGrowth",
    "age_length_key",
    "anchor",
    "back_calculate",
    "compare_groups",
    "francis",
    "growth_rates",
    "hatch_dates",
    "increment_effects",
    "joint_growth",
    "lees_phenomenon",
    "marginal_increments",
    "mean_length_at_age",
    "mixture",
    "modal_progression",
    "reader_agreement",
    "stratified_growth",
    "walford",
]
