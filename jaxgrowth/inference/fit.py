"""Laplace maximum likelihood for a formula model."""

import math
import warnings

import jax
import pandas as pd

from jaxgrowth.errors import FitWarning, ModelError
from jaxgrowth.inference.diagnosis import Verdict, cautions, check_size, check_terms, judge
from jaxgrowth.inference.optimum import Optimum, optimise
from jaxgrowth.inference.result import Fit
from jaxgrowth.inference.tables import effect_table, parameter_tables
from jaxgrowth.model.model import Model
from jaxgrowth.model.starts import starts
from jaxgrowth.model.survey import Survey, prepare


def fit(model: Model, data: pd.DataFrame, *, weights: str | None = None) -> Fit:
    """Fit `model` to `data` by maximum likelihood, with random effects integrated out by Laplace.

    `weights` names a column that counts the fish in each row. Rows with a missing value are dropped and
    counted. The work is done in float64 whatever JAX's global setting.

    Bad input raises `DataError` or `ModelError`. A fit that is merely hard does not: it returns with a status
    that says so, and issues a `FitWarning`.
    """
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a jg.Model, not {type(model).__name__}.")
    survey = prepare(model._spec, data, weights)
    tally, concerns, remarks, optimum = survey.tally, list(survey.tally.warnings), [], None
    if (verdict := check_size(survey)) is None:
        optimum, verdict = _search(survey)
        if verdict.usable:
            remarks = cautions(survey, optimum)
        if verdict.usable and survey.spec.start and not optimum.start.given:
            concerns.append("The given start led to no usable fit, so automatic starting values were used.")
    if verdict.message:
        concerns.insert(0, f"{verdict.status}: {verdict.message}")
    for concern in concerns:
        warnings.warn(concern, FitWarning, stacklevel=2)

    params, covariance = parameter_tables(survey, optimum, verdict.usable)
    return Fit(
        model=model,
        status=verdict.status,
        message=verdict.message,
        params=params,
        covariance=covariance,
        random_effects=effect_table(survey, optimum, verdict.usable),
        loglik=math.nan if optimum is None else optimum.loglik,
        n_params=int(survey.free.sum()),
        n=tally.fish,
        n_rows=tally.rows,
        dropped=tally.dropped,
        notes=list(tally.notes),
        warnings=concerns + remarks + tally.describe_dropped(),
        device=jax.default_backend() if optimum is None else optimum.device,
    )


def _search(survey: Survey) -> tuple[Optimum, Verdict]:
    """The best optimum, from as many starts as it takes to reach a usable one."""
    fault = check_terms(survey)
    best: tuple[Optimum, Verdict] | None = None
    for start in starts(survey):
        optimum = optimise(survey, start)
        verdict = fault or judge(survey, optimum)
        # A proper optimum that lies below a limit found earlier is only a local one.
        if best is None or optimum.loglik > best[0].loglik + (-1e-6 if verdict.usable else 1e-6):
            best = optimum, verdict
        if best[1].usable or (fault and math.isfinite(optimum.loglik)):
            break
    assert best is not None
    return best
