"""The outer problem: rounds of descent, each closed by measuring the curvature.

The curvature whitens the next round, makes its first step a Newton polish, and decides the status. Descent
and measurement share one loop, so that under JAX the objective is traced and compiled once.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Int

from jaxgrowth.arrays import cond, namespace, while_loop
from jaxgrowth.laplace import descent as lbfgs
from jaxgrowth.laplace.curvature import FLAT, Curvature, measure, probes, well_measured
from jaxgrowth.laplace.descent import Descent, Point
from jaxgrowth.laplace.joint import Params, Scalar

_ENDLESS = 2**30
_MOST_FUTILE = 5  # Near a proper optimum one or two such rounds are enough. On a flat ridge no number is.
# A probe is a finite-difference point for the Hessian. One Newton step finds its mode well enough: the error
# is of second order in the offset, and cancels from a central difference.
PROBE_SLACK = 0.1


class Need(NamedTuple):
    """What an evaluation is for, so that the objective can spare itself work."""

    idle: Any = False  # The result is unused: under `vmap`, a finished search is called while others go on.
    slack: Any = 0.0  # The mode may be off by this much, as a squared length in conditional SDs.


Objective = Callable[[Params, Any, Need], tuple[Scalar, Params, Any]]
Hopeless = Callable[[Any], bool]


class Status(enum.IntEnum):
    """How an optimisation ended. Results hold it as an integer array, which passes through `jit`."""

    CONVERGED = 0  # a small gradient and a positive definite Hessian
    SINGULAR = 1  # a small gradient, but no curvature in some direction
    NOT_CONVERGED = 2  # out of rounds, or no step helps
    INFEASIBLE = 3  # the objective is not finite at the start


class Minimum(NamedTuple):
    point: Point
    curvature: Curvature
    distance: Scalar  # the Newton step that remains, in standard errors
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class _Progress(NamedTuple):
    best: Minimum
    rounds: Int[Array, ""]
    futile: Int[Array, ""]  # how many rounds in a row have gained next to nothing
    done: Bool[Array, ""]


def minimise(
    objective: Objective,
    start: Params,
    aux: Any,
    max_rounds: int,
    max_evaluations: Any = None,
    hopeless: Hopeless = lambda aux: False,
) -> Minimum:
    """Minimise `objective(x, aux, need) -> (value, gradient, aux)` over coordinates of order one.

    Each call receives the `aux` returned at the best point so far, which serves as a warm start. Given
    `max_evaluations`, a value of NaN uses them all up. In NumPy, the search also ends at a point whose `aux`
    is `hopeless`.
    """
    tolerance, xp = lbfgs.tolerance(start), namespace(start)
    budget = _ENDLESS if max_evaluations is None else max_evaluations

    def one_round(progress: _Progress) -> _Progress:
        last = progress.best
        allowed, rough = xp.where(progress.done, 0, budget), progress.rounds == 0
        point, gradients, evaluations = _descend_and_probe(objective, last, allowed, rough, hopeless)
        measured = xp.isfinite(gradients).all()
        # If a probe left the domain, a much stiffer guess brings the next ones closer in.
        stiffer = last.curvature._replace(values=1e4 * xp.maximum(xp.abs(last.curvature.values), 64))
        curvature = cond(measured, lambda: measure(last.curvature, gradients), lambda: stiffer)
        distance = xp.where(measured, curvature.distance(point.gradient), np.inf)

        stalled = measured & ~(last.point.value - point.value > tolerance**2)
        level = distance < xp.where(stalled, max(tolerance, 1e-3), tolerance)
        # The first curvature is measured along unscaled axes, too roughly to give standard errors.
        sound = (progress.rounds > 0) & well_measured(last.curvature, curvature)
        lowest = curvature.values[0]
        status = xp.select(
            [~xp.isfinite(point.value) & (evaluations < budget), level & (lowest < FLAT), level & sound],
            [Status.INFEASIBLE, Status.SINGULAR, Status.CONVERGED],
            Status.NOT_CONVERGED,
        )
        # Negative curvature gets another round, to leave the saddle.
        settled = sound & (stalled | (level & (lowest > -FLAT)))
        best = Minimum(point, curvature, distance, status.astype(int), evaluations)
        futile = xp.where(last.point.value - point.value < 1e-5, progress.futile + 1, 0)
        done = settled | (status == Status.INFEASIBLE) | (futile >= _MOST_FUTILE) | hopeless(point.aux)
        return _Progress(best, progress.rounds + 1, futile, done)

    # An infinite value and no slope make the first descent a single evaluation, at `start`.
    infinite, zero = xp.array(np.inf, start.dtype), xp.array(0)
    origin = Point(start, infinite, xp.zeros_like(start), aux)
    unit = Curvature(xp.ones_like(start), xp.eye(start.size, dtype=start.dtype))
    first = Minimum(origin, unit, infinite, xp.array(Status.NOT_CONVERGED.value), zero)

    def going(progress: _Progress) -> Array:
        return ~progress.done & (progress.rounds < max_rounds) & (progress.best.evaluations < budget)

    return while_loop(going, one_round, _Progress(first, zero, zero, xp.array(False))).best


def _descend_and_probe(
    objective: Objective, last: Minimum, budget: Any, rough: Array, hopeless: Hopeless
) -> tuple[Point, Array, Array]:
    """The point where descent stops, the gradients at the probes around it, and the evaluations so far.

    A probe that the `budget` does not reach has a gradient of NaN. If `rough`, only the forward probes are
    taken, and the others mirror them.
    """
    offsets, half, xp = probes(last.curvature), last.point.x.size, namespace(last.point.x)

    def going(carry: tuple[Descent, Array, Array, Array]) -> Array:
        descent, _, probed, evaluations = carry
        unfinished = (probed < xp.where(rough, half, 2 * half)) & (evaluations < budget)
        return unfinished & (not hopeless(descent.point.aux))

    def evaluate(carry: tuple[Descent, Array, Array, Array]) -> tuple[Descent, Array, Array, Array]:
        descent, gradients, probed, evaluations = carry
        x = xp.where(descent.active, descent.trial, descent.point.x + offsets[probed])
        need = Need(~going(carry), xp.where(descent.active, 0, PROBE_SLACK))
        value, gradient, aux = objective(x, descent.point.aux, need)
        gradient = xp.where(xp.isfinite(value), gradient, np.nan)
        trial = Point(x, value, gradient, aux)
        return (
            cond(descent.active, lambda: lbfgs.advance(descent, trial), lambda: descent),
            xp.where(~descent.active & (xp.arange(2 * half)[:, None] == probed), gradient[None], gradients),
            xp.where(descent.active, probed, probed + 1),
            xp.where(xp.isnan(value) & (budget < _ENDLESS), budget, evaluations + 1),
        )

    descent, unknown = lbfgs.begin(last.point, last.curvature), xp.full_like(offsets, np.nan)
    first = descent, unknown, xp.array(0), last.evaluations
    descent, gradients, _, evaluations = while_loop(going, evaluate, first)
    forward, back = gradients[:half], gradients[half:]
    back = xp.where(rough, 2 * descent.point.gradient[None] - forward, back)
    return descent.point, xp.concatenate([forward, back]), evaluations
