"""How far each fish lies from its fitted value."""

import numbers

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.errors import ModelError
from jaxgrowth.families.distribution import SCALES
from jaxgrowth.model.new_rows import own_rows
from jaxgrowth.results.estimates import Estimates


def residuals(found: Estimates, seed: int, alpha: float) -> pd.DataFrame:
    if not (isinstance(alpha, numbers.Real) and 0 < alpha < 1):
        raise ModelError(f"alpha must be between 0 and 1, such as 0.05, not {alpha!r}.")
    prepared, scatter = found.prepared, found.scatter()
    family, observed, location = prepared.spec.family, prepared.frame.response, scatter.location
    if family.binary:
        # The quantile is drawn from the step that the outcome makes in the distribution function.
        side = 2 * observed - 1
        log_chance = special.log_expit(side * location)
        quantile = -side * special.ndtri_exp(log_chance + np.log1p(-generator(seed).random(len(side))))
        chance = np.exp(log_chance)
    else:
        quantile = scatter.normal_quantile(observed)
        # A fish exactly on a limit is the most extreme that its gear's sample can be, and no outlier.
        for limit, side in ((scatter.lower, 1), (scatter.upper, -1)):
            quantile[observed == limit] = side * special.ndtri(0.5 / prepared.fish)
        chance = 2 * special.ndtr(-np.abs(quantile))
    fitted = SCALES[family.scale].inverse(location)
    table = own_rows(prepared).line_up(
        {
            "observed": observed,
            "fitted": fitted,
            "residual": observed - fitted,
            "quantile": quantile,
            "outlier": chance < alpha / prepared.fish,
        }
    )
    return table.assign(outlier=table["outlier"].to_numpy() == 1)


def generator(seed: int) -> np.random.Generator:
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise ModelError(f"A seed is a whole number, zero or more, not {seed!r}.")
    return np.random.default_rng(seed)
