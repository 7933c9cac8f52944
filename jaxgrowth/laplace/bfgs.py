"""Quasi-Newton descent for a stack of fits, which all take each step at once.

Each fit has a dense approximation to its Hessian. That is the information matrix after a long step, and a
BFGS update after a short one. optax is not used, since its compiled update would have the number of fits in
its shape. The line search is that of `descent`.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxgrowth.arrays import diagonal, either, matvec, pick, put
from jaxgrowth.laplace import descent
from jaxgrowth.laplace.curvature import FIRM, FLAT, Curvature
from jaxgrowth.laplace.descent import Point
from jaxgrowth.laplace.guided import LONG
from jaxgrowth.laplace.linear import eigh, invert
from jaxgrowth.laplace.mixed import StackedJoint
from jaxgrowth.laplace.stepped import Evaluation, Located, evaluate

# A descent gives up after `_PATIENCE` trials that together gain less than `SLIGHT` in log-likelihood.
_PATIENCE, SLIGHT = 6, 2e-3
_MODE_STEPS = 25  # the most Newton steps towards a mode; a fit that needs more is infeasible at that point
_MOST_SLACK = 0.5


class Transform(Protocol):
    """A pytree that maps each fit's coordinates x, of order one, to its parameters."""

    @property
    def hold(self) -> np.ndarray:
        """Where x stays at zero."""

    def locate(self, x: np.ndarray) -> Located: ...


class Objective(NamedTuple):
    """Minus each fit's marginal log-likelihood, as a function of its coordinates."""

    joint: StackedJoint
    transform: Transform

    def take(self, fits: np.ndarray) -> "Objective":
        if len(fits) == len(self.transform.hold):
            return self
        return Objective(self.joint.take(fits), pick(self.transform, fits))

    def __call__(
        self, x: np.ndarray, last: Any, slack: Any = 0.0, near: bool = False
    ) -> tuple[Point, Evaluation]:
        """The point has the mode as its `aux`. The other arguments are as for `evaluate`."""
        at = self.transform.locate(x)
        found = evaluate(self.joint, at.params, last, slack, near, _MODE_STEPS)
        # A quadratic penalty on each held coordinate keeps the Hessian from being singular along it.
        gradient = x * self.transform.hold - matvec(at.jacobian.mT, found.gradient)
        return Point(x, -found.log_likelihood, gradient, found.mode), found

    def information(self, x: np.ndarray, found: Evaluation) -> np.ndarray:
        """An approximation to the Hessian, which is NaN where there is no mode."""
        held = self.transform.hold[..., None] * np.eye(x.shape[-1])
        if found.conditional is None or not x.size:
            return held * np.nan
        return found.conditional.information(self.transform.locate(x).jacobian, found.gradient) + held


class Quadratic(NamedTuple):
    """The objective to second order about a point. Every array is by fit."""

    point: Point
    hessian: np.ndarray
    step: np.ndarray  # Newton's
    distance: np.ndarray  # the length of that step, in standard errors
    variance: np.ndarray  # the trace of the inverse Hessian, or NaN unless that is positive definite
    finite: np.ndarray

    @classmethod
    def at(cls, point: Point, hessian: np.ndarray) -> "Quadratic":
        """In the step, negative curvature counts by its size. Eigenvalues are slow, so few fits get them."""
        covariance, finite = invert(hessian)[0], np.isfinite(point.value + hessian.sum(axis=(1, 2)))
        variance = np.where(finite, diagonal(covariance).sum(axis=-1), np.nan)
        if (doubtful := finite & ~(variance < 1 / FLAT)).any():
            root = Curvature(*eigh(hessian[doubtful])).whitener
            covariance[doubtful] = root @ root.mT
        step = either(finite, -matvec(covariance, point.gradient), np.zeros_like(point.x))
        return cls(point, hessian, step, abs(np.vecdot(step, point.gradient)) ** 0.5, variance, finite)

    @property
    def well_conditioned(self) -> np.ndarray:
        """Whether the Hessian surely has no eigenvalue below `FIRM`."""
        return self.variance < 1 / FIRM

    def within(self, tolerance: float) -> np.ndarray:
        """Whether the optimum is within so many standard errors, or fewer where those are large.

        The Hessian changes more over a large standard error, so it must be measured nearer to the optimum.
        """
        strictness = np.clip(np.nan_to_num(5 * self.variance**0.5, nan=np.inf), 1, 30)
        finest = min(tolerance, descent.tolerance(self.step))
        return self.distance < np.maximum(tolerance / strictness, finest)


class _Descent(NamedTuple):
    best: Quadratic
    origin: np.ndarray  # where the Hessian was last the information matrix
    radius: np.ndarray  # the most that the next trial may move any coordinate
    reference: np.ndarray  # the value after the last gain that was more than slight
    fruitless: np.ndarray  # the number of trials since then
    active: np.ndarray


def descend(
    objective: Objective, start: Quadratic, found: Evaluation, tolerance: float, steps: int
) -> Quadratic:
    """Step until each fit is `within` the tolerance, or stuck. `found` is the evaluation at the `start`."""
    ones = np.ones(len(start.step))
    state = _Descent(start, start.point.x, ones, start.point.value, 0 * ones, start.finite)
    return _continue(objective, state, found.conditional, tolerance, steps)


def _continue(objective: Objective, state: _Descent, last: Any, tolerance: float, steps: int) -> Quadratic:
    for left in range(steps, 0, -1):
        active = state.active & ~state.best.within(tolerance)
        if 3 * active.sum() > len(active):
            state, last = _advance(objective, state._replace(active=active), last)
            continue
        # A step costs as much for a fit that has ended as for any other, so the rest go on by themselves.
        if not len(fits := np.flatnonzero(active)):
            break
        best, rest = pick(state.best, np.arange(len(active))), pick(state, fits)
        put(best, fits, _continue(objective.take(fits), rest, rest.best.point.aux, tolerance, left))
        return best
    return state.best


def _advance(objective: Objective, state: _Descent, last: Any) -> tuple[_Descent, Any]:
    """Make one trial. The second result predicts the next trial's mode, as `last` does this one's."""
    best, active, point = state.best, state.active, state.best.point
    fraction = np.fmin(1, state.radius / abs(best.step).max(axis=-1))
    step = either(active, fraction[:, None] * best.step, np.zeros_like(point.x))
    # While the optimum is far away, the mode need not be found exactly.
    slack = np.where(active, np.fmin(1e-3 * best.distance**2, _MOST_SLACK), _MOST_SLACK)
    trial, found = objective(point.x + step, last, slack)
    better, length = active & descent.improves(point, step, trial), abs(step).max(axis=-1)

    renewed = objective.joint.exact_information | (better & (abs(trial.x - state.origin).max(axis=-1) > LONG))
    hessian = best.hessian if renewed.all() else _update(best.hessian, step, trial.gradient - point.gradient)
    if renewed.any():
        hessian = either(renewed, objective.information(trial.x, found), hessian)
    best = either(better, Quadratic.at(trial, hessian), best)

    radius = np.where(better, np.maximum(1, 2 * length), length * descent.shortening(point, step, trial))
    gained = best.point.value < state.reference - SLIGHT
    reference = np.where(gained, best.point.value, state.reference)
    fruitless = np.where(gained, 0, state.fruitless + 1)
    active = active & best.finite & (fruitless < _PATIENCE) & ~(better & found.on_spike)
    origin = either(better & renewed, trial.x, state.origin)
    return _Descent(best, origin, radius, reference, fruitless, active), found.conditional


def _update(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update for the `change` in the gradient. Along a concave stretch, the next step is doubled."""
    predicted = matvec(hessian, step)
    expected, seen = np.vecdot(step, predicted), np.vecdot(step, change)
    gained = change[:, None] * change[..., None] / seen[:, None, None]
    lost = predicted[:, None] * predicted[..., None] / expected[:, None, None]
    return either((seen > 0) & (expected > 0), hessian + gained - lost, hessian / 2)
