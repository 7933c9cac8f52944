"""Laplace maximum likelihood for a formula model."""

import math
import warnings

import jax
import pandas as pd

from jaxgrowth.errors import FitWarning
from jaxgrowth.inference.likelihood_fit import Fit
from jaxgrowth.laplace.devices import Device, find_devices, running_on
from jaxgrowth.mle.diagnosis import cautions
from jaxgrowth.mle.search import attempt
from jaxgrowth.mle.tables import effect_table, parameter_tables
from jaxgrowth.model.model import Model, checked_model
from jaxgrowth.model.prepared import Prepared, prepare


def fit(
    model: Model,
    data: pd.DataFrame,
    *,
    weights: str | None = None,
    environment: pd.DataFrame | None = None,
    device: Device = "auto",
) -> Fit:
    """Fit `model` to `data` by maximum likelihood, with random effects integrated out by Laplace.

    `weights` names a column that counts the fish in each row, and `environment` is the monthly or yearly
    table of `cohort_growth`. Rows with a missing value are dropped and counted. The work is done in float64
    whatever JAX's global setting, on `device`: `cpu`, `gpu`, or by default a GPU if there is one.

    Bad input raises `DataError` or `ModelError`. A fit that is merely hard does not: it returns with a status
    that says so, and issues a `FitWarning`.
    """
    with running_on(find_devices(device)):
        return fit_prepared(model, prepare(checked_model(model)._spec, data, weights, environment))


def fit_prepared(model: Model, prepared: Prepared) -> Fit:
    optimum, verdict, found = attempt(prepared)
    trusted, concerns = optimum if verdict.usable else None, list(prepared.concerns)
    if trusted and prepared.spec.start and not trusted.start.given:
        concerns.append("The given start led to no usable fit, so automatic starting values were used.")

    params, covariance = parameter_tables(found, trusted)
    result = Fit(
        model=model,
        status=verdict.status,
        message=verdict.message,
        params=params,
        covariance=covariance,
        random_effects=effect_table(found, trusted),
        loglik=math.nan if optimum is None else optimum.loglik,
        device=jax.default_backend() if optimum is None else optimum.device,
        _remarks=concerns + (cautions(found, trusted) if trusted else []),
        _estimates=found,
    )
    for concern in result.warnings[: bool(verdict.message) + len(concerns)]:
        warnings.warn(concern, FitWarning, stacklevel=3)
    return result
