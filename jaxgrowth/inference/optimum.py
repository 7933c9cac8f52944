"""Running the engine from one start, and reading its answer back in the model's own terms."""

from typing import NamedTuple

import jax
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.inference.coordinates import Coordinates, coordinates
from jaxgrowth.laplace.accuracy import laplace_error
from jaxgrowth.model.likelihood import Likelihood
from jaxgrowth.model.starts import Start
from jaxgrowth.model.survey import Survey


class Optimum(NamedTuple):
    """Where the optimiser stopped. Vectors are by name: link-scale coefficients, then SDs."""

    start: Start
    status: laplace.Status
    loglik: float
    values: np.ndarray
    covariance: np.ndarray
    predictor_se: tuple[np.ndarray, ...]  # by parameter: its link-scale standard error in each group
    sinh_se: np.ndarray  # by random term: the SD's standard error in the optimiser's coordinate
    effects: np.ndarray  # on the link scale, term after term
    effect_sds: np.ndarray
    device: str

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


@jax.jit
def _solve(likelihood: Likelihood, transform: Coordinates) -> laplace.Solution:
    return laplace.maximise(likelihood, jax.numpy.zeros(transform.basis.shape[1]), transform=transform)


_laplace_error = jax.jit(laplace_error)


def optimise(survey: Survey, start: Start) -> Optimum:
    transform = coordinates(survey, start)
    with jax.enable_x64(True):
        on_device = _solve(survey.likelihood, transform)
        (device,) = on_device.params.devices()
        solution = jax.device_get(on_device)
    values = transform.origin + transform.basis @ solution.params
    covariance = transform.basis @ solution.covariance @ transform.basis.T

    s, s_se = values[survey.sds].copy(), np.sqrt(np.diag(covariance)[survey.sds])
    # Within the optimiser's tolerance of zero is zero.
    s[survey.free[survey.sds] & (np.abs(s) < 1e-3 * np.minimum(s_se, 10))] = 0
    signed = start.resolutions * np.sinh(s)
    values[survey.sds] = np.abs(signed)
    slopes = np.ones_like(values)
    slopes[survey.sds] = np.copysign(start.resolutions * np.cosh(s), s)
    loadings = np.repeat(signed, [len(term.levels) for term in survey.terms])
    return Optimum(
        start=start,
        status=laplace.Status(int(solution.status)),
        loglik=float(solution.log_likelihood),
        values=values,
        covariance=covariance * np.outer(slopes, slopes),
        predictor_se=tuple(
            np.sqrt(np.abs(np.sum(design.matrix @ covariance[span, span] * design.matrix, axis=1)))
            for design, span in zip(survey.designs, survey.spans, strict=True)
        ),
        sinh_se=s_se,
        effects=loadings * solution.mode[: len(loadings)] + 0.0,
        effect_sds=np.abs(loadings) * solution.mode_sd[: len(loadings)],
        device=device.platform if device.platform == "cpu" else f"{device.platform} ({device.device_kind})",
    )


def laplace_errors(survey: Survey, optimum: Optimum) -> np.ndarray:
    """Each level's share of the error that the Laplace approximation makes in the log-likelihood."""
    mode = np.zeros(survey.likelihood.size)
    for sd, levels in zip(optimum.values[survey.sds], survey.levels, strict=True):
        mode[levels] = optimum.effects[levels] / (sd or 1)
    with jax.enable_x64(True):
        return np.asarray(_laplace_error(survey.likelihood, optimum.values, mode))
