"""From an optimum to the estimates that are reported: SDs, correlations, random effects and their errors."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.laplace.linear import invert
from jaxgrowth.model.likelihood import Likelihood
from jaxgrowth.model.structure import Structure
from jaxgrowth.model.survey import Survey
from jaxgrowth.model.terms import make_effects
from jaxgrowth.prediction.estimates import Estimates


def estimates(survey: Survey, optimum: Optimum) -> Estimates:
    values, slopes = reported(survey, optimum)
    return Estimates(
        survey,
        values,
        slopes @ optimum.covariance @ slopes.T,
        _effects(survey, optimum.point, optimum.mode),
        functools.partial(_effect_covariance, survey, optimum, slopes),
    )


def reported(structure: Structure, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """The point with positive SDs and with correlations for its angles, and the derivatives of that."""
    sds, values, first = optimum.point[..., structure.sds], optimum.point.copy(), structure.sds.start
    signs, dependence = np.where(sds < 0, -1.0, 1.0), structure.dependence

    def convert(point: np.ndarray) -> np.ndarray:
        correlations = dependence.correlations(point[..., structure.correlations], signs)
        return np.concatenate([point[..., structure.sds] * signs, correlations], axis=-1)

    values[..., first:] = convert(optimum.point)
    between = [*dependence.pairs, *((term, term) for term in dependence.series)]
    for i, terms in enumerate(between, structure.correlations.start):
        undefined = structure.free[i] & (sds[..., terms] == 0).any(axis=-1)
        values[..., i] = np.where(undefined, np.nan, values[..., i])
    slopes = np.zeros_like(optimum.covariance) + np.eye(len(structure.names))
    slopes[..., first:, :] = _slopes(convert, structure, optimum)
    return values, slopes


def conditional_sds(survey: Survey, optimum: Optimum) -> np.ndarray:
    """Each random effect's SD given the estimated parameters."""
    if survey.dependence.size == 0:
        return np.abs(_effects(survey, optimum.point, optimum.mode_sd))
    return np.sqrt(np.abs(np.diag(_given_parameters(survey, optimum)[0])))


def _effects(survey: Survey, point: np.ndarray, latent: np.ndarray) -> np.ndarray:
    """The random effects, term after term, that standard normal variables along the first axis make."""
    variables = [latent[levels] for levels in survey.levels]
    effects = make_effects(
        survey.terms, survey.dependence, point[survey.sds], point[survey.correlations], variables
    )
    return np.concatenate([latent[:0], *effects])


def _slopes(
    function: Callable[[np.ndarray], np.ndarray], structure: Structure, optimum: Optimum
) -> np.ndarray:
    """The derivatives, by name, of a function of the SDs and angles alone that is linear in each SD."""
    point, names = optimum.point, len(structure.names)
    slopes, steps = np.zeros((*function(point).shape, names)), np.full_like(point, 1e-5)
    steps[..., structure.sds] = np.hypot(point[..., structure.sds], optimum.start.resolutions)
    for i in range(structure.sds.start, names):
        offset = steps * (np.arange(names) == i)
        slopes[..., i] = (function(point + offset) - function(point - offset)) / (2 * steps[..., i, None])
    return slopes


@jax.jit
def _conditional(likelihood: Likelihood, point: jax.Array, mode: jax.Array) -> tuple[jax.Array, jax.Array]:
    covariance, _ = invert(likelihood.expand(point, mode).precision)
    # One name at a time, so that memory does not grow with their number.
    _, tangent = jax.linearize(lambda at: likelihood.gradient(at, mode), point)
    return covariance, covariance @ jax.lax.map(tangent, jax.numpy.eye(len(point))).T


def _given_parameters(survey: Survey, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """The effects' conditional covariance, and how their modes move with each name."""
    with jax.enable_x64(True):
        covariance, moves = jax.device_get(_conditional(survey.likelihood, optimum.point, optimum.mode))
    effects = functools.partial(_effects, survey, optimum.point)
    direct = _slopes(lambda point: _effects(survey, point, optimum.mode), survey, optimum)
    return effects(effects(covariance).T), effects(moves) + direct


def _effect_covariance(survey: Survey, optimum: Optimum, slopes: np.ndarray) -> np.ndarray:
    """Of each effect with the names and then with the effects, allowing for the parameters' uncertainty."""
    if not survey.terms:
        return np.zeros((0, len(survey.names)))
    conditional, moves = _given_parameters(survey, optimum)
    across = moves @ optimum.covariance
    return np.hstack([across @ slopes.T, conditional + across @ moves.T])
