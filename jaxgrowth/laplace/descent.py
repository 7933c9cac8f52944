"""Whitened L-BFGS with a backtracking line search, advanced one evaluation at a time.

The caller evaluates `Descent.trial` and hands the result to `advance`. optax supplies the directions. Its
line searches call the objective themselves, which would compile it again and lose the warm start.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxgrowth.laplace.curvature import FLAT, Curvature
from jaxgrowth.laplace.joint import Params, Scalar

# Whitening already sets the scale, so the first step is Newton's.
_LBFGS = optax.scale_by_lbfgs(memory_size=12, scale_init_precond=False)
_FIRST_RADIUS = 1.0
_MAX_BACKTRACKS = 20


class Point(NamedTuple):
    """One evaluation of the objective. `aux` is whatever else it returned."""

    x: Params
    value: Scalar
    gradient: Params
    aux: Any


class Descent(NamedTuple):
    point: Point  # the best so far
    step: Params
    radius: Scalar  # the most that a step may move any coordinate
    whitener: Float[Array, "params params"]
    position: Params  # of `point`, whitened
    direction: Params  # `step`, whitened
    memory: Any
    steps: Int[Array, ""]
    backtracks: Int[Array, ""]
    active: Bool[Array, ""]

    @property
    def trial(self) -> Params:
        return self.point.x + self.step


def tolerance(x: Params) -> float:
    """How near the optimum, in standard errors, counts as having arrived: 6e-6 in float64."""
    return float(jnp.finfo(x.dtype).eps) ** (1 / 3)


def begin(point: Point, curvature: Curvature) -> Descent:
    """Set out from `point` with a Newton step, and down any negative curvature so as to leave a saddle."""
    whitener, origin = curvature.whitener, jnp.zeros_like(point.x)
    slope = point.gradient @ whitener
    lowest = curvature.values[0]
    escape = jnp.where(lowest < -FLAT, 0.5 * jnp.minimum(1, jnp.sqrt(jnp.abs(lowest))), 0)
    direction = (-slope).at[0].add(jnp.where(slope[0] > 0, -escape, escape))
    # This is the state that a first update leaves; setting it saves compiling the recursion twice.
    memory = _LBFGS.init(origin)._replace(count=jnp.array(1, jnp.int32), updates=slope)
    radius, zero = jnp.array(_FIRST_RADIUS, origin.dtype), jnp.array(0)
    return _aim(Descent(point, origin, radius, whitener, origin, direction, memory, zero, zero, zero == 0))


def advance(descent: Descent, trial: Point) -> Descent:
    """Move to `trial` if it is better, and otherwise shorten the step."""
    point = descent.point
    before, after = point.gradient @ descent.step, trial.gradient @ descent.step
    rise = trial.value - point.value
    # Close to the optimum the values differ by rounding alone, but the slopes still tell.
    noise = 1e4 * float(jnp.finfo(point.x.dtype).eps) * (1 + jnp.abs(trial.value))
    better = (rise < 1e-4 * before) | ((rise < noise) & (jnp.abs(after) < 0.9 * jnp.abs(before)))
    return jax.lax.cond(
        better & jnp.isfinite(trial.value + after),
        lambda: _accept(descent, trial),
        lambda: _backtrack(descent, lowest=-before / (2 * (rise - before))),
    )


def _accept(descent: Descent, point: Point) -> Descent:
    position = descent.position + descent.direction
    slope = point.gradient @ descent.whitener
    with jax.numpy_dtype_promotion("standard"):  # optax mixes integer widths
        uphill, memory = _LBFGS.update(slope, descent.memory, position)
    # L-BFGS cannot learn from a concave stretch, so carry on along the same line until it ends.
    convex = (slope - descent.memory.updates) @ (position - descent.memory.params) > 0
    arrived = (jnp.linalg.norm(slope) < 0.1 * tolerance(point.x)) | jnp.all(descent.step == 0)
    return _aim(
        descent._replace(
            point=point,
            radius=jnp.maximum(_FIRST_RADIUS, 2 * jnp.abs(descent.step).max()),
            position=position,
            direction=jnp.where(convex, -uphill, 2 * descent.direction),
            memory=jax.tree.map(lambda new, old: jnp.where(convex, new, old), memory, descent.memory),
            steps=descent.steps + 1,
            backtracks=jnp.zeros_like(descent.backtracks),
            # After many steps the whitening is stale, and worth measuring again.
            active=~arrived & (descent.steps < 30 + point.x.size),
        )
    )


def _backtrack(descent: Descent, lowest: Scalar) -> Descent:
    """Shorten the step to `lowest`, the fraction at which a parabola through the two points bottoms out."""
    fraction = jnp.clip(jnp.where(jnp.isfinite(lowest), lowest, 0), 0.2, 0.5)
    return descent._replace(
        step=fraction * descent.step,
        direction=fraction * descent.direction,
        backtracks=descent.backtracks + 1,
        active=(descent.backtracks < _MAX_BACKTRACKS) & jnp.any(descent.trial != descent.point.x),
    )


def _aim(descent: Descent) -> Descent:
    step = descent.whitener @ descent.direction
    fraction = jnp.minimum(1, descent.radius / jnp.abs(step).max())
    return descent._replace(step=fraction * step, direction=fraction * descent.direction)
