"""Trying starts until one leads to a fit that can be trusted."""

import math
from collections.abc import Iterable

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.mle.boundary import settle
from jaxgrowth.mle.diagnosis import Verdict, check_size, check_terms, judge
from jaxgrowth.mle.effects import estimates
from jaxgrowth.mle.kinks import place_thresholds
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.starts import Start, starts
from jaxgrowth.results.estimates import Estimates

WEAK = 0.25  # the standard error of an angle


def attempt(prepared: Prepared) -> tuple[Optimum | None, Verdict, Estimates]:
    """The whole of one fit. There is no optimum if there are too few fish to look for one."""
    if verdict := check_size(prepared):
        return None, verdict, Estimates.blank(prepared)
    optimum, verdict = search(prepared, starts(prepared))
    with np.errstate(all="ignore"):
        return optimum, verdict, estimates(prepared, optimum)


def search(prepared: Prepared, candidates: Iterable[Start]) -> tuple[Optimum, Verdict]:
    """The best optimum, from as many starts as it takes to reach a usable one."""
    fault = check_terms(prepared)
    best: tuple[Optimum, Verdict] | None = None
    for start in candidates:
        optimum = _either_sign(prepared, place_thresholds(prepared, start))
        verdict = fault or judge(prepared, optimum)
        # A proper optimum that lies below a limit found earlier is only a local one.
        if best is None or optimum.loglik > best[0].loglik + (-1e-6 if verdict.usable else 1e-6):
            best = optimum, verdict
        if best[1].usable or (fault and math.isfinite(optimum.loglik)):
            break
    assert best is not None
    return best


def restart(found: Estimates) -> Start:
    """A start at the estimates of a finished fit."""
    prepared = found.prepared
    angles = prepared.dependence.angles(found.values[prepared.correlations])
    return next(starts(prepared))._replace(
        values=np.append(found.values[: prepared.sds.stop], angles), resumed=True
    )


def _either_sign(prepared: Prepared, start: Start) -> Optimum:
    """A weak AR1 series can have an optimum at each sign of its correlation, so the other is tried too."""
    best, series = settle(prepared, start), len(prepared.dependence.series)
    for i in range(len(prepared.names) - series, len(prepared.names)):
        if best.coordinate_se[i] > WEAK:
            other = settle(prepared, start._replace(values=other_sign(start.values, best.point, i)))
            if other.status == laplace.Status.CONVERGED and other.loglik > best.loglik + 1e-6:
                best = other
    return best


def other_sign(start: np.ndarray, point: np.ndarray, i: int) -> np.ndarray:
    """`start`, with angle `i` well on the other side of zero from that of `point`."""
    return np.where(np.arange(start.shape[-1]) == i, -np.copysign(1.2, np.sin(point)), start)
