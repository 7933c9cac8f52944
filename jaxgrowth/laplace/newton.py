"""The inner problem: the mode of the latent variables, by damped Newton steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar

MAX_STEPS = 200
_SHORT = 0.1  # a step's squared length, in conditional SDs


class _Search(NamedTuple):
    latent: Latent  # the best point so far
    value: Scalar
    step: Latent  # what to try next, from there
    converged: Bool[Array, ""]
    stuck: Bool[Array, ""]
    evaluations: Int[Array, ""]


def find_mode(
    joint: Joint, params: Params, start: Latent, steps: ArrayLike, near: ArrayLike = False
) -> tuple[Latent, Bool[Array, ""], Bool[Array, ""]]:
    """The mode, whether it was found, and whether the `steps` ran out. Not differentiable: see `implicit`.

    A step that lowers the density, or leaves its domain, is shortened. If `start` itself is outside the
    domain, the search begins again from `joint.initial()`. If `start` is `near`, the mode of almost the same
    parameters, one short step is enough: its error is of the second order in their difference.
    """
    eps = float(jnp.finfo(start.dtype).eps)

    def advance(search: _Search) -> _Search:
        trial = search.latent + search.step
        here = joint.expand(params, trial)
        step, damped = _newton_step(here)
        gain = step @ here.gradient
        # The density is a long sum: a fall within its rounding error must not block the last steps.
        rounding = eps * jnp.abs(here.value)
        slack = 100 * rounding + eps**0.5
        accept = jnp.isfinite(here.value + gain) & (here.value >= search.value - slack)
        # The step is still taken, which squares the remaining error.
        settled = accept & ((gain < eps ** (2 / 3) + rounding) | (near & (gain < _SHORT) & ~damped))
        nowhere = jnp.isneginf(search.value)
        return _Search(
            latent=jnp.where(accept, trial, jnp.where(nowhere, joint.initial(), search.latent)),
            value=jnp.where(accept, here.value, search.value),
            step=jnp.where(accept, step, 0.3 * search.step),
            converged=settled & ~damped,
            stuck=(settled & damped) | (nowhere & ~accept & (search.evaluations > 0)),
            evaluations=search.evaluations + 1,
        )

    no = jnp.array(False)
    found = jax.lax.while_loop(
        lambda search: ~search.converged & ~search.stuck & (search.evaluations < steps),
        advance,
        _Search(start, jnp.array(-jnp.inf, start.dtype), jnp.zeros_like(start), no, no, jnp.array(0)),
    )
    return found.latent + found.step, found.converged, ~found.converged & ~found.stuck


def _newton_step(here: Expansion) -> tuple[Latent, Bool[Array, ""]]:
    """An uphill step, and whether the precision needed a ridge to be positive definite."""
    finite = jnp.isfinite(here.precision.diagonal().sum() + here.gradient.sum())

    def attempt(carry: tuple[Scalar, Latent]) -> tuple[Scalar, Latent]:
        damping = jnp.where(carry[0] < 0, 0, jnp.maximum(4 * carry[0], 1e-3))
        return damping, here.precision.solve(here.gradient, damping)

    damping, step = jax.lax.while_loop(
        lambda carry: finite & jnp.isnan(carry[1].sum()) & (carry[0] < 1e12),
        attempt,
        (jnp.array(-1, here.gradient.dtype), jnp.full_like(here.gradient, jnp.nan)),
    )
    return step, damping > 0
