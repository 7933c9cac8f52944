"""From an optimum to the estimates that are reported: SDs, correlations, random effects and their errors."""

import functools
from typing import Any

import numpy as np
import scipy

from jaxgrowth.laplace.gradient import Conditional
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.structure import Structure
from jaxgrowth.results.covariance import EffectCovariance
from jaxgrowth.results.estimates import Estimates


def estimates(prepared: Prepared, optimum: Optimum) -> Estimates:
    values, slopes = reported(prepared, optimum)
    covariance = slopes @ optimum.covariance @ slopes.T
    with_effects = functools.partial(_effect_covariance, prepared, optimum, slopes)
    return Estimates(
        prepared, values, covariance, prepared.effects(optimum.point, optimum.mode), with_effects
    )


def reported(structure: Structure, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """The point with positive SDs and with correlations for its angles, and the derivatives of that."""
    sds, values, first = optimum.point[..., structure.sds], optimum.point.copy(), structure.sds.start
    signs = np.where(sds < 0, -1.0, 1.0)

    def convert(point: np.ndarray) -> np.ndarray:
        correlations = structure.terms.report(point[..., structure.correlations], signs)
        return np.concatenate([point[..., structure.sds] * signs, correlations], axis=-1)

    values[..., first:] = convert(optimum.point)
    for i, own in enumerate(structure.terms.correlations, structure.correlations.start):
        undefined = structure.free[i] & (sds[..., own.components] == 0).any(axis=-1)
        values[..., i] = np.where(undefined, np.nan, values[..., i])
    slopes = np.zeros_like(optimum.covariance) + np.eye(len(structure.names))
    slopes[..., structure.sds, :] *= signs[..., None]
    for i, turn in enumerate(1e-5 * np.eye(len(structure.names))[structure.correlations], structure.sds.stop):
        slopes[..., first:, i] = (convert(optimum.point + turn) - convert(optimum.point - turn)) / 2e-5
    return values, slopes


def _conditional(prepared: Prepared, optimum: Optimum) -> Conditional:
    return Conditional(prepared.likelihood, prepared.with_observed(optimum.point), optimum.mode)


def conditional_sds(prepared: Prepared, optimum: Optimum) -> np.ndarray:
    """Each random effect's SD, given the estimated parameters."""
    if prepared.terms.diagonal:
        return np.abs(prepared.effects(optimum.point, optimum.mode_sd))
    return np.where(prepared.pinned, 0, np.sqrt(np.abs(_conditional(prepared, optimum).variances())))


def _effect_covariance(prepared: Prepared, optimum: Optimum, slopes: np.ndarray) -> EffectCovariance:
    """With the parameters' uncertainty. Its core is of the names, the point, and the border's effects."""
    names, size, sparsity = len(prepared.names), prepared.n_effects, prepared.sparsity
    if not size:
        return EffectCovariance.of_matrix(slopes @ optimum.covariance @ slopes.T, np.zeros((0, names)))
    given, both = _conditional(prepared, optimum), np.vstack([slopes, np.eye(names)])

    def entries(rows: Any, columns: Any, values: Any, width: int) -> Any:
        rows, columns, values = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        return scipy.sparse.csr_array((values * ~prepared.pinned[rows], (rows, columns)), (size, width))

    levels, width = np.arange(size), 2 * names + sparsity.border_size
    large, border = sparsity.split(levels) if sparsity.large else (None, levels)
    loadings = entries(levels[:, None], names + np.arange(names), given.effect_slopes()[:, :names], width)
    loadings += entries(border, np.arange(2 * names, width), 1.0, width)
    own = scipy.sparse.csr_array((size, size))
    if large is not None:
        regression, root = given.large_effects()
        loadings += entries(large[:, None], 2 * names + sparsity.neighbours, regression, width)
        own = entries(large[:, None], large[None], root, size)
    core = scipy.linalg.block_diag(both @ optimum.covariance @ both.T, given.covariance.corner)
    return EffectCovariance(core, loadings, own)
