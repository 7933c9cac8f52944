"""A quicker first round for `minimise`, in NumPy, where the objective can approximate its own Hessian.

L-BFGS is whitened by that approximation, which is renewed after each long step. If it ends at a
well-determined optimum, one-sided differences measure the exact Hessian well enough. Every other case is left
to `minimise`.
"""

from collections.abc import Callable

import numpy as np

from jaxgrowth.laplace import descent as lbfgs
from jaxgrowth.laplace.curvature import FIRM, Curvature, differences, well_measured
from jaxgrowth.laplace.descent import Point
from jaxgrowth.laplace.linear import eigh
from jaxgrowth.laplace.minimise import PROBE_SLACK, Hopeless, Minimum, Need, Objective, Status, minimise

_MOST_EVALUATIONS = 40
LONG = 0.1  # A longer step, in coordinates of order one, makes the approximation stale.
_ROUGH = 0.05  # the tolerance of a rough search, in standard errors
_EXACT = 2e-4  # After a step of fewer standard errors, the predicted mode is exact enough for differences.


def minimise_guided(
    objective: Objective,
    hessian: Callable[[Point], np.ndarray],
    start: np.ndarray,
    max_rounds: int,
    hopeless: Hopeless,
    rough: bool = False,
) -> Minimum:
    """`hessian(point)` is the approximation, and the rest is as for `minimise`.

    A `rough` search may stop near the optimum, and give the approximation as its curvature.
    """
    point, tolerance = Point(start, *objective(start, None, Need(slack=1e-3))), lbfgs.tolerance(start)
    tolerance = _ROUGH if rough else tolerance
    evaluations, before, distance = 1, np.inf, np.inf
    while (
        evaluations < _MOST_EVALUATIONS
        and np.isfinite(point.value)
        and not hopeless(point.aux)
        and np.isfinite(matrix := hessian(point)).all()
    ):
        descent, origin = lbfgs.begin(point, guess := Curvature(*eigh(matrix))), point.x
        distance = guess.distance(point.gradient)
        while distance > tolerance / 2 and descent.active and not hopeless(point.aux):
            # While the optimum is far away, the mode need not be found exactly.
            need, before = Need(slack=min(1e-5 * distance**2, 1e-2)), distance
            trial = Point(descent.trial, *objective(descent.trial, point.aux, need))
            evaluations += 1
            if lbfgs.improves(descent.point, descent.step, trial):
                point, distance = trial, guess.distance(trial.gradient)
                if distance <= tolerance / 2 or abs(point.x - origin).max() > LONG:
                    break
            descent = lbfgs.advance(descent, trial)
        if distance <= tolerance / 2 and guess.values[0] > FIRM:
            if rough:
                return Minimum._make([point, guess, distance, Status.CONVERGED, evaluations])
            if before > _EXACT:
                point = Point(point.x, *objective(point.x, point.aux, Need()))
            found = _one_sided(objective, point, guess)
            distance = found.distance(point.gradient)
            if found.values[0] > FIRM and distance < tolerance and well_measured(guess, found):
                return Minimum._make([point, found, distance, Status.CONVERGED, evaluations + len(start)])
        if distance <= tolerance or not descent.active or np.array_equal(point.x, origin):
            break
    # A doubtful search may have strayed along a ridge. Starting afresh gives the traced driver's answer.
    afresh = minimise(objective, start, None, max_rounds, hopeless=hopeless)
    return afresh._replace(evaluations=afresh.evaluations + evaluations)


def _one_sided(objective: Objective, point: Point, guess: Curvature) -> Curvature:
    def change(offset: np.ndarray) -> np.ndarray:
        return objective(point.x + offset, point.aux, Need(slack=PROBE_SLACK))[1] - point.gradient

    return differences(guess, change)
