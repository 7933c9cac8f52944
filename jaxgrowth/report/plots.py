"""Plots of a fit, a posterior, a study, or the results of a workflow.

Each draws on `ax`, or else on a new pyplot figure, and returns the axes. Those with several panels take a
`figure` instead, and return an array of axes.
"""

from jaxgrowth.report.ages import age_bias, age_length_key, mixture, progression
from jaxgrowth.report.chains import intervals, predictive, trace
from jaxgrowth.report.checks import observed_predicted, residuals
from jaxgrowth.report.cohorts import trajectories
from jaxgrowth.report.effects import covariate_effect, random_effects
from jaxgrowth.report.fitted import curve, ford_walford, ogive
from jaxgrowth.report.populations import growth_rate, projection, sensitivities, vital_rates
from jaxgrowth.report.studies import study

__all__ = [
    "age_bias",
    "age_length_key",
    "covariate_effect",
    "curve",
    "ford_walford",
    "growth_rate",
    "intervals",
    "mixture",
    "observed_predicted",
    "ogive",
    "predictive",
    "progression",
    "projection",
    "random_effects",
    "residuals",
    "sensitivities",
    "study",
    "trace",
    "trajectories",
    "vital_rates",
]
