"""A check of the Laplace approximation against quadrature."""

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from jaxgrowth.laplace.joint import Latent, Params
from jaxgrowth.laplace.predictors import PredictorJoint

_NODES = 61
_REACH = 7  # prior SDs either side of the mode


def laplace_error(joint: PredictorJoint, params: Params, mode: Latent) -> Latent:
    """How far Laplace overstates the log of each latent variable's integral, with the others at their modes.

    With a single term the sum is the error in the log-likelihood; with several it is a guide to it. Each
    variable must belong to one term only, and the result means nothing for those that `joint` mixes.
    """
    width = joint.expand(params, mode).precision.diagonal() ** -0.5
    # Nodes crowd at the peak and thin out into the tails, which may be as wide as the prior.
    limit = jnp.arcsinh(_REACH / width)
    grid = jnp.linspace(-1, 1, _NODES)[:, None] * limit[None, :]
    peak = joint.block_log_density(params, joint.shifts(params, mode))

    def term_change(index: jax.Array, moved: Latent) -> Latent:
        latent = mode.at[index].set(moved[index])
        change = joint.block_log_density(params, joint.shifts(params, latent)) - peak
        return jnp.zeros_like(mode).at[index].add(change)

    def log_height(node: Latent) -> Latent:
        moved = mode + width * jnp.sinh(node)
        data = jax.vmap(term_change, in_axes=(0, None))(jnp.asarray(joint.index), moved).sum(axis=0)
        return jnp.where(jnp.isnan(data), -jnp.inf, data) - 0.5 * (moved**2 - mode**2)

    heights = jax.lax.map(log_height, grid) + jnp.log(jnp.cosh(grid))
    return 0.5 * jnp.log(2 * jnp.pi) - logsumexp(heights, axis=0) - jnp.log(2 * limit / (_NODES - 1))
