"""Running the engine from one start, and reading its answer back in the model's own terms."""

import contextlib
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.laplace import stepped
from jaxgrowth.laplace.accuracy import laplace_error
from jaxgrowth.laplace.compiling import Tuned
from jaxgrowth.laplace.devices import device_name, on_cpu, one_blas_thread
from jaxgrowth.laplace.joint import Joint
from jaxgrowth.mle.coordinates import Coordinates, coordinates
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.starts import Start
from jaxgrowth.model.structure import Structure

_MANY = 500  # random effects in a dense block, from which more threads speed up their linear algebra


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


def solve(likelihood: Joint, transform: Coordinates, evaluations: Any = None) -> laplace.Solution:
    """The whole search in pure JAX."""
    origin, hold = jax.numpy.zeros(transform.hold.shape), transform.hold
    return laplace.maximise(likelihood, origin, transform=transform, hold=hold, max_evaluations=evaluations)


_solve = Tuned(solve)


def optimise(
    prepared: Prepared, start: Start, held: np.ndarray | bool = False, signed: bool = True
) -> Optimum:
    """`held` and `signed` are as for `coordinates`.

    On a CPU the search is stepped from Python, and compiles nothing for the formula. On a GPU it is one
    program.
    """
    transform, device = coordinates(prepared, start, held, signed), "cpu"
    traced = prepared.joint is not None or not on_cpu()
    with one_blas_thread(traced) if prepared.sparsity.border_size < _MANY else contextlib.nullcontext():
        if not traced:
            solution = stepped.maximise(prepared.likelihood, transform.locate, transform.hold)
        else:
            with jax.enable_x64(True):
                solution = _solve(prepared.joint or prepared.traced, transform)
                device, solution = device_name(*solution.params.devices()), jax.device_get(solution)
    optimum = read_solution(prepared, start, transform, solution, held, device)
    return optimum._replace(status=laplace.Status(int(optimum.status)), loglik=float(optimum.loglik))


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
        held=structure.free & held,
        coordinate_se=se,
        predictor_se=_predictor_se(structure, covariance),
        mode=solution.mode,
        mode_sd=solution.mode_sd,
        device=device,
    )


def _predictor_se(structure: Structure, covariance: np.ndarray) -> tuple[np.ndarray, ...]:
    """A parameter that varies over time has its largest error in every group."""
    found, spec = list[np.ndarray](), structure.spec
    for name, design, span in zip(spec.parameters, structure.designs, structure.spans, strict=True):
        se = np.sqrt(np.abs(np.vecdot(design.matrix @ covariance[..., span, span], design.matrix)))
        found.append(np.full_like(found[0], se.max()) if name in spec.curve.timed else se)
    return tuple(found)


def laplace_errors(prepared: Prepared, optimum: Optimum) -> np.ndarray:
    """Each level's share of the error that the Laplace approximation makes in the log-likelihood."""
    likelihood, params = prepared.likelihood, prepared.with_observed(optimum.point)
    with np.errstate(all="ignore"):
        return laplace_error(likelihood, likelihood.matrices.linear, params, optimum.mode)
