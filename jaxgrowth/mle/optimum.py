"""Running the engine from one start, and reading its answer back in the model's own terms."""

import contextlib
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.laplace.accuracy import laplace_error
from jaxgrowth.laplace.compiling import Tuned
from jaxgrowth.laplace.devices import ONE_BLAS_THREAD, device_name
from jaxgrowth.mle.coordinates import Coordinates, coordinates
from jaxgrowth.model.likelihood import Likelihood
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
    mode: np.ndarray  # of the standard normal variables, padding included
    mode_sd: np.ndarray
    device: str


def solve(likelihood: Likelihood, transform: Coordinates, evaluations: Any = None) -> laplace.Solution:
    origin = jax.numpy.zeros(transform.hold.shape)
    return laplace.maximise(
        likelihood, origin, transform=transform, hold=transform.hold, max_evaluations=evaluations
    )


_solve = Tuned(solve, short_sums=lambda likelihood, _: likelihood.partition is not None)
_laplace_error = jax.jit(laplace_error)


def optimise(
    prepared: Prepared, start: Start, held: np.ndarray | bool = False, signed: bool = True
) -> Optimum:
    """`held` and `signed` are as for `coordinates`."""
    transform = coordinates(prepared, start, held, signed)
    with (
        jax.enable_x64(True),
        ONE_BLAS_THREAD if prepared.dense < _MANY else contextlib.nullcontext(),
    ):
        on_device = _solve(prepared.likelihood, transform)
        (device,) = on_device.params.devices()
        solution = jax.device_get(on_device)
    optimum = read_solution(prepared, start, transform, solution, held, device_name(device))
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
    with jax.enable_x64(True):
        return np.asarray(_laplace_error(prepared.likelihood, optimum.point, optimum.mode))
