"""Linear algebra that is safe under `vmap`, and quick on tiny matrices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

Scalar = Float[Array, ""]
Square = Float[Array, "n n"]
_TINY = 6


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, without derivatives. Under `vmap`, a CPU takes its matrices one after another.

    jaxlib's batched LAPACK calls wait on the thread pool that they run in. As many at once as there are cores
    wait for ever.
    """
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def batched(size: int, mapped: list[bool], *arrays: Array) -> tuple:
        whole = [
            a if m else jnp.broadcast_to(a, (size, *a.shape)) for a, m in zip(arrays, mapped, strict=True)
        ]
        result = jax.lax.platform_dependent(
            *whole, cpu=lambda *each: jax.lax.map(lambda own: wrapped(*own), each), default=jax.vmap(function)
        )
        return result, jax.tree.map(lambda _: True, result)

    return lambda *arrays: wrapped(*jax.lax.stop_gradient(arrays))


# The factor is NaN unless the matrix is positive definite, and so is all that comes from it.
cholesky = _in_turn(lambda matrix: jnp.linalg.cholesky(matrix, symmetrize_input=False))
solve_factored = _in_turn(lambda factor, right: cho_solve((factor, True), right))
eigh = _in_turn(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
_invert_lower = _in_turn(lambda matrix: solve_triangular(matrix, jnp.eye(len(matrix)), lower=True))


def invert(matrix: Square) -> tuple[Square, Scalar]:
    """The inverse of a positive definite matrix and its log determinant, without derivatives."""
    factor = cholesky(matrix)
    return solve_factored(factor, jnp.eye(len(matrix))), 2 * jnp.log(jnp.diag(factor)).sum()


def invert_lower(matrix: Square) -> Square:
    return _known_inverse(matrix, _invert_lower(matrix))


@jax.custom_jvp
def _known_inverse(matrix: Square, inverse: Square) -> Square:
    return inverse


@_known_inverse.defjvp
def _inverse_jvp(primals: tuple[Square, Square], tangents: tuple[Square, Square]) -> tuple[Square, Square]:
    inverse = _known_inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


@jax.custom_jvp
def known_log_determinant(matrix: Square, inverse: Square, value: Scalar) -> Scalar:
    """`value`, with the derivatives of a symmetric matrix's log determinant, to any order."""
    return value


@known_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Scalar, Scalar]:
    # The inverse, which the mode's derivative needs anyway, is cheaper than differentiating the Cholesky.
    return known_log_determinant(*primals), jnp.sum(_known_inverse(*primals[:2]) * tangents[0])


def solve_positive(matrix: Square, right: Float[Array, "n ..."]) -> Array:
    """NaN unless `matrix` is positive definite. A tiny one is eliminated in plain arithmetic."""
    size = len(matrix)
    if size > _TINY:
        return solve_factored(cholesky(matrix), right)
    table = jnp.hstack([matrix, right.reshape(size, -1)])
    for i in range(size):
        row = table[i] / jnp.where(table[i, i] > 0, table[i, i], jnp.nan)
        table = jnp.where(jnp.arange(size)[:, None] == i, row[None], table - table[:, i, None] * row[None])
    return table[:, size:].reshape(right.shape)


def product(matrix: Any, vector: Float[Array, " n"]) -> Array:
    """`matrix @ vector`. A tiny one is written out, so that XLA fuses it with its neighbours."""
    if not 0 < len(vector) <= _TINY:
        return matrix @ vector
    return functools.reduce(jnp.add, (matrix[:, i] * vector[i] for i in range(len(vector))))
