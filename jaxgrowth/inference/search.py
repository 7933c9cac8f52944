"""Trying starts until one leads to a fit that can be trusted."""

import math
from collections.abc import Iterable

import numpy as np

from jaxgrowth.inference.boundary import settle
from jaxgrowth.inference.diagnosis import Verdict, check_terms, judge
from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.model.starts import Start, starts
from jaxgrowth.model.survey import Survey
from jaxgrowth.prediction.estimates import Estimates


def search(survey: Survey, candidates: Iterable[Start]) -> tuple[Optimum, Verdict]:
    """The best optimum, from as many starts as it takes to reach a usable one."""
    fault = check_terms(survey)
    best: tuple[Optimum, Verdict] | None = None
    for start in candidates:
        optimum = settle(survey, start)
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
    return next(starts(survey))._replace(values=np.append(found.values[: survey.sds.stop], angles))
