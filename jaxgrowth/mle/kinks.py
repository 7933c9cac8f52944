"""Optimising thresholds. The likelihood has a kink wherever one equals its covariate in some step."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.arrays import diagonal
from jaxgrowth.mle.effects import reported
from jaxgrowth.mle.optimum import Optimum, highest, optimise
from jaxgrowth.model.prepared import ModelData
from jaxgrowth.model.starts import Start

# The half-width over which a hinge is smoothed, and the distance within which a threshold counts as being on
# a kink. Both are in standard deviations of the covariate.
ROUNDING = 0.05
_NEAR = 1e-3
_QUANTILES = np.linspace(0.06, 0.94, 10)
Data = TypeVar("Data", bound=ModelData)


def rounded(data: Data) -> Data:
    """The same model with smooth hinges."""
    return dataclasses.replace(data, rounding=ROUNDING) if data.spec.hinges else data


def place_thresholds(
    data: Data, start: Start, run: Callable[..., Any] = optimise, wanted: Any = True
) -> Start:
    """Search a grid for each threshold that has no start, and go on from its local maxima.

    A threshold's likelihood often has several, and it cannot move at all until its hinge has a slope.
    `run(data, start, held, wanted=)` maximises the likelihood, and its result has `loglik` and `point`.
    """
    free, smooth, places = _free(data, False), rounded(data), np.arange(len(data.names))

    def moved(point: np.ndarray) -> Start:
        # Zero is stationary for an SD, so those start afresh.
        return start._replace(values=np.where(places < data.sds.start, point, start.values))

    for i, knots in free.items():
        if start.resumed or (start.given and data.names[i] in data.spec.start):
            continue
        held = np.isin(places, list(free))
        grid = [
            run(smooth, moved(np.where(places == i, value, start.values)), held, wanted=wanted)
            for value in np.unique(np.quantile(knots, _QUANTILES))
        ]
        heights = np.array([trial.loglik for trial in grid])
        beside = np.pad(heights, [(1, 1)] + [(0, 0)] * (heights.ndim - 1), constant_values=-np.inf)
        maxima = wanted & (heights >= np.maximum(beside[:-2], beside[2:]))
        freed = [
            run(smooth, moved(trial.point), held & (places != i), wanted=own)
            for trial, own in zip(grid, maxima, strict=True)
            if own.any()
        ] or grid
        best = np.argmax([trial.loglik for trial in freed], axis=0)[None, ..., None]
        start = moved(np.take_along_axis(np.array([trial.point for trial in freed]), best, 0)[0])
    return start


def optimise_past_kinks(
    data: ModelData, start: Start, held: Any = False, signed: bool = True, wanted: Any = True
) -> Optimum:
    """`optimise`, for a likelihood whose maximum may lie on a kink, where the gradient is not zero.

    The errors come from the likelihood with rounded hinges, since a kink has no curvature to measure.
    """
    if not (free := _free(data, held)):
        return optimise(data, start, held, signed, wanted)

    def resume(point: np.ndarray, stuck: Any, wanted: Any) -> Optimum:
        return optimise(data, start._replace(values=point), held | stuck, signed, wanted)

    smooth = optimise(rounded(data), start, held, signed, wanted)
    proper = np.equal(smooth.status, laplace.Status.CONVERGED)
    if np.any(improper := wanted & ~proper & np.isfinite(smooth.loglik)):
        # This optimum will be compared with others, so it needs the exact likelihood too.
        exact = smooth._replace(loglik=resume(smooth.point, True, improper).loglik)
        smooth = smooth.unless(improper, exact)
    if not np.any(proper):
        return smooth
    best, going = resume(smooth.point, False, proper), proper
    for _ in range(10):
        point, stuck = best.point.copy(), np.zeros(best.point.shape, dtype=bool)
        for i, knots in free.items():
            nearest = knots[np.abs(knots - point[..., i, None]).argmin(axis=-1)]
            stuck[..., i] = abs(nearest - point[..., i]) < _NEAR
            point[..., i] = np.where(stuck[..., i], nearest, point[..., i])
        if not np.any(going := going & stuck.any(axis=-1)):
            break
        on_kink = resume(point, stuck, going)
        # It is a maximum if the likelihood falls to either side of each.
        beside = highest(
            resume(on_kink.point + side * 0.1 * _NEAR * np.eye(len(data.names))[i], stuck, own)
            for side in (1, -1)
            for i in free
            if np.any(own := going & stuck[..., i])
        )
        peaked = going & (beside.loglik <= on_kink.loglik + 1e-8)
        best = best.unless(peaked & (on_kink.loglik > best.loglik - 1e-6), on_kink)
        if np.any(going := going & ~peaked):
            best = best.unless(going, resume(beside.point, False, going))
            going = going & (best.status != laplace.Status.CONVERGED)
    # The two optima may be mirror images, since SDs and angles can change their signs together.
    before, after = (diagonal(reported(data, own)[1]) for own in (smooth, best))
    signs = np.where(before * after < 0, -1, 1)
    errors = {name: getattr(smooth, name) for name in ("held", "coordinate_se", "predictor_se")}
    covariance = smooth.covariance * signs[..., None] * signs[..., None, :]
    return smooth.unless(proper, best._replace(start=start, covariance=covariance, **errors))


def _free(data: ModelData, held: Any) -> dict[int, np.ndarray]:
    """The kinks of each threshold that may move, by its place among the names."""
    if (timeline := data.timeline) is None:
        return {}
    moving = data.free & np.logical_not(held)
    numbered = enumerate(timeline.knots, timeline.thresholds.start)
    return {i: np.asarray(knots) for i, knots in numbered if moving[..., i].all()}
