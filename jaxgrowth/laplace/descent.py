"""Whitened L-BFGS with a backtracking line search, advanced one evaluation at a time.

The caller evaluates `Descent.trial` and hands the result to `advance`. optax supplies the directions. Its
line searches call the objective themselves, which could not be done from NumPy, and would lose the warm
start of the mode.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxgrowth.arrays import cond, namespace
from jaxgrowth.laplace.compiling import Compiled
from jaxgrowth.laplace.curvature import FLAT, Curvature
from jaxgrowth.laplace.joint import Params, Scalar

# Whitening already sets the scale, so the first step is Newton's.
_LBFGS = optax.scale_by_lbfgs(memory_size=12, scale_init_precond=False)
_FIRST_RADIUS = 1.0
_MAX_BACKTRACKS = 20
PADDED = 256  # In NumPy the vectors are padded to this length, so that one program serves every model.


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
    return float(np.finfo(x.dtype).eps) ** (1 / 3)


def begin(point: Point, curvature: Curvature) -> Descent:
    """Set out from `point` with a Newton step, and down any negative curvature so as to leave a saddle."""
    xp = namespace(point.x)
    whitener, origin = curvature.whitener, xp.zeros_like(point.x)
    slope = point.gradient @ whitener
    direction = xp.where(np.arange(len(slope)) == 0, escape(curvature, slope), 0) - slope
    # This is the state that a first update leaves; setting it saves compiling the recursion twice.
    empty = padded_lbfgs(len(_pad(slope)))[0] if xp is np else _LBFGS.init(origin)
    memory = empty._replace(count=xp.array(1, np.int32), updates=_pad(slope))
    radius, zero = xp.array(_FIRST_RADIUS, origin.dtype), xp.array(0)
    return _aim(Descent(point, origin, radius, whitener, origin, direction, memory, zero, zero, zero == 0))


def escape(curvature: Curvature, slope: Params) -> Scalar:
    """How far to move down the first axis, if its curvature is negative. This and `slope` are whitened."""
    xp, lowest = namespace(slope), curvature.values[..., 0]
    length = xp.where(lowest < -FLAT, 0.5 * xp.minimum(1, xp.sqrt(abs(lowest))), 0)
    return xp.where(slope[..., 0] > 0, -length, length)


def improves(point: Point, step: Params, trial: Point) -> Bool[Array, ""]:
    """Whether the line search accepts the `trial` that lies a `step` from `point`."""
    xp, rise = namespace(trial.x), trial.value - point.value
    before, after = xp.vecdot(point.gradient, step), xp.vecdot(trial.gradient, step)
    # Close to the optimum the values differ by rounding alone, but the slopes still tell.
    noise = 1e4 * float(np.finfo(trial.x.dtype).eps) * (1 + abs(trial.value))
    better = (rise < 1e-4 * before) | ((rise < noise) & (abs(after) < 0.9 * abs(before)))
    return better & xp.isfinite(trial.value + after)


def shortening(point: Point, step: Params, trial: Point) -> Scalar:
    """The fraction of a rejected step to try next: where a parabola through the two points is lowest."""
    xp = namespace(trial.x)
    slope = xp.vecdot(point.gradient, step)
    lowest = -slope / (2 * (trial.value - point.value - slope))
    return xp.clip(xp.where(xp.isfinite(lowest), lowest, 0), 0.2, 0.5)


def advance(descent: Descent, trial: Point) -> Descent:
    """Move to `trial` if it is better, and otherwise shorten the step."""
    better = improves(descent.point, descent.step, trial)
    return cond(better, lambda: _accept(descent, trial), lambda: _backtrack(descent, trial))


def _accept(descent: Descent, point: Point) -> Descent:
    position, xp = descent.position + descent.direction, namespace(point.x)
    slope = point.gradient @ descent.whitener
    uphill, memory = _update(slope, descent.memory, position)
    # L-BFGS cannot learn from a concave stretch, so carry on along the same line until it ends.
    convex = (_pad(slope) - descent.memory.updates) @ (_pad(position) - descent.memory.params) > 0
    arrived = (xp.linalg.norm(slope) < 0.1 * tolerance(point.x)) | xp.all(descent.step == 0)
    moved = descent._replace(
        point=point,
        radius=xp.maximum(_FIRST_RADIUS, 2 * abs(descent.step).max()),
        position=position,
        direction=xp.where(convex, -uphill, 2 * descent.direction),
        memory=cond(convex, lambda: memory, lambda: descent.memory),
        steps=descent.steps + 1,
        backtracks=xp.zeros_like(descent.backtracks),
        # After many steps the whitening is stale, and worth measuring again.
        active=~arrived & (descent.steps < 30 + point.x.size),
    )
    return _aim(moved)


def _backtrack(descent: Descent, trial: Point) -> Descent:
    fraction, xp = shortening(descent.point, descent.step, trial), namespace(trial.x)
    return descent._replace(
        step=fraction * descent.step,
        direction=fraction * descent.direction,
        backtracks=descent.backtracks + 1,
        active=(descent.backtracks < _MAX_BACKTRACKS) & xp.any(descent.trial != descent.point.x),
    )


def _aim(descent: Descent) -> Descent:
    step = descent.whitener @ descent.direction
    fraction = namespace(step).minimum(1, descent.radius / abs(step).max())
    return descent._replace(step=fraction * step, direction=fraction * descent.direction)


def _pad(vector: Params) -> Any:
    if namespace(vector) is not np:
        return vector
    return np.concatenate([vector, np.zeros(-len(vector) % PADDED)])


@functools.cache
def padded_lbfgs(size: int) -> tuple[Any, Compiled]:
    """An empty state of optax's L-BFGS in NumPy, and its compiled update."""
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        vector = np.zeros(size)
        empty = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), jax.eval_shape(_LBFGS.init, vector))
        return empty, Compiled(_LBFGS.update, vector, empty, vector)


def _update(slope: Params, memory: Any, position: Params) -> tuple[Params, Any]:
    if namespace(slope) is np:
        update = padded_lbfgs(len(memory.params))[1]
        uphill, memory = jax.tree.map(np.asarray, update(_pad(slope), memory, _pad(position)))
        return uphill[: len(slope)], memory
    with jax.numpy_dtype_promotion("standard"):  # optax mixes integer widths
        return _LBFGS.update(slope, memory, position)
