"""The Laplace approximation to the marginal likelihood."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from jaxgrowth.laplace.joint import Joint, Latent, Params, Scalar
from jaxgrowth.laplace.newton import MAX_STEPS, find_mode
from jaxgrowth.laplace.probing import probe, verify


class Marginal(NamedTuple):
    """The latent variables integrated out, at one value of the parameters.

    `log_likelihood` and `mode` are differentiable to any order. `mode_sd`, the conditional SD of each latent
    variable, carries no derivative. Where no mode was found, `ok` is false and `log_likelihood` is -inf.
    That is also so for a `ChainJoint` whose function is not a chain, where tracing prevents an error.
    """

    log_likelihood: Scalar
    mode: Latent
    mode_sd: Latent
    ok: Bool[Array, ""]


def marginal(joint: Joint, params: ArrayLike, start: Any = None) -> Marginal:
    """log p(data | params) ~ log p(data, mode | params) + q/2 log(2 pi) - 1/2 log det H.

    H is the observed precision of the q latent variables at their mode. The search for the mode begins at
    `start`, which is best set to the mode at nearby parameters.
    """
    start = joint.initial() if start is None else joint._flatten(start)
    broken = probe(joint, params)
    params = jnp.asarray(params, dtype=float)
    result = integrate(joint, params, start, MAX_STEPS)[0]
    if (broken := broken | verify(joint, params, result.mode, result.mode_sd)) is not False:
        result = _invalidate_if(broken, result)
    return result._replace(mode=joint._unflatten(result.mode), mode_sd=joint._unflatten(result.mode_sd))


def _invalidate_if(broken: Bool[Array, ""], result: Marginal) -> Marginal:
    """Where a density breaks its structure, nothing may pass for an answer, not even a derivative of zero.

    `where` alone would give a gradient of zero. Multiplying by NaN inside it makes reverse-mode derivatives
    NaN, and multiplying by infinity outside it does the same for forward mode.
    """
    inner, outer = jnp.where(broken, jnp.nan, 1), jnp.where(broken, jnp.inf, 1)
    value = outer * jnp.where(broken, -jnp.inf, inner * result.log_likelihood)
    return Marginal(value, inner * result.mode, inner * result.mode_sd, result.ok & ~broken)


def integrate(
    joint: Joint, params: Params, start: Latent, steps: ArrayLike, slack: ArrayLike = 0.0
) -> tuple[Marginal, Bool[Array, ""]]:
    """The same with the `steps` and `slack` of `find_mode`, and whether the steps ran out.

    Here the latent variables are always a flat vector, and the joint's structure is taken on trust.
    """
    if start.size == 0:
        value = joint.log_density(params, start)
        ok = jnp.isfinite(value)
        return Marginal(jnp.where(ok, value, -jnp.inf), start, start, ok), jnp.array(False)

    still_joint, still_params, start = jax.tree.map(
        lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf,
        (joint, params, start),
    )
    expand = functools.partial(still_joint.expand, still_params)
    # Stopping the gradient again covers any values that a user's density closes over.
    mode, found, cut = jax.lax.stop_gradient(find_mode(expand, still_joint.initial(), start, steps, slack))
    inverse: Any = jax.lax.stop_gradient(expand(mode).precision).inverse

    mode = _implicit_mode(joint, params, mode, inverse.times)
    at_mode = joint.expand(params, mode)
    log_determinant = at_mode.precision.log_determinant(inverse)
    value = at_mode.value + 0.5 * (mode.size * math.log(2 * math.pi) - log_determinant)
    ok = found & jnp.isfinite(value)
    return Marginal(jnp.where(ok, value, -jnp.inf), mode, jnp.sqrt(inverse.diagonal()), ok), cut


def _implicit_mode(
    joint: Joint, params: Params, mode: Latent, covariance: Callable[[Latent], Latent]
) -> Latent:
    """`mode` as a function of `params` and the data, differentiable to any order.

    The gradient g is zero at the mode, so d mode = covariance(dg), which solves with the precision there.
    """

    def solve(hessian_product: Callable[[Latent], Latent], right: Latent) -> Latent:
        return jax.lax.custom_linear_solve(
            hessian_product, right, lambda _, vector: -covariance(vector), symmetric=True
        )

    return jax.lax.custom_root(lambda latent: joint.gradient(params, latent), mode, lambda _, at: at, solve)
