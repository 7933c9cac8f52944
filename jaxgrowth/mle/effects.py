"""From an optimum to the estimates that are reported: SDs, correlations, random effects and their errors."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import linalg, sparse

from jaxgrowth.laplace.precision import BorderedInverse
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.components import make_effects
from jaxgrowth.model.likelihood import Likelihood
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.structure import Structure
from jaxgrowth.results.covariance import EffectCovariance
from jaxgrowth.results.estimates import Estimates


def estimates(prepared: Prepared, optimum: Optimum) -> Estimates:
    values, slopes = reported(prepared, optimum)
    return Estimates(
        prepared,
        values,
        slopes @ optimum.covariance @ slopes.T,
        _effects(prepared, optimum.point, optimum.mode),
        functools.partial(_effect_covariance, prepared, optimum, slopes),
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


def conditional_sds(prepared: Prepared, optimum: Optimum) -> np.ndarray:
    """Each random effect's SD given the estimated parameters."""
    if prepared.dependence.size == 0:
        return np.abs(_effects(prepared, optimum.point, optimum.mode_sd))
    given, each = _given_parameters(prepared, optimum)[0], np.arange(prepared.levels[-1].stop)
    return np.sqrt(np.abs(given.between(each, each)))


def _effects(prepared: Prepared, point: np.ndarray, latent: np.ndarray) -> np.ndarray:
    """The random effects, term after term, that standard normal variables along the first axis make."""
    variables = [latent[levels] for levels in prepared.levels]
    effects = make_effects(
        prepared.components, prepared.dependence, point[prepared.sds], point[prepared.correlations], variables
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
def _conditional(likelihood: Likelihood, point: jax.Array, mode: jax.Array) -> tuple[Any, jax.Array]:
    """The parts of the variables' covariance after mixing, and how their modes move with each name."""
    inverse, mixing = likelihood.expand(point, mode).precision.invert(), likelihood.mixing(point)
    # One name at a time, so that memory does not grow with their number.
    _, tangent = jax.linearize(lambda at: likelihood.gradient(at, mode), point)
    moves = jax.lax.map(lambda name: inverse.times(tangent(name)), jax.numpy.eye(len(point))).T
    if isinstance(inverse, BorderedInverse):
        return (inverse.mixed, inverse.leaning, inverse.reduced.root), moves
    return (inverse.matrix if mixing is None else mixing @ inverse.matrix @ mixing.T,), moves


def _given_parameters(prepared: Prepared, optimum: Optimum) -> tuple[EffectCovariance, np.ndarray]:
    """The effects' conditional covariance, with no names in its core, and how they move with each name."""
    with jax.enable_x64(True):
        (core, *large), moves = jax.device_get(_conditional(prepared.likelihood, optimum.point, optimum.mode))
    size, partition = prepared.likelihood.size, prepared.likelihood.partition
    if partition is None:
        loadings, own = sparse.eye_array(size + 1, size), sparse.csr_array((size + 1, 0))
    else:
        places, (leaning, root) = partition.places, large
        loadings = _entries(places.border, np.arange(len(core)), 1.0, size, len(core))
        loadings += _entries(places.large[:, None], places.neighbours, leaning, size, len(core))
        own = _entries(places.large, places.large[:, None], root, size, size + 1)
    making = _making(prepared, optimum.point)
    direct = _slopes(lambda point: _effects(prepared, point, optimum.mode), prepared, optimum)
    given = EffectCovariance(
        core, sparse.csr_array(making @ loadings), sparse.csr_array(making @ own)[:, : making.shape[0]]
    )
    return given, _effects(prepared, optimum.point, moves) + direct


def _entries(rows: Any, columns: Any, values: Any, size: int, width: int) -> sparse.csr_array:
    """With a last row for the spare places."""
    rows, columns, values = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
    return sparse.csr_array((values, (rows, columns)), (size + 1, width))


def _making(prepared: Prepared, point: np.ndarray) -> sparse.csr_array:
    """The matrix that turns the variables, after mixing, into the effects."""
    angles, places = point[prepared.correlations], [np.arange(own.start, own.stop) for own in prepared.levels]
    count, width = prepared.levels[-1].stop, prepared.likelihood.size + 1
    total = sparse.csr_array((count, width))
    for (term, variable), entry in prepared.dependence.factor(np.sin(angles), np.cos(angles)).items():
        values = point[prepared.sds][term] * entry * ~prepared.components[term].pinned
        total += _entries(places[term], places[variable], values, count - 1, width)
    return total


def _effect_covariance(prepared: Prepared, optimum: Optimum, slopes: np.ndarray) -> EffectCovariance:
    """With the parameters' uncertainty. The core is of the names, the point, and the dense effects."""
    names = len(prepared.names)
    if not prepared.components:
        return EffectCovariance.of_matrix(slopes @ optimum.covariance @ slopes.T, np.zeros((0, names)))
    (given, moves), both = _given_parameters(prepared, optimum), np.vstack([slopes, np.eye(names)])
    return EffectCovariance(
        linalg.block_diag(both @ optimum.covariance @ both.T, given.core),
        sparse.hstack([sparse.csr_array(moves.shape), sparse.csr_array(moves), given.loadings], format="csr"),
        given.own,
    )
