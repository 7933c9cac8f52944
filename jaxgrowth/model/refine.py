"""Fitting the bare curve to pooled points from many candidates at once, by damped Fisher scoring."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxgrowth.curves.curve import Curve
from jaxgrowth.families import Family, Statistics

Values = Float[Array, " parameters"]


class Trial(NamedTuple):
    """A curve's link-scale parameters, and what the pooled points say of them."""

    values: Values
    loss: Float[Array, ""]  # minus the log-likelihood at the best spread; inf where it is undefined
    spread: Float[Array, ""]
    score: Values
    information: Float[Array, "parameters parameters"]
    reach: Values  # the change in each that would change the curve by about its own size


@functools.partial(jax.jit, static_argnums=(0, 1))
def refine(
    curve: Curve,
    family: Family,
    inputs: tuple[Float[Array, " points"], ...],
    points: Statistics,
    candidates: Float[Array, "candidates parameters"],
    free: Bool[Array, " parameters"],
    steps: int,
) -> Trial:
    """Each candidate after at most `steps` steps in its `free` parameters."""
    n = points.fish.sum()
    typical = jnp.sqrt(points.fish @ points.mean**2 / n) if family.scale == "identity" else 1

    def locate(values: Values) -> tuple[Array, Array]:
        natural = [link.jax_inverse(value) for link, value in zip(curve.links, values, strict=True)]
        location = curve.location(family.scale, *inputs, *natural)
        return location, location

    def assess(values: Values) -> Trial:
        jacobian, location = jax.jacfwd(locate, has_aux=True)(values)
        variance, spread = family.variance(location), jnp.ones(())
        if family.spread:
            # The floor keeps the loss finite for data that lie exactly on the curve.
            spread = jnp.sqrt(
                jnp.sum((points.squares_about(location) + (1e-9 * typical) ** 2) / variance) / n
            )
        scatter = [spread] if family.spread else []
        loss, slope = jax.value_and_grad(lambda at: -family.log_density(points, at, *scatter).sum())(location)
        weight = points.fish / (variance * spread**2)
        score = -slope @ jacobian
        return Trial(
            values,
            jnp.where(jnp.isfinite(loss + score.sum()), loss, jnp.inf),
            spread,
            score,
            jacobian.T @ (weight[:, None] * jacobian),
            typical / jnp.sqrt(points.fish @ jacobian**2 / n),
        )

    def improve(start: Values) -> Trial:
        def step(carry: tuple[Trial, Array, Array, Array]) -> tuple[Trial, Array, Array, Array]:
            best, damping, taken, _ = carry
            information = jnp.where(free[:, None] & free[None, :], best.information, 0)
            diagonal = jnp.diag(information)
            system = information + jnp.diag(jnp.where(diagonal > 0, damping * diagonal, 1))
            factor = jnp.linalg.cholesky(system, symmetrize_input=False)
            move = jax.scipy.linalg.cho_solve((factor, True), jnp.where(free, best.score, 0))
            trial = assess(best.values + move)
            better = (trial.loss < best.loss) | (taken == 0)
            done = (
                (jnp.abs(trial.loss - best.loss) < 1e-5) | (damping > 1e6) | (better & jnp.isinf(trial.loss))
            )
            best = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, best)
            return best, damping * jnp.where(better, 0.2, 10), taken + 1, done

        # With no score the first step goes nowhere, and assesses the start.
        zeros = jnp.zeros_like(start)
        blank = Trial(start, jnp.array(jnp.inf), jnp.ones(()), zeros, jnp.diag(zeros), zeros)
        first = (blank, jnp.array(1e-2), jnp.array(0), jnp.array(False))
        return jax.lax.while_loop(lambda carry: (carry[2] <= steps) & ~carry[3], step, first)[0]

    return jax.lax.map(improve, candidates)
