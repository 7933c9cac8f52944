"""Running the engine from one start, and reading its answer back in the model's own terms."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.inference.coordinates import Coordinates, coordinates
from jaxgrowth.laplace.accuracy import laplace_error
from jaxgrowth.model.likelihood import Likelihood
from jaxgrowth.model.starts import Start
from jaxgrowth.model.survey import Survey


class Optimum(NamedTuple):
    """Where the optimiser stopped, as link-scale coefficients, signed SDs and angles."""

    start: Start
    status: laplace.Status
    loglik: float
    point: np.ndarray
    covariance: np.ndarray
    held: np.ndarray  # by name: kept at its start although it is not fixed
    coordinate_se: np.ndarray  # by name: the standard error, for an SD that of its optimiser's coordinate
    predictor_se: tuple[np.ndarray, ...]  # by parameter: its link-scale standard error in each group
    mode: np.ndarray  # of the standard normal variables, padding included
    mode_sd: np.ndarray
    device: str


@jax.jit
def _solve(likelihood: Likelihood, transform: Coordinates) -> laplace.Solution:
    origin = jax.numpy.zeros(transform.hold.shape)
    return laplace.maximise(likelihood, origin, transform=transform, hold=transform.hold)


_laplace_error = jax.jit(laplace_error)


def optimise(survey: Survey, start: Start, held: np.ndarray | bool = False, signed: bool = True) -> Optimum:
    """`held` and `signed` are as for `coordinates`."""
    transform = coordinates(survey, start, held, signed)
    with jax.enable_x64(True):
        on_device = _solve(survey.likelihood, transform)
        (device,) = on_device.params.devices()
        solution = jax.device_get(on_device)
    point = transform.origin + transform.basis @ solution.params
    covariance = transform.basis @ solution.covariance @ transform.basis.T
    se, slopes = np.sqrt(np.diag(covariance)), np.ones_like(point)

    # Within the optimiser's tolerance of a boundary is on it.
    tolerance, s, angles = 1e-3 * np.minimum(se, 10), point[survey.sds], point[survey.correlations]
    s[np.abs(s) < tolerance[survey.sds]] = 0
    extreme = np.abs(np.cos(angles)) < tolerance[survey.correlations]
    angles[extreme] = np.copysign(np.pi / 2, np.sin(angles[extreme]))
    with np.errstate(all="ignore"):
        slopes[survey.sds], point[survey.sds] = transform.sd_slopes(s), transform.sds(s)
        covariance = covariance * np.outer(slopes, slopes)
    return Optimum(
        start=start,
        status=laplace.Status(int(solution.status)),
        loglik=float(solution.log_likelihood),
        point=point,
        covariance=covariance,
        held=survey.free & held,
        coordinate_se=se,
        predictor_se=predictor_se(survey, covariance),
        mode=solution.mode,
        mode_sd=solution.mode_sd,
        device=device_name(device),
    )


def device_name(device: Any) -> str:
    return device.platform if device.platform == "cpu" else f"{device.platform} ({device.device_kind})"


def predictor_se(survey: Survey, covariance: np.ndarray) -> tuple[np.ndarray, ...]:
    """A parameter that varies over time has its largest error in every group."""
    found = []
    for name, design, span in zip(survey.spec.parameters, survey.designs, survey.spans, strict=True):
        se = np.sqrt(np.abs(np.sum(design.matrix @ covariance[span, span] * design.matrix, axis=1)))
        found.append(np.full(survey.groups.size, se.max()) if name in survey.spec.curve.timed else se)
    return tuple(found)


def laplace_errors(survey: Survey, optimum: Optimum) -> np.ndarray:
    """Each level's share of the error that the Laplace approximation makes in the log-likelihood."""
    with jax.enable_x64(True):
        return np.asarray(_laplace_error(survey.likelihood, optimum.point, optimum.mode))
