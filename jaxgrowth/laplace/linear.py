"""Dense linear algebra that is quick on tiny matrices. It takes leading axes in NumPy, and `vmap` in JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve

from jaxgrowth.arrays import Array, diagonal, matvec, namespace, total

_TINY = 6


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that it has no derivatives, and under `vmap` takes one matrix at a time on a CPU.

    jaxlib's batched LAPACK calls wait on the thread pool that they run in, so they deadlock when as many run
    at once as there are cores.
    """
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def batched(size: int, mapped: list[bool], *arrays: Array) -> tuple:
        pairs = zip(arrays, mapped, strict=True)
        whole = [array if own else jnp.broadcast_to(array, (size, *array.shape)) for array, own in pairs]
        result = jax.lax.platform_dependent(
            *whole, cpu=lambda *each: jax.lax.map(lambda own: wrapped(*own), each), default=jax.vmap(function)
        )
        return result, jax.tree.map(lambda _: True, result)

    return lambda *arrays: wrapped(*jax.lax.stop_gradient(arrays))


_cholesky = _in_turn(lambda matrix: jnp.linalg.cholesky(matrix, symmetrize_input=False))
_solve_factored = _in_turn(lambda factor, right: cho_solve((factor, True), right))
_eigh = _in_turn(lambda matrix: tuple(jnp.linalg.eigh(matrix)))


def cholesky(matrix: Array) -> Array:
    """The lower factor. It is NaN unless the matrix is positive definite."""
    if namespace(matrix) is jnp:
        return _cholesky(matrix)
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # NumPy does not say which matrix of a stack it was.
        return np.full_like(matrix, np.nan) if matrix.ndim == 2 else np.array(list(map(cholesky, matrix)))


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The rising eigenvalues, and the eigenvectors, of a finite matrix's symmetric part."""
    return _eigh(matrix) if namespace(matrix) is jnp else np.linalg.eigh((matrix + matrix.mT) / 2)


def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a positive definite matrix and its log determinant, without derivatives. Else, NaN."""
    xp, size = namespace(matrix), matrix.shape[-1]
    if not size:
        return matrix, xp.zeros(matrix.shape[:-2], matrix.dtype)
    if matrix.ndim > 2 and size <= _TINY < len(matrix) / 8:
        inverse, log_determinant = eliminate(
            matrix.T.copy(), np.broadcast_to(np.eye(size)[..., None], matrix.T.shape)
        )
        return inverse.T, log_determinant
    factor = cholesky(matrix)
    log_determinant = 2 * xp.log(diagonal(factor)).sum(axis=-1)
    if xp is jnp:
        return _solve_factored(factor, jnp.eye(size)), log_determinant
    # NumPy has no triangular solver, and SciPy's takes longer to import than most fits take.
    proper = np.isfinite(log_determinant)[..., None, None]
    try:
        if proper.all():
            return np.linalg.inv(matrix), log_determinant
        return np.where(
            proper, np.linalg.inv(np.where(proper, matrix, np.eye(size))), np.nan
        ), log_determinant
    except np.linalg.LinAlgError:
        inverses = np.nan if matrix.ndim == 2 else [invert(own)[0] for own in matrix]
        return np.zeros_like(matrix) + inverses, log_determinant


@jax.custom_jvp
def _known_inverse(matrix: Array, inverse: Array) -> Array:
    return inverse


@_known_inverse.defjvp
def _inverse_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    inverse = _known_inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


@jax.custom_jvp
def known_log_determinant(matrix: Array, inverse: Array, value: Array) -> Array:
    """`value`, with the derivatives of a symmetric matrix's log determinant, to any order."""
    return value


@known_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # The inverse, which the mode's derivative needs anyway, is cheaper than differentiating the Cholesky.
    return known_log_determinant(*primals), jnp.sum(_known_inverse(*primals[:2]) * tangents[0])


def solve_positive(matrix: Array, right: Array) -> Array:
    """The solution, which is NaN unless `matrix` is positive definite. In NumPy, `right` is a vector."""
    if namespace(matrix, right) is np:
        return matvec(invert(matrix)[0], right)
    if 0 < len(matrix) <= _TINY:
        return eliminate(matrix, right.reshape(len(matrix), -1))[0].reshape(right.shape)
    return _solve_factored(_cholesky(matrix), right)


def eliminate(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve small positive definite systems in plain arithmetic, and give their log determinants too.

    `matrix` is [n, n, ...] and `right` is [n, m, ...], with a system for each entry of the trailing axes.
    """
    xp, size = namespace(matrix, right), len(matrix)
    table, pivots = xp.concatenate([matrix, right], axis=1), []
    for i, own in enumerate(np.eye(size, dtype=bool).reshape(size, size, *[1] * (matrix.ndim - 1))):
        pivots.append(xp.where(table[i, 0] > 0, table[i, 0], np.nan))
        row = table[i, 1:] / pivots[-1][None]  # The column that is eliminated is dropped.
        table = xp.where(own, row[None], table[:, 1:] - table[:, :1] * row[None])
    return table, total(map(xp.log, pivots))


def product(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector`. In JAX a tiny one is written out, so that XLA fuses it with its neighbours."""
    if namespace(matrix, vector) is np or not 0 < len(vector) <= _TINY:
        return matvec(matrix, vector)
    return total(matrix[:, i] * vector[i] for i in range(len(vector)))
