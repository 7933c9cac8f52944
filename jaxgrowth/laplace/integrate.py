"""The Laplace approximation to the marginal likelihood."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from jaxgrowth.laplace.implicit import implicit_mode, invert, log_determinant
from jaxgrowth.laplace.joint import Joint, Latent, Scalar
from jaxgrowth.laplace.newton import find_mode


class Marginal(NamedTuple):
    """The latent variables integrated out, at one value of the parameters.

    `log_likelihood` and `mode` are differentiable to any order. `mode_sd`, the conditional SD of each latent
    variable, carries no derivative. Where no mode was found, `ok` is false and `log_likelihood` is -inf.
    """

    log_likelihood: Scalar
    mode: Latent
    mode_sd: Latent
    ok: Bool[Array, ""]


def marginal(joint: Joint, params: ArrayLike, start: Latent | None = None) -> Marginal:
    """log p(data | params) ~ log p(data, mode | params) + q/2 log(2 pi) - 1/2 log det H.

    H is the observed precision of the q latent variables at their mode. The search for the mode begins at
    `start`, which is best set to the mode at nearby parameters.
    """
    params = jnp.asarray(params, dtype=float)
    start = joint.initial() if start is None else start
    if start.size == 0:
        value = joint.log_density(params, start)
        ok = jnp.isfinite(value)
        return Marginal(jnp.where(ok, value, -jnp.inf), start, start, ok)

    arrays, rest = eqx.partition((joint, params, start), eqx.is_inexact_array)
    still_joint, still_params, start = eqx.combine(jax.lax.stop_gradient(arrays), rest)
    # The second stop covers values that a user's density closes over.
    mode, found = jax.lax.stop_gradient(find_mode(still_joint, still_params, start))
    covariance = invert(jax.lax.stop_gradient(still_joint.expand(still_params, mode).precision))

    mode = implicit_mode(joint, params, mode, covariance)
    peak = joint.expand(params, mode)
    value = peak.value + 0.5 * (mode.size * math.log(2 * math.pi) - log_determinant(peak.precision))
    ok = found & jnp.isfinite(value)
    return Marginal(jnp.where(ok, value, -jnp.inf), mode, jnp.sqrt(jnp.diag(covariance)), ok)
