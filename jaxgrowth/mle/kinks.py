"""Optimising thresholds. The likelihood has a kink wherever one equals its covariate in some step."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.mle.optimum import Optimum, optimise
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.starts import Start

# The half-width over which a hinge is smoothed, and the distance within which a threshold counts as being on
# a kink. Both are in standard deviations of the covariate.
ROUNDING = 0.05
_NEAR = 1e-3
_QUANTILES = np.linspace(0.06, 0.94, 10)


def rounded(prepared: Prepared) -> Prepared:
    """The same model with smooth hinges."""
    return dataclasses.replace(prepared, rounding=ROUNDING) if prepared.spec.hinges else prepared


def place_thresholds(prepared: Prepared, start: Start, run: Callable[..., Any] = optimise) -> Start:
    """Search a grid for each threshold that has no start, and go on from its local maxima.

    A threshold's likelihood often has several, and it cannot move at all until its hinge has a slope.
    `run(prepared, start, held)` maximises the likelihood, and returns an object with `loglik` and `point`.
    """
    free, smooth, places = _free(prepared, False), rounded(prepared), np.arange(len(start.values))

    def moved(point: np.ndarray) -> Start:
        # Zero is stationary for an SD, so those start afresh.
        return start._replace(values=np.where(places < prepared.sds.start, point, start.values))

    for i, knots in free.items():
        if start.resumed or (start.given and prepared.names[i] in prepared.spec.start):
            continue
        held = np.isin(places, list(free))
        grid = [
            run(smooth, moved(np.where(places == i, value, start.values)), held)
            for value in np.unique(np.quantile(knots, _QUANTILES))
        ]
        heights = np.pad([trial.loglik for trial in grid], 1, constant_values=-np.inf)
        maxima = np.flatnonzero(heights[1:-1] >= np.maximum(heights[:-2], heights[2:]))
        freed = [run(smooth, moved(grid[top].point), held & (places != i)) for top in maxima]
        start = moved(max(freed or grid, key=lambda trial: trial.loglik).point)
    return start


def optimise_past_kinks(
    prepared: Prepared, start: Start, held: np.ndarray | bool = False, signed: bool = True
) -> Optimum:
    """`optimise`, for a likelihood whose maximum may lie on a kink, where the gradient is not zero.

    The errors come from the likelihood with rounded hinges, since a kink has no curvature to measure.
    """
    if not (free := _free(prepared, held)):
        return optimise(prepared, start, held, signed)

    def resume(point: np.ndarray, stuck: list[int]) -> Optimum:
        more = np.isin(np.arange(len(point)), stuck)
        return optimise(prepared, start._replace(values=point), held | more, signed)

    smooth = optimise(rounded(prepared), start, held, signed)
    if smooth.status != laplace.Status.CONVERGED:
        return smooth
    best = resume(smooth.point, [])
    for _ in range(10):
        nearest = {i: knots[np.abs(knots - best.point[i]).argmin()] for i, knots in free.items()}
        stuck = [i for i, knot in nearest.items() if abs(knot - best.point[i]) < _NEAR]
        if not stuck:
            break
        point = best.point.copy()
        point[stuck] = [nearest[i] for i in stuck]
        on_kink = resume(point, stuck)
        # It is a maximum if the likelihood falls to either side of each.
        moves = 0.1 * _NEAR * np.eye(len(point))[stuck]
        neighbours = (resume(on_kink.point + move, stuck) for move in (*moves, *-moves))
        beside = max(neighbours, key=lambda trial: trial.loglik)
        if beside.loglik <= on_kink.loglik + 1e-8:
            best = on_kink if on_kink.loglik > best.loglik - 1e-6 else best
            break
        if (best := resume(beside.point, [])).status == laplace.Status.CONVERGED:
            break
    errors = ("held", "covariance", "coordinate_se", "predictor_se")
    # An SD is free to change its sign between the two optima.
    signs = np.ones(len(best.point))
    signs[prepared.sds] = np.where((smooth.point * best.point)[prepared.sds] < 0, -1, 1)
    smooth = smooth._replace(covariance=smooth.covariance * np.outer(signs, signs))
    return best._replace(start=start, **{name: getattr(smooth, name) for name in errors})


def _free(prepared: Prepared, held: np.ndarray | bool) -> dict[int, np.ndarray]:
    """The kinks of each threshold that may move, by its place among the names."""
    if (timeline := prepared.timeline) is None:
        return {}
    moving = prepared.free & np.logical_not(held)
    numbered = enumerate(timeline.knots, timeline.thresholds.start)
    return {i: np.asarray(knots) for i, knots in numbered if moving[i]}
