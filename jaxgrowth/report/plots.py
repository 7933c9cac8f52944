"""Plots of a fit. Each draws on `ax`, or else on a new pyplot figure, and returns the axes."""

from jaxgrowth.report.checks import observed_predicted, residuals
from jaxgrowth.report.fitted import curve, ogive
from jaxgrowth.report.levels import random_effects
from jaxgrowth.report.walford import ford_walford

__all__ = ["curve", "ford_walford", "observed_predicted", "ogive", "random_effects", "residuals"]
