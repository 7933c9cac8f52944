"""The stepped driver for a stack of fits, which all take each step of their searches at once.

A round is a quasi-Newton descent from the information matrix, and then a measurement of the Hessian. The
first round settles every optimum that is well determined, and a few stricter rounds serve the rest. The
directions come from dense BFGS, since optax's compiled update would have the number of fits in its shape.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxgrowth.arrays import diagonal, either, matvec, pick, put
from jaxgrowth.laplace import descent
from jaxgrowth.laplace.curvature import FIRM, FLAT, Curvature, differences, well_measured
from jaxgrowth.laplace.descent import Point
from jaxgrowth.laplace.guided import LONG
from jaxgrowth.laplace.linear import eigh, invert
from jaxgrowth.laplace.minimise import PROBE_SLACK, Status
from jaxgrowth.laplace.mixed import MixedJoint
from jaxgrowth.laplace.solve import Solution
from jaxgrowth.laplace.stepped import Evaluation, Located, evaluate

_ROUNDS = 4
_DESCENT_STEPS = 40
_MODE_STEPS = 25  # Every fit waits for the slowest, so one that needs more is treated as having no mode.
# These are in standard errors. From `_NEAR`, one more quasi-Newton step usually comes `_CLOSE`. From there a
# Newton step reaches a well-determined optimum, and hardly changes its Hessian.
_NEAR, _CLOSE = 3e-3, 1e-3
# One-sided differences need a mode whose last step, times the parameters' variances, was shorter than this.
_EXACT = 1e-11
_ROUGH = 0.5  # the most slack that a mode is allowed
# A descent gives up after this many trials that together gain less than this. It is then on a flat ridge.
_PATIENCE, _SLIGHT = 6, 2e-3


class Transform(Protocol):
    """A pytree that maps each fit's coordinates x, of order one, to its parameters."""

    @property
    def hold(self) -> np.ndarray:
        """Where x stays at zero."""

    def locate(self, x: np.ndarray) -> Located: ...


class _Objective(NamedTuple):
    joint: MixedJoint
    transform: Transform

    def take(self, fits: np.ndarray) -> "_Objective":
        if len(fits) == len(self.transform.hold):
            return self
        return _Objective(self.joint.take(fits), pick(self.transform, fits))

    def __call__(
        self, x: np.ndarray, last: Any, slack: Any = 0.0, near: bool = False
    ) -> tuple[Point, Evaluation]:
        """Minus the log-likelihood, with the mode as its `aux`. The rest is as for `evaluate`."""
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


class _Descent(NamedTuple):
    point: Point  # the best so far
    hessian: np.ndarray  # an approximation
    step: np.ndarray  # Newton's, by that approximation
    distance: np.ndarray  # its length in standard errors
    spread: np.ndarray  # the sum of the variances, or NaN unless the approximation is positive definite
    origin: np.ndarray  # where it was last renewed
    radius: np.ndarray  # the most that the next trial may move any coordinate
    mark: np.ndarray  # the value after the last gain that was more than slight
    idle: np.ndarray  # the trials since then
    active: np.ndarray

    @classmethod
    def at(cls, point: Point, hessian: np.ndarray) -> "_Descent":
        """Negative curvature counts by its size. Eigenvalues are slow, so they are found only in doubt."""
        covariance = invert(hessian)[0]
        spread, finite = (
            diagonal(covariance).sum(axis=-1),
            np.isfinite(point.value + hessian.sum(axis=(1, 2))),
        )
        if (doubtful := finite & ~(spread < 1 / FLAT)).any():
            root = Curvature(*eigh(hessian[doubtful])).whitener
            covariance[doubtful] = root @ root.mT
        step = either(finite, -matvec(covariance, point.gradient), np.zeros_like(point.x))
        distance, ones = abs(np.vecdot(step, point.gradient)) ** 0.5, np.ones(len(step))
        return cls(point, hessian, step, distance, spread, point.x, ones, point.value, 0 * ones, finite)

    @property
    def firm(self) -> np.ndarray:
        """Whether the approximation surely has no eigenvalue below `FIRM`."""
        return np.isfinite(self.point.value) & (self.spread < 1 / FIRM)

    def within(self, tolerance: float) -> np.ndarray:
        """Large standard errors need a closer approach, since the Hessian changes more over one of them."""
        strictness = np.clip(np.nan_to_num(5 * self.spread**0.5, nan=np.inf), 1, 30)
        return self.distance < np.maximum(
            tolerance / strictness, min(tolerance, descent.tolerance(self.step))
        )


def maximise(joint: MixedJoint, transform: Transform, wanted: np.ndarray) -> Solution:
    """Maximise each fit that is `wanted`, from x = 0. The others, and any that are hard, do not converge.

    `evaluations` and `mode_sd` are not reported.
    """
    (count, size), fits = transform.hold.shape, np.flatnonzero(wanted)
    x, mode = np.zeros((count, size)), np.zeros((count, sum(joint.sparsity.sizes)))
    status, far = np.full(count, Status.NOT_CONVERGED.value), np.full(count, np.inf)
    found = Solution._make([x, np.zeros((count, size, size)), -far, mode, None, status, far, None])
    whole, hessian = _Objective(joint, transform), None
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            solution, hessian, again = _round(whole.take(fits), pick(found, fits), hessian)
            put(found, fits, solution)
            if not again.any():
                break
            fits, hessian = fits[again], hessian[again]
    free = ~transform.hold
    return found._replace(params=x * free, covariance=found.covariance * free[:, None] * free[..., None])


def _round(
    objective: _Objective, last: Solution, hessian: np.ndarray | None
) -> tuple[Solution, np.ndarray, np.ndarray]:
    """The solutions, their Hessians, and where another round may help. The first round has no `hessian`."""
    x, exact, first = last.params, objective.joint.exact_information, hessian is None
    point, found = objective(x, last.mode, _ROUGH / 10 if first and x.size else 0.0)
    state = _Descent.at(point, objective.information(x, found) if hessian is None or exact else hessian)
    if hessian is not None:
        saddle = Curvature(*eigh(hessian))
        length = descent.escape(saddle, matvec(saddle.axes.mT, point.gradient))
        step = state.step + saddle.whitener[..., 0] * length[:, None]
        state = state._replace(step=step, distance=np.hypot(state.distance, length))
    tolerance = _CLOSE if first else descent.tolerance(x)
    state = _descend(objective, state, found, _NEAR if first and not exact else tolerance / 2, _DESCENT_STEPS)
    sound = np.ones(len(x), dtype=bool)
    if x.size and not exact:
        state, sound = _measure(objective, state, central=not first)

    point, distance, covariance = state.point, state.distance, invert(state.hessian)[0]
    level, lowest = sound & state.within(tolerance), 1 / state.spread
    if len(weak := np.flatnonzero(~(lowest > 1) & np.isfinite(point.value + state.hessian.sum(axis=(1, 2))))):
        curvature = Curvature(*eigh(state.hessian[weak]))
        lowest[weak], covariance[weak] = curvature.values[:, 0], curvature.whitener @ curvature.whitener.mT
    if first:
        level &= lowest >= FIRM
    gain = -last.log_likelihood - point.value
    level |= sound & ~(gain > tolerance**2) & (distance < 1e-3)
    # On a narrow, curved ridge a search only creeps, and its distance from an optimum does not shrink.
    creeping = ~state.firm & (gain < np.clip(distance**2, 1e-5, _SLIGHT))
    ridge = (gain < _SLIGHT) & (lowest < 1) & (distance > 0.01)
    status = np.select(
        [~np.isfinite(point.value), ridge | (level & (lowest < FLAT)), level & (lowest >= FLAT)],
        [Status.INFEASIBLE, Status.SINGULAR, Status.CONVERGED],
        Status.NOT_CONVERGED,
    )
    # The last Newton step is too short to need checking.
    polish = status == Status.CONVERGED
    x, value = point.x + polish[:, None] * state.step, point.value - np.where(polish, distance**2 / 2, 0)
    solution = Solution._make([x, covariance, -value, point.aux, None, status, distance, None])
    # Negative curvature gets another round, to leave the saddle.
    return solution, state.hessian, np.isfinite(lowest) & ~(creeping | ridge) & ~(level & (lowest > -FLAT))


def _descend(objective: _Objective, state: _Descent, last: Any, tolerance: float, steps: int) -> _Descent:
    """Step until each fit is within `tolerance`, or stuck. Once most have ended, the rest go on alone."""
    if isinstance(last, Evaluation):
        last = last.conditional
    for left in range(steps, 0, -1):
        point, distance, mark, idle = state.point, state.distance, state.mark, state.idle
        active = state.active & ~state.within(tolerance)
        if 3 * active.sum() <= len(active):
            if len(fits := np.flatnonzero(active)):
                rest = _descend(objective.take(fits), pick(state, fits), point.aux[fits], tolerance, left)
                put(state := pick(state, np.arange(len(active))), fits, rest)
            break
        step = either(active, _limited(state.step, state.radius), np.zeros_like(point.x))
        # While the optimum is far away, the mode need not be found exactly.
        trial, found = objective(point.x + step, last, np.fmin(1e-3 * distance**2 / active, _ROUGH))
        better, length, last = descent.improves(point, step, trial), abs(step).max(axis=-1), found.conditional

        stale = active & better & (abs(trial.x - state.origin).max(axis=-1) > LONG)
        renewed = stale | objective.joint.exact_information
        hessian = (
            state.hessian if renewed.all() else _bfgs(state.hessian, step, trial.gradient - point.gradient)
        )
        if renewed.any():
            hessian = either(renewed, objective.information(trial.x, found), hessian)
        moved = _Descent.at(trial, hessian)
        moved = moved._replace(
            origin=either(renewed, trial.x, state.origin),
            radius=np.maximum(1, 2 * length),
            active=moved.active & np.logical_not(found.on_spike),
        )
        shorter = length * descent.shortening(point, step, trial)
        state = either(
            active & better, moved, state._replace(radius=shorter, active=active & (shorter > 1e-9))
        )
        gained = state.point.value < mark - _SLIGHT
        mark, idle = np.where(gained, state.point.value, mark), np.where(gained, 0, idle + 1)
        state = state._replace(mark=mark, idle=idle, active=state.active & (idle < _PATIENCE))
    return state


def _limited(step: np.ndarray, radius: np.ndarray) -> np.ndarray:
    return step * np.fmin(1, radius / abs(step).max(axis=-1))[:, None]


def _bfgs(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Update for the `change` in the gradient. Along a concave stretch, the next step is twice as long."""
    predicted = matvec(hessian, step)
    expected, seen = np.vecdot(step, predicted), np.vecdot(step, change)
    gained, lost = (
        v[:, None] * v[..., None] / size[:, None, None] for v, size in ((change, seen), (predicted, expected))
    )
    return either((seen > 0) & (expected > 0), hessian + gained - lost, hessian / 2)


def _measure(objective: _Objective, state: _Descent, central: bool) -> tuple[_Descent, np.ndarray]:
    """Take the last short step, and find the Hessian there by differences. Say where those are accurate."""
    arrived = state.firm & state.within(_NEAR)
    point, found = objective(state.point.x + arrived[:, None] * state.step, state.point.aux)
    if found.conditional:
        last_step = abs(found.mode - found.conditional.latent).max(axis=-1, initial=0)
        if not central and (last_step * np.fmin(state.spread, 1 / FIRM) > _EXACT).any():
            point, found = objective(point.x, found.mode)
    guess = Curvature(*eigh(np.nan_to_num(state.hessian, posinf=0, neginf=0)))

    def change(offset: np.ndarray) -> np.ndarray:
        return objective(point.x + offset, found.conditional, PROBE_SLACK, True)[0].gradient - point.gradient

    values, axes = curvature = differences(guess, change, central)
    measured = values.any(axis=-1) & np.logical_not(found.on_spike)
    hessian = either(measured, (axes * values[:, None]) @ axes.mT, axes * np.nan)
    return _Descent.at(point, hessian), measured & well_measured(guess, curvature)
