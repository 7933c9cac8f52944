"""Trying starts until one leads to a fit that can be trusted."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.mle.boundary import idle_angles, settle
from jaxgrowth.mle.diagnosis import check_size, check_terms, judge, spike
from jaxgrowth.mle.effects import estimates
from jaxgrowth.mle.kinks import place_thresholds
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.prepared import ModelData, Prepared
from jaxgrowth.model.starts import Start, patient_starts, starts
from jaxgrowth.model.structure import Structure
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.verdict import Verdict

WEAK = 0.25  # An angle with a larger standard error is poorly determined.


def attempt(prepared: Prepared) -> tuple[Optimum | None, Verdict, Estimates]:
    """The whole of one fit. There is no optimum if there are too few fish to look for one."""
    if verdict := check_size(prepared):
        return None, verdict, Estimates.blank(prepared)
    optimum, verdict = search(prepared, itertools.chain(starts(prepared), patient_starts(prepared)))
    with np.errstate(all="ignore"):
        return optimum, verdict, estimates(prepared, optimum)


def search(prepared: Prepared, candidates: Iterable[Start]) -> tuple[Optimum, Verdict]:
    """The best optimum, from as many starts as it takes to reach a usable one."""
    fault = check_terms(prepared)
    best: tuple[Optimum, Verdict] | None = None
    tried = list[Start]()
    for start in candidates:
        if any(np.array_equal(start.values, earlier.values) for earlier in tried):
            continue
        tried.append(start)
        optimum = best_from(prepared, start)
        verdict = fault or judge(prepared, optimum)
        # A proper optimum that lies below a limit found earlier is only a local one.
        margin = -1e-6 if verdict.usable else 1e-6
        if (
            best is None
            or optimum.loglik > best[0].loglik + margin
            or (verdict.usable and spike(prepared, best[0]))
        ):
            best = optimum, verdict
        if best[1].usable or (fault and math.isfinite(optimum.loglik)):
            break
    assert best is not None
    return best


def restart(found: Estimates) -> Start:
    """A start at the estimates of a finished fit."""
    prepared = found.prepared
    angles = prepared.terms.angles(found.values[prepared.correlations])
    values = np.append(found.values[: prepared.sds.stop], angles)
    return next(starts(prepared))._replace(values=values, resumed=True, rivals=())


def best_from(data: ModelData, start: Start, wanted: Any = True) -> Optimum:
    """The highest optimum that one start leads to, for one fit or for each of a stack."""
    best = settle(data, start := place_thresholds(data, start, wanted=wanted), wanted)
    for rival in start.rivals:
        best = _better_from(data, rival._replace(given=start.given), wanted & rival.feasible, best)
    for values, promising in _second_starts(data, start, best):
        best = _better_from(data, start._replace(values=values), wanted & promising, best)
    return best


def _better_from(data: ModelData, start: Start, wanted: Any, best: Optimum) -> Optimum:
    """For each fit that is `wanted`, the optimum from `start` if it beats the `best` so far."""
    if not np.any(wanted):
        return best
    other = settle(data, start, wanted)
    return best.unless(other.beats(best), other)


def _second_starts(structure: Structure, start: Start, found: Optimum) -> Iterator[tuple[np.ndarray, Any]]:
    """Values from which a higher optimum may be reached, and whether to try them.

    A poorly determined correlation can have an optimum at each sign. An SD that the data barely detect can
    have another optimum nearer zero.
    """
    point, idle = found.point, idle_angles(structure, found.point)
    opposite, places = -np.copysign(1.2, np.sin(point)), np.arange(point.shape[-1])
    for i in places[structure.correlations]:
        weak = (found.coordinate_se[..., i] > WEAK) & ~idle[..., i]
        yield np.where(places == i, opposite, start.values), weak
    sds, values = np.abs(point[..., structure.sds]), point.copy()
    se = np.sqrt(np.diagonal(found.covariance, axis1=-2, axis2=-1))[..., structure.sds]
    faint = (sds > 0.5 * start.resolutions) & (sds < np.minimum(2.5 * se, 3 * start.resolutions))
    values[..., structure.sds] *= np.where(faint, 0.2, 1)
    yield values, faint.any(axis=-1) & (found.status == laplace.Status.CONVERGED)
