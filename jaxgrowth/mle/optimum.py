"""Running the engine from one start, and reading its answer back in the model's own terms."""

import contextlib
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.arrays import either, pick
from jaxgrowth.laplace import lockstep, stepped
from jaxgrowth.laplace.accuracy import laplace_error
from jaxgrowth.laplace.compiling import Tuned
from jaxgrowth.laplace.devices import device_name, on_cpu, one_blas_thread, suited_to
from jaxgrowth.laplace.joint import Joint
from jaxgrowth.mle.coordinates import Coordinates, coordinates
from jaxgrowth.model.prepared import ModelData
from jaxgrowth.model.starts import Start
from jaxgrowth.model.structure import Structure

_MANY = 500  # random effects in a dense block, from which more threads speed up their linear algebra
_BUDGET = 30  # evaluations for each unknown in a stack on a GPU, which is four times the usual need


class Optimum(NamedTuple):
    """Where the optimiser stopped, as link-scale coefficients, signed SDs and angles.

    For a stack of fits, the numbers have a leading axis.
    """

    start: Start
    status: Any  # a laplace.Status
    loglik: Any
    point: np.ndarray
    covariance: np.ndarray
    held: np.ndarray  # by name: kept at its start although it is not fixed
    coordinate_se: np.ndarray  # by name: the standard error, for an SD that of its optimiser's coordinate
    predictor_se: tuple[np.ndarray, ...]  # by parameter: its link-scale standard error in each group
    mode: np.ndarray  # of the standard normal variables
    mode_sd: np.ndarray
    device: str

    def beats(self, other: "Optimum", margin: float = 1e-6) -> Any:
        """Whether this is a proper optimum, and higher than the `other` by the `margin`."""
        return (self.status == laplace.Status.CONVERGED) & (self.loglik > other.loglik + margin)

    def unless(self, condition: Any, other: "Optimum") -> "Optimum":
        """This optimum, or the `other` where the `condition` holds."""
        if not np.ndim(condition):
            return other if condition else self
        return Optimum._make([self.start, *either(condition, other[1:-1], self[1:-1]), self.device])


def highest(optima: Iterable[Optimum]) -> Optimum:
    """For each fit, the first that has the highest likelihood."""
    return functools.reduce(lambda best, other: best.unless(other.loglik > best.loglik, other), optima)


def solve(likelihood: Joint, transform: Coordinates, evaluations: Any = None) -> laplace.Solution:
    """The whole search in pure JAX."""
    origin, hold = jax.numpy.zeros(transform.hold.shape), transform.hold
    return laplace.maximise(likelihood, origin, transform=transform, hold=hold, max_evaluations=evaluations)


_solve, _solve_each = Tuned(solve), Tuned(jax.vmap(solve, in_axes=(0, 0, None)))


def optimise(
    data: ModelData, start: Start, held: Any = False, signed: bool = True, wanted: Any = True
) -> Optimum:
    """`held` and `signed` are as for `coordinates`. In a stack, a fit that is not `wanted` has no optimum.

    On a CPU the search is stepped from Python, and compiles nothing. On a GPU it is one program.
    """
    transform, device = coordinates(data, start, held | data.absent, signed), "cpu"
    wanted, small = np.broadcast_to(wanted, transform.hold.shape[:-1]), data.sparsity.border_size < _MANY
    with suited_to(len(data.cells.group)):
        traced = data.joint is not None or not on_cpu()
        with one_blas_thread(traced) if small else contextlib.nullcontext():
            if traced:
                solution, device = _on_device(data.joint or data.traced, transform, wanted)
            elif wanted.ndim:
                solution = lockstep.maximise(data.likelihood, transform, wanted)
            else:
                solution = stepped.maximise(data.likelihood, transform.locate, transform.hold)
    optimum = read_solution(data, start, transform, solution, held, device)
    if wanted.ndim:
        return optimum
    return optimum._replace(status=laplace.Status(int(optimum.status)), loglik=float(optimum.loglik))


def _on_device(likelihood: Joint, transform: Coordinates, wanted: np.ndarray) -> tuple[laplace.Solution, str]:
    """The solution from one call of a program, and where that ran.

    A stack's fits all wait for the slowest, so their evaluations are limited, whatever their number. They are
    padded to a power of two with copies, so that similar stacks share a program.
    """
    with jax.enable_x64(True):
        if not wanted.ndim:
            found = _solve(likelihood, transform)
            return jax.device_get(found), device_name(*found.params.devices())
        fits = np.flatnonzero(wanted)
        padded = np.resize(fits, 1 << (len(wanted) - 1).bit_length())
        found = _solve_each(*pick((likelihood, transform), padded), _BUDGET * (transform.hold.shape[-1] + 4))
    solution = pick(jax.device_get(found), np.maximum(np.cumsum(wanted) - 1, 0))
    solution.status[~wanted], solution.log_likelihood[~wanted] = laplace.Status.NOT_CONVERGED, -np.inf
    return solution, device_name(*found.params.devices())


def read_solution(
    structure: Structure,
    start: Start,
    transform: Coordinates,
    solution: Any,
    held: np.ndarray | bool,
    device: str,
) -> Optimum:
    sds, correlations = (..., structure.sds), (..., structure.correlations)
    point = transform.origin + np.vecdot(transform.basis, solution.params[..., None, :])
    covariance = transform.basis @ solution.covariance @ transform.basis.mT
    se, slopes = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1)), np.ones_like(point)

    # Within the optimiser's tolerance of a boundary is on it.
    tolerance, s, angles = 1e-3 * np.minimum(se, 10), point[sds], point[correlations]
    s[np.abs(s) < tolerance[sds]] = 0
    extreme = np.abs(np.cos(angles)) < tolerance[correlations]
    angles[extreme] = np.copysign(np.pi / 2, np.sin(angles[extreme]))
    with np.errstate(all="ignore"):
        slopes[sds], point[sds] = transform.sd_slopes(s), transform.sds(s)
        covariance = covariance * (slopes[..., None] * slopes[..., None, :])
    return Optimum(
        start=start,
        status=solution.status,
        loglik=solution.log_likelihood,
        point=point,
        covariance=covariance,
        held=np.broadcast_to(structure.free & held, point.shape),
        coordinate_se=se,
        predictor_se=_predictor_se(structure, covariance),
        mode=solution.mode,
        mode_sd=solution.mode_sd,
        device=device,
    )


def optimum_at(structure: Structure, start: Start, point: np.ndarray, covariance: np.ndarray) -> Optimum:
    """The estimates of some other search, such as a joint fit's, for the tests of identifiability."""
    return Optimum(
        start=start,
        status=laplace.Status.CONVERGED,
        loglik=np.nan,
        point=point,
        covariance=covariance,
        held=np.zeros(len(point), dtype=bool),
        coordinate_se=np.sqrt(np.diag(covariance)),
        predictor_se=_predictor_se(structure, covariance),
        mode=np.zeros(0),
        mode_sd=np.zeros(0),
        device="",
    )


def _predictor_se(structure: Structure, covariance: np.ndarray) -> tuple[np.ndarray, ...]:
    """A parameter that varies over time has its largest error in every group."""
    found, spec = list[np.ndarray](), structure.spec
    for name, design, span in zip(spec.parameters, structure.designs, structure.spans, strict=True):
        se = np.sqrt(np.abs(np.vecdot(design.matrix @ covariance[..., span, span], design.matrix)))
        found.append(
            np.zeros_like(found[0]) + se.max(axis=-1, keepdims=True) if name in spec.curve.timed else se
        )
    return tuple(found)


def laplace_errors(prepared: ModelData, optimum: Optimum) -> np.ndarray:
    """Each level's share of the error that the Laplace approximation makes in the log-likelihood."""
    likelihood, params = prepared.likelihood, prepared.with_observed(optimum.point)
    with np.errstate(all="ignore"):
        return laplace_error(likelihood, likelihood.matrices.linear, params, optimum.mode)
