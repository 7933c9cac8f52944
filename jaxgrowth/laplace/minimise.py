"""The outer problem: rounds of descent, each closed by measuring the curvature.

The curvature whitens the next round, makes its first step a Newton polish, and decides the status. Descent
and measurement share one loop, so the objective is traced and compiled once.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxgrowth.laplace import descent as lbfgs
from jaxgrowth.laplace.curvature import FLAT, Curvature, measure, probes, well_measured
from jaxgrowth.laplace.descent import Descent, Point
from jaxgrowth.laplace.joint import Params, Scalar

_ENDLESS = 2**30


class Need(NamedTuple):
    """What an evaluation is for, so that the objective can spare itself work."""

    idle: Any = False  # for nothing: under `vmap`, a search that has ended is called while others go on
    probe: Any = False  # for a difference, from which an error that is even in the offset cancels


Objective = Callable[[Params, Any, Need], tuple[Scalar, Any]]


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
    done: Bool[Array, ""]


def minimise(
    objective: Objective, start: Params, aux: Any, max_rounds: int, max_evaluations: Any = None
) -> Minimum:
    """Minimise `objective(x, aux, need) -> (value, aux)` over coordinates of order one.

    Each call receives the `aux` returned at the best point so far, which serves as a warm start. Given
    `max_evaluations`, a value of NaN uses them all up.
    """
    tolerance = lbfgs.tolerance(start)
    budget = _ENDLESS if max_evaluations is None else max_evaluations

    def one_round(progress: _Progress) -> _Progress:
        last = progress.best
        point, gradients, evaluations = _descend_and_probe(
            objective, last, jnp.where(progress.done, 0, budget), rough=progress.rounds == 0
        )
        measured = jnp.isfinite(gradients).all()
        # If a probe left the domain, a much stiffer guess brings the next ones closer in.
        stiffer = last.curvature._replace(values=1e4 * jnp.maximum(jnp.abs(last.curvature.values), 64))
        curvature = jax.lax.cond(measured, lambda: measure(last.curvature, gradients), lambda: stiffer)
        distance = jnp.where(measured, jnp.linalg.norm(point.gradient @ curvature.whitener), jnp.inf)

        stalled = measured & ~(last.point.value - point.value > tolerance**2)
        level = distance < jnp.where(stalled, max(tolerance, 1e-3), tolerance)
        # The first curvature is measured along unscaled axes, too roughly to give standard errors.
        sound = (progress.rounds > 0) & well_measured(last.curvature, curvature)
        lowest = curvature.values[0]
        status = jnp.select(
            [~jnp.isfinite(point.value) & (evaluations < budget), level & (lowest < FLAT), level & sound],
            [Status.INFEASIBLE, Status.SINGULAR, Status.CONVERGED],
            Status.NOT_CONVERGED,
        )
        # Negative curvature gets another round, to leave the saddle.
        settled = sound & (stalled | (level & (lowest > -FLAT)))
        best = Minimum(point, curvature, distance, status.astype(int), evaluations)
        return _Progress(best, progress.rounds + 1, settled | (status == Status.INFEASIBLE))

    # An infinite value and no slope make the first descent a single evaluation, at `start`.
    infinite, zero = jnp.array(jnp.inf, start.dtype), jnp.array(0)
    origin = Point(start, infinite, jnp.zeros_like(start), aux)
    unit = Curvature(jnp.ones_like(start), jnp.eye(start.size, dtype=start.dtype))
    first = Minimum(origin, unit, infinite, jnp.array(Status.NOT_CONVERGED.value), zero)
    return jax.lax.while_loop(
        lambda progress: (
            ~progress.done & (progress.rounds < max_rounds) & (progress.best.evaluations < budget)
        ),
        one_round,
        _Progress(first, zero, jnp.array(False)),
    ).best


def _descend_and_probe(
    objective: Objective, last: Minimum, budget: Any, rough: Array
) -> tuple[Point, Array, Array]:
    """The point where descent stops, the gradients at the probes around it, and the evaluations so far.

    A probe that the `budget` does not reach has a gradient of NaN. If `rough`, only the forward probes are
    taken, and the others mirror them.
    """
    offsets, half = probes(last.curvature), last.point.x.size

    def going(carry: tuple[Descent, Array, Array, Array]) -> Array:
        return (carry[2] < jnp.where(rough, half, 2 * half)) & (carry[3] < budget)

    def evaluate(carry: tuple[Descent, Array, Array, Array]) -> tuple[Descent, Array, Array, Array]:
        descent, gradients, probed, evaluations = carry
        x = jnp.where(descent.active, descent.trial, descent.point.x + offsets[probed])
        (value, aux), gradient = jax.value_and_grad(objective, has_aux=True)(
            x, descent.point.aux, Need(~going(carry), ~descent.active)
        )
        gradient = jnp.where(jnp.isfinite(value), gradient, jnp.nan)
        return (
            jax.lax.cond(
                descent.active,
                lambda: lbfgs.advance(descent, Point(x, value, gradient, aux)),
                lambda: descent,
            ),
            gradients.at[probed].set(jnp.where(descent.active, jnp.nan, gradient)),
            jnp.where(descent.active, probed, probed + 1),
            jnp.where(jnp.isnan(value) & (budget < _ENDLESS), budget, evaluations + 1),
        )

    descent, gradients, _, evaluations = jax.lax.while_loop(
        going,
        evaluate,
        (
            lbfgs.begin(last.point, last.curvature),
            jnp.full_like(offsets, jnp.nan),
            jnp.array(0),
            last.evaluations,
        ),
    )
    forward, back = jnp.split(gradients, 2)
    back = jnp.where(rough, 2 * descent.point.gradient[None] - forward, back)
    return descent.point, jnp.concatenate([forward, back]), evaluations
