"""From standard normal noise e to the latent variables z, under the normal approximation of `geometry`.

Here W and b are the quadratic and linear terms of the log-likelihood in the effects, which are Lz.
With the precision P = I + L'WL = RR' and U the inverse of R, z = U'(UL'b + e). Every leapfrog step needs this
and its derivative in the SDs.
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxgrowth.arrays import Array


def correlated(loadings: Array, information: Array, linear_term: Array, noise: Array) -> tuple[Array, Array]:
    """z and R, from L, W, b and e."""
    precision = jnp.eye(len(noise)) + loadings.T @ information @ loadings
    root = jnp.linalg.cholesky(precision, symmetrize_input=False)
    return solve_triangular(root.T, solve_triangular(root, linear_term @ loadings, lower=True) + noise), root


def independent(sds: Array, information: Array, linear_term: Array, noise: Array) -> tuple[Array, Array]:
    """z and the log of its Jacobian in e, where L is the diagonal matrix of the `sds`.

    Differentiating a Cholesky factor takes several times as long as finding it. So U is held constant, and
    the first derivatives in the SDs come from terms whose value is zero. If D is the diagonal matrix of the
    changes in their logs, and m is the mean of z, then

        dz = -Dz + 2U'(UDm + Te),

    where T is the upper triangle of UDU' with its diagonal halved. A running sum gives Te without forming T.
    """
    held, eye = jax.lax.stop_gradient(sds), jnp.eye(len(sds))
    change = (sds - held) / jnp.where(held == 0, 1, held)
    root = jnp.linalg.cholesky(eye + jnp.outer(held, held) * information, symmetrize_input=False)
    inverse = solve_triangular(root, eye, lower=True)
    mean, terms = inverse @ (held * linear_term) @ inverse, inverse * jax.lax.stop_gradient(noise)[:, None]
    slopes = inverse * (mean + jax.lax.cumsum(terms, reverse=True) - terms / 2)
    latent = (mean + (noise + 2 * slopes @ change) @ inverse) * (1 - change)
    return latent, (jnp.log(jnp.diag(inverse)) - change * (1 - (inverse**2).sum(axis=0))).sum()
