"""The Laplace approximation to the marginal likelihood."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from jaxgrowth.laplace.implicit import implicit_mode
from jaxgrowth.laplace.joint import Joint, Latent, Params, Scalar
from jaxgrowth.laplace.newton import MAX_STEPS, find_mode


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
    start = joint.initial() if start is None else start
    return integrate(joint, jnp.asarray(params, dtype=float), start, MAX_STEPS)[0]


def integrate(
    joint: Joint, params: Params, start: Latent, steps: ArrayLike, near: ArrayLike = False
) -> tuple[Marginal, Bool[Array, ""]]:
    """The same with the `steps` and `near` of `find_mode`, and whether the steps ran out."""
    if start.size == 0:
        value = joint.log_density(params, start)
        ok = jnp.isfinite(value)
        return Marginal(jnp.where(ok, value, -jnp.inf), start, start, ok), jnp.array(False)

    arrays, rest = eqx.partition((joint, params, start), eqx.is_inexact_array)
    still_joint, still_params, start = eqx.combine(jax.lax.stop_gradient(arrays), rest)
    # The second stop covers values that a user's density closes over.
    mode, found, cut = jax.lax.stop_gradient(find_mode(still_joint, still_params, start, steps, near))
    inverse: Any = jax.lax.stop_gradient(still_joint.expand(still_params, mode).precision).invert()

    mode = implicit_mode(joint, params, mode, inverse.times)
    peak = joint.expand(params, mode)
    log_determinant = peak.precision.log_determinant(inverse)
    value = peak.value + 0.5 * (mode.size * math.log(2 * math.pi) - log_determinant)
    ok = found & jnp.isfinite(value)
    return Marginal(jnp.where(ok, value, -jnp.inf), mode, jnp.sqrt(inverse.diagonal()), ok), cut
