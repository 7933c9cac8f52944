"""Derivatives of the mode and of the determinant, without differentiating any iteration."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jaxgrowth.laplace.joint import Joint, Latent, Params, Scalar

Square = Float[Array, "latent latent"]


def invert(precision: Square) -> Square:
    """The inverse of a positive definite matrix; NaN for any other."""
    return cho_solve((jnp.linalg.cholesky(precision), True), jnp.eye(len(precision)))


def implicit_mode(joint: Joint, params: Params, mode: Latent, covariance: Square) -> Latent:
    """`mode` as a function of `params` and the data, differentiable to any order.

    The gradient g is zero at the mode, so d mode = covariance @ dg, where `covariance` inverts the precision
    there.
    """

    def solve(hessian_product: Callable[[Latent], Latent], right: Latent) -> Latent:
        return jax.lax.custom_linear_solve(
            hessian_product, right, lambda _, vector: -covariance @ vector, symmetric=True
        )

    return jax.lax.custom_root(lambda latent: joint.gradient(params, latent), mode, lambda _, at: at, solve)


@jax.custom_jvp
def log_determinant(precision: Square) -> Scalar:
    """log det of a positive definite matrix; NaN for any other."""
    return 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(precision))).sum()


@log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Scalar, Scalar]:
    # One inverse, which the mode's derivative needs anyway, is cheaper than differentiating the Cholesky.
    return log_determinant(primals[0]), jnp.sum(invert(primals[0]) * tangents[0])
