"""Derivatives of the mode, without differentiating any iteration."""

from collections.abc import Callable

import jax

from jaxgrowth.laplace.joint import Joint, Latent, Params


def implicit_mode(
    joint: Joint, params: Params, mode: Latent, covariance: Callable[[Latent], Latent]
) -> Latent:
    """`mode` as a function of `params` and the data, differentiable to any order.

    The gradient g is zero at the mode, so d mode = covariance(dg), which solves with the precision
    there.
    """

    def solve(hessian_product: Callable[[Latent], Latent], right: Latent) -> Latent:
        return jax.lax.custom_linear_solve(
            hessian_product, right, lambda _, vector: -covariance(vector), symmetric=True
        )

    return jax.lax.custom_root(lambda latent: joint.gradient(params, latent), mode, lambda _, at: at, solve)
