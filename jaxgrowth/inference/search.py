"""Trying starts until one leads to a fit that can be trusted."""

import math
from collections.abc import Iterable

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.inference.boundary import settle
from jaxgrowth.inference.diagnosis import Verdict, check_size, check_terms, judge
from jaxgrowth.inference.effects import estimates
from jaxgrowth.inference.kinks import place_thresholds
from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.model.starts import Start, starts
from jaxgrowth.model.survey import Survey
from jaxgrowth.prediction.estimates import Estimates

WEAK = 0.25  # the standard error of an angle


def attempt(survey: Survey) -> tuple[Optimum | None, Verdict, Estimates]:
    """The whole of one fit. There is no optimum if there are too few fish to look for one."""
    if verdict := check_size(survey):
        return None, verdict, Estimates.blank(survey)
    optimum, verdict = search(survey, starts(survey))
    with np.errstate(all="ignore"):
        return optimum, verdict, estimates(survey, optimum)


def search(survey: Survey, candidates: Iterable[Start]) -> tuple[Optimum, Verdict]:
    """The best optimum, from as many starts as it takes to reach a usable one."""
    fault = check_terms(survey)
    best: tuple[Optimum, Verdict] | None = None
    for start in candidates:
        optimum = _either_sign(survey, place_thresholds(survey, start))
        verdict = fault or judge(survey, optimum)
        # A proper optimum that lies below a limit found earlier is only a local one.
        if best is None or optimum.loglik > best[0].loglik + (-1e-6 if verdict.usable else 1e-6):
            best = optimum, verdict
        if best[1].usable or (fault and math.isfinite(optimum.loglik)):
            break
    assert best is not None
    return best


def restart(found: Estimates) -> Start:
    """A start at the estimates of a finished fit."""
    survey = found.survey
    angles = survey.dependence.angles(found.values[survey.correlations])
    return next(starts(survey))._replace(
        values=np.append(found.values[: survey.sds.stop], angles), resumed=True
    )


def _either_sign(survey: Survey, start: Start) -> Optimum:
    """A weak AR1 series can have an optimum at each sign of its correlation, so the other is tried too."""
    best, series = settle(survey, start), len(survey.dependence.series)
    for i in range(len(survey.names) - series, len(survey.names)):
        if best.coordinate_se[i] > WEAK:
            other = settle(survey, start._replace(values=other_sign(start.values, best.point, i)))
            if other.status == laplace.Status.CONVERGED and other.loglik > best.loglik + 1e-6:
                best = other
    return best


def other_sign(start: np.ndarray, point: np.ndarray, i: int) -> np.ndarray:
    """`start`, with angle `i` well on the other side of zero from that of `point`."""
    return np.where(np.arange(start.shape[-1]) == i, -np.copysign(1.2, np.sin(point)), start)
