"""How far each fish lies from its fitted value."""

import numbers

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError
from jaxgrowth.model.new_rows import own_rows
from jaxgrowth.results.estimates import Estimates


def residuals(found: Estimates, seed: int, alpha: float) -> pd.DataFrame:
    if not (isinstance(alpha, numbers.Real) and 0 < alpha < 1):
        raise ModelError(f"alpha must be between 0 and 1, such as 0.05, not {alpha!r}.")
    prepared, distribution = found.prepared, found.distribution()
    observed, fitted = prepared.frame.response, distribution.curve
    quantile, chance = distribution.residuals(observed, generator(seed), prepared.fish)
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
