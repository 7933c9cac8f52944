"""The stepped driver: the search of `solve`, run from Python on NumPy arrays, so that no model compiles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.arrays import either
from jaxgrowth.laplace.compiling import Compiled
from jaxgrowth.laplace.descent import PADDED, Point, padded_lbfgs
from jaxgrowth.laplace.gradient import Conditional
from jaxgrowth.laplace.guided import minimise_guided
from jaxgrowth.laplace.joint import Expansion
from jaxgrowth.laplace.minimise import PROBE_SLACK, Need, Status
from jaxgrowth.laplace.mixed import MixedJoint
from jaxgrowth.laplace.newton import MAX_STEPS, find_mode
from jaxgrowth.laplace.solve import MAX_ROUNDS, Solution

# A latent variable's prior SD is 1. Where its conditional SD is far above that, its density is flat at the
# mode, and the Laplace approximation has a meaningless peak which a search could climb for ever. A fit that
# ends above this SD is rejected, and a search is abandoned above twice as much.
SPIKE = 5
_STEP = 1e-6  # of a difference, in coordinates of order one


class Located(NamedTuple):
    """The parameters at a point x of the search, and any log prior there, each with its derivatives in x."""

    params: np.ndarray
    jacobian: np.ndarray
    log_prior: Any = 0.0
    prior_gradient: Any = 0.0


class Evaluation(NamedTuple):
    """Where no mode was found, the log-likelihood is -inf. If no fit has one, there is no `conditional`."""

    log_likelihood: Any
    gradient: np.ndarray
    mode: np.ndarray
    conditional: Conditional | None

    @property
    def on_spike(self) -> Any:
        return self.conditional is not None and self.conditional.sds.max(axis=-1, initial=0) > 2 * SPIKE


def compile_ahead() -> Compiled:
    """Start compiling the L-BFGS update, which is the one program that stepped searches share."""
    return padded_lbfgs(PADDED)[1]


def evaluate(
    joint: MixedJoint,
    params: np.ndarray,
    last: Conditional | np.ndarray | None = None,
    slack: Any = 0.0,
    near: bool = False,
    steps: int = MAX_STEPS,
) -> Evaluation:
    """The marginal log-likelihood, of one fit or a stack. `slack` and `steps` are as for `find_mode`.

    The search for the mode starts from `last`, which is a mode or an approximation that predicts one. That
    is quicker if it was made `near` to these parameters.
    """
    factor, mode = joint.factor(params), np.zeros((*params.shape[:-1], sum(joint.sparsity.sizes)))
    tried: list[Conditional] = []

    def expand(latent: Any) -> Expansion:
        tried[:] = [Conditional(joint, params, latent, factor)]
        return tried[0].expansion

    value, gradient = np.full(mode.shape[:-1], -np.inf)[()], params * np.nan
    found: Any = np.True_
    if mode.size:
        if isinstance(last, Conditional):
            last = last.predict_mode(params, factor, near)
        mode, found, _ = find_mode(expand, mode, mode if last is None else last, steps, slack)
        if found.ndim and np.equal(mode, tried[0].latent).all(axis=-1).any():
            # A fit that finished before the others was expanded again at its mode, and has a new step.
            mode = either(found, tried[0].latent + tried[0].inverse.times(tried[0].expansion.gradient), mode)
    else:
        tried.append(Conditional(joint, params, mode, factor))
    if found.any():
        marginal = tried[0].marginal(mode)
        found = found & np.isfinite(marginal[0])
        value, gradient = either(found, marginal, (value, gradient))
    return Evaluation(value, gradient, mode, tried[0] if found.any() else None)


def maximise(
    joint: MixedJoint, locate: Callable[[np.ndarray], Located], hold: np.ndarray, rough: bool = False
) -> Solution:
    """Maximise over coordinates x of order one, from zero. Where `hold` is true, x stays at zero.

    `rough` is as for `minimise_guided`.
    """
    free = np.eye(len(hold))[:, ~hold]

    def objective(x: Any, last: Evaluation | None, need: Need) -> tuple[Any, Any, Evaluation]:
        at = locate(free @ x)
        found = evaluate(joint, at.params, last and last.conditional, need.slack, need.slack >= PROBE_SLACK)
        gradient = (found.gradient @ at.jacobian + at.prior_gradient) @ free
        return -np.float64(found.log_likelihood + at.log_prior), -gradient, found

    def on_spike(found: Evaluation | None) -> bool:
        return bool(found and found.on_spike)

    def information(point: Point) -> np.ndarray:
        at, gradient = locate(free @ point.x), point.aux.gradient
        found = point.aux.conditional.information(at.jacobian @ free, gradient)
        if np.ndim(at.prior_gradient) == 0:
            return found
        # A prior adds its own curvature, and that of the map into its range. That of an SD is allowed for.
        gradient = np.where(np.isin(range(len(gradient)), joint.variance_params), 0, gradient)
        nearby = [at, *(locate(free @ (point.x + step)) for step in _STEP * np.eye(len(point.x)))]
        slopes = np.array([gradient @ own.jacobian + own.prior_gradient for own in nearby]) @ free
        return found - (slopes[1:] - slopes[0]) / _STEP

    compile_ahead().wait()  # even if this search needs no update, so that no later fit waits for it
    x, search = np.zeros(free.shape[1]), list[Any]()
    with np.errstate(all="ignore"):
        if len(x):
            (x, value, _, found), curvature, distance, status, evaluations = minimise_guided(
                objective, information, x, MAX_ROUNDS, on_spike, rough
            )
            root, search = free @ curvature.whitener, [status, distance, evaluations]
        else:
            (value, _, found), root = objective(x, None, Need()), free
            search = [Status.CONVERGED if np.isfinite(value) else Status.INFEASIBLE, 0.0, 1]
        mode = np.zeros(sum(joint.sparsity.sizes)) if found is None else found.mode
        mode_sd = found.conditional.sds if found and found.conditional else mode * np.nan
    return Solution._make([free @ x, root @ root.T, -value, mode, mode_sd, *search])
