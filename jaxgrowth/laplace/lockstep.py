"""The stepped driver for a stack of fits: the rounds of `minimise`, taken by all the fits at once.

A round is a descent by `bfgs`, and then a measurement of the Hessian. The first round settles every optimum
that is well determined, with one-sided differences. A few stricter rounds, with central ones, serve the rest.
"""

import numpy as np

from jaxgrowth.arrays import either, matvec, pick, put
from jaxgrowth.laplace import descent
from jaxgrowth.laplace.bfgs import SLIGHT, Objective, Quadratic, Transform, descend
from jaxgrowth.laplace.curvature import FIRM, FLAT, Curvature, differences, well_measured
from jaxgrowth.laplace.linear import eigh, invert
from jaxgrowth.laplace.minimise import PROBE_SLACK, Status
from jaxgrowth.laplace.mixed import StackedJoint
from jaxgrowth.laplace.solve import Solution

_ROUNDS = 4
_DESCENT_STEPS = 40
_FIRST_SLACK = 0.05  # The start is far from the optimum, so its mode need not be exact.
# These are in standard errors. From `_NEAR`, one more quasi-Newton step usually comes `_CLOSE`. From there a
# Newton step reaches a well-determined optimum, and hardly changes its Hessian.
_NEAR, _CLOSE = 3e-3, 1e-3
# One-sided differences need a mode whose last step, times the parameters' variance, was shorter than this.
_EXACT = 1e-11


def maximise(joint: StackedJoint, transform: Transform, wanted: np.ndarray) -> Solution:
    """Maximise each fit that is `wanted`, from x = 0. The others, and any that are hard, do not converge.

    `evaluations` and `mode_sd` are not reported.
    """
    (count, size), fits = transform.hold.shape, np.flatnonzero(wanted)
    found = Solution(
        params=np.zeros((count, size)),
        covariance=np.zeros((count, size, size)),
        log_likelihood=np.full(count, -np.inf),
        mode=np.zeros((count, sum(joint.sparsity.sizes))),
        mode_sd=None,
        status=np.full(count, Status.NOT_CONVERGED.value),
        distance=np.full(count, np.inf),
        evaluations=None,
    )
    whole, hessian = Objective(joint, transform), None
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            last = pick(found, fits)
            tolerance = _CLOSE if hessian is None else descent.tolerance(last.params)
            here, accurate = _round(whole.take(fits), last, hessian, tolerance)
            solution, again = _conclude(here, accurate, last, tolerance)
            put(found, fits, solution)
            if not again.any():
                break
            fits, hessian = fits[again], here.hessian[again]
    free = ~transform.hold
    return found._replace(
        params=found.params * free, covariance=found.covariance * free[:, None] * free[..., None]
    )


def _round(
    objective: Objective, last: Solution, hessian: np.ndarray | None, tolerance: float
) -> tuple[Quadratic, np.ndarray]:
    """Where the descent ends, and whether its Hessian there is accurate. The first round has no `hessian`."""
    x, exact, first = last.params, objective.joint.exact_information, hessian is None
    point, found = objective(x, last.mode, _FIRST_SLACK if first and x.size else 0.0)
    here = Quadratic.at(point, objective.information(x, found) if hessian is None or exact else hessian)
    if hessian is not None:
        curvature = Curvature(*eigh(hessian))
        escape = descent.escape(curvature, matvec(curvature.axes.mT, point.gradient))
        step = here.step + curvature.whitener[..., 0] * escape[:, None]
        here = here._replace(step=step, distance=np.hypot(here.distance, escape))
    here = descend(objective, here, found, _NEAR if first and not exact else tolerance / 2, _DESCENT_STEPS)
    return (here, here.finite) if exact or not x.size else _measure(objective, here, central=not first)


def _measure(objective: Objective, near: Quadratic, central: bool) -> tuple[Quadratic, np.ndarray]:
    """Take the last short step, and find the Hessian there by differences. Say where those are accurate."""
    arrived = near.well_conditioned & near.within(_NEAR)
    point, found = objective(near.point.x + arrived[:, None] * near.step, near.point.aux)
    if found.conditional and not central:
        last_step = abs(found.mode - found.conditional.latent).max(axis=-1, initial=0)
        if (last_step * np.fmin(near.variance, 1 / FIRM) > _EXACT).any():
            point, found = objective(point.x, found.mode)

    def change(offset: np.ndarray) -> np.ndarray:
        return objective(point.x + offset, found.conditional, PROBE_SLACK, True)[0].gradient - point.gradient

    guess = Curvature(*eigh(np.nan_to_num(near.hessian, posinf=0, neginf=0)))
    values, axes = curvature = differences(guess, change, central)
    measured = values.any(axis=-1) & np.logical_not(found.on_spike)
    hessian = either(measured, (axes * values[:, None]) @ axes.mT, axes * np.nan)
    accurate = measured & well_measured(guess, curvature) & (central | (values[:, 0] > FIRM))
    return Quadratic.at(point, hessian), accurate


def _conclude(
    here: Quadratic, accurate: np.ndarray, last: Solution, tolerance: float
) -> tuple[Solution, np.ndarray]:
    """The solutions at the end of a round, and where another round may help.

    The tests are stricter than those of `minimise`, since a fit that fails them can still be fitted alone: a
    weak optimum must survive a second round, and a ridge ends the search as singular.
    """
    point, distance = here.point, here.distance
    # The lowest eigenvalue matters only if it is small. Elsewhere a lower bound will do.
    covariance, lowest = invert(here.hessian)[0], 1 / here.variance
    if (weak := here.finite & ~(lowest > 1)).any():
        curvature = Curvature(*eigh(here.hessian[weak]))
        lowest[weak], covariance[weak] = curvature.values[:, 0], curvature.whitener @ curvature.whitener.mT

    gain, first = -last.log_likelihood - point.value, np.isinf(last.log_likelihood)
    stalled = ~(gain > tolerance**2) & (distance < 1e-3)
    stationary = accurate & (here.within(tolerance) | stalled) & (~first | (lowest >= FIRM))
    # Along a narrow, curved ridge a search gains next to nothing, and comes no nearer to an optimum.
    ridge = (gain < SLIGHT) & (lowest < 1) & (distance > 0.01)
    status = np.select(
        [~np.isfinite(point.value), ridge | (stationary & (lowest < FLAT)), stationary],
        [Status.INFEASIBLE, Status.SINGULAR, Status.CONVERGED],
        Status.NOT_CONVERGED,
    )
    # The last Newton step is too short to need checking.
    converged = status == Status.CONVERGED
    x, value = point.x + converged[:, None] * here.step, point.value - np.where(converged, distance**2 / 2, 0)
    solution = last._replace(
        params=x,
        covariance=covariance,
        log_likelihood=-value,
        mode=point.aux,
        status=status,
        distance=distance,
    )
    # Negative curvature gets another round, to leave the saddle.
    futile = ridge | (~here.well_conditioned & (gain < np.maximum(np.minimum(distance**2, SLIGHT), 1e-5)))
    return solution, here.finite & ~futile & ~(stationary & (lowest > -FLAT))
