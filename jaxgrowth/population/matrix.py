"""The projection matrix of some stages, with its growth rate and eigenvectors.

A stage of tau steps with survival sigma per step passes on a share gamma that depends on lambda. At the fixed
point, G / (lambda - P) is (sigma / lambda)^tau, so the eigenproblem collapses to one equation,

    lambda - sigma_adult = births (1 + lambda) lambda^-T product(survival),

where T and the product are over the immature stages. It has one root, which is sigma_adult if nothing is born
or reaches maturity. So no eigensolver is needed, and a reducible matrix is no special case.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrowth.curves.smooth import expm1_ratio

_NEWTON_STEPS = 16


class Rates(NamedTuple):
    """A life cycle at a temperature. The stages run from the embryo to the adult."""

    growth_rate: Float[Array, "..."]  # lambda, per step
    days: Float[Array, "... stages"]
    survival: Float[Array, "... stages"]  # through the whole stage
    matrix: Float[Array, "... stages stages"]
    stable_distribution: Float[Array, "... stages"]  # sums to one
    reproductive_value: Float[Array, "... stages"]  # an adult's is one


def solve(days: Array, hazards: Array, hatching: Array, eggs: Array, step: float) -> Rates:
    """`hazards` are those of the stages after the embryo, and `eggs` are per adult in a step."""
    hatches, tau = hatching > 0, jnp.maximum(days / step, 1)
    log_survival = jnp.append(jnp.log(jnp.where(hatches, hatching, 1)), -hazards)
    log_sigma, present = log_survival / tau, jnp.ones(len(days)).at[0].set(hatches * 1.0)
    sigma, breeding = jnp.exp(log_sigma) * present, hatches & (eggs > 0)
    log_births = jnp.log(jnp.where(breeding, eggs, 1)) + log_sigma[0] / 2
    rate = _growth_rate(log_births + log_survival[:-1].sum(), tau[:-1].sum(), sigma[-1], breeding)

    ratio = log_sigma[:-1] - jnp.log(rate)
    # Written in minus the ratio's size, these neither overflow nor are 0/0 where sigma is lambda.
    down, over = jnp.where(ratio > 0, -ratio, ratio), tau[:-1] - 1
    spread = tau[:-1] * expm1_ratio(tau[:-1] * down) / expm1_ratio(down)
    gamma = jnp.append(jnp.exp(over * jnp.where(ratio > 0, 0, ratio)) / spread, 0)
    stay, move, births = sigma * (1 - gamma), sigma * gamma, jnp.where(breeding, jnp.exp(log_births), 0)
    matrix = jnp.diag(stay) + jnp.diag(move[:-1], -1)
    matrix = matrix.at[0, -2:].add(births * jnp.array([move[-2], 1 + stay[-1]]))

    through = tau[:-1] * ratio
    immature = jnp.cumsum(through) - through + jnp.log(spread / rate) + over * jnp.where(ratio > 0, ratio, 0)
    stable = jax.nn.softmax(jnp.append(immature, -log_births - jnp.log1p(rate)))
    value = jnp.exp(jnp.cumsum(through[::-1])[::-1]) * (1 + rate) / (1 + sigma[-1]) * present[:-1]
    stable = jnp.where(breeding, stable, jnp.eye(len(days))[-1])
    return Rates(rate, days, jnp.exp(log_survival) * present, matrix, stable, jnp.append(value, 1))


def _growth_rate(log_recruits: Array, delay: Array, adult: Array, breeding: Array) -> Array:
    """Lambda, as the root of the module's equation. Its derivatives are implicit."""

    def log_gain(gain: Array) -> Array:
        return log_recruits + jnp.log1p(adult + gain) - delay * jnp.log(adult + gain)

    def newton(_: int, u: Array) -> Array:
        value, slope = jax.jvp(lambda at: log_gain(jnp.exp(at)) - at, (u,), (jnp.ones_like(u),))
        return u - value / slope

    def search(_: object, zero: Array) -> Array:
        # In the log of the gain, the equation falls with a slope of at least 1. This start is above its root.
        above = jnp.maximum((log_recruits + jnp.log(3)) / delay, zero)
        return jnp.where(breeding, jnp.exp(jax.lax.fori_loop(0, _NEWTON_STEPS, newton, above)), 0)

    def residual(gain: Array) -> Array:
        return gain - jnp.exp(jnp.where(breeding, log_gain(gain), -jnp.inf))

    gain = jax.lax.custom_root(residual, jnp.zeros_like(adult), search, lambda g, y: y / g(jnp.ones_like(y)))
    return adult + gain
