"""Fitting the bare curve to pooled points from many candidates at once, by damped Fisher scoring."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrowth.curves.curve import Curve, Known
from jaxgrowth.data.cells import as_sample
from jaxgrowth.families.family import FAMILIES, Family
from jaxgrowth.laplace.linear import solve_positive
from jaxgrowth.model.points import Points

Values = Float[Array, " parameters"]


class Trial(NamedTuple):
    """A curve's link-scale parameters, and what the pooled points say of them."""

    values: Values
    loss: Float[Array, ""]  # minus the log-likelihood at the best spread; inf where it is undefined
    spread: Float[Array, ""]
    score: Values
    information: Float[Array, "parameters parameters"]
    reach: Values  # the change in each that would change the curve by about its own size


def propose(curve: Curve, family: Family, points: Points, fixed: Known, known: Known) -> Any:
    """The curve's candidates on the link scale, with the `known` values put in. In NumPy or in JAX."""
    sample = as_sample(*points, family)
    xp, columns = sample.xp, curve.candidates(sample, curve, fixed).T
    with np.errstate(all="ignore"):
        candidates = xp.stack(
            [
                (link.forward if xp is np else link.jax_forward)(
                    xp.full_like(column, known[name]) if name in known else column
                )
                for name, link, column in zip(curve.parameters, curve.links, columns, strict=True)
            ],
            axis=1,
        )
    # A value outside its link's range, such as a negative t0 on a log link, starts from the middle instead.
    return xp.where(xp.isfinite(candidates), candidates, 0)


@functools.partial(jax.jit, static_argnums=(0, 1))
def refine(
    curve: Curve,
    family: Family,
    points: Points,
    candidates: Float[Array, "candidates parameters"],
    free: Bool[Array, " parameters"],
    steps: int,
) -> Trial:
    """Each candidate after at most `steps` steps in its `free` parameters."""
    return jax.lax.map(lambda start: improve(curve, family, points, start, free, steps)[0], candidates)


def improve(
    curve: Curve, family: Family, points: Points, start: Values, free: Bool[Array, " parameters"], steps: int
) -> tuple[Trial, Bool[Array, ""]]:
    """One candidate, and whether it settled within the steps."""

    def step(carry: tuple[Trial, Array, Array, Array]) -> tuple[Trial, Array, Array, Array]:
        best, damping, taken, _ = carry
        information = jnp.where(free[:, None] & free[None, :], best.information, 0)
        diagonal = jnp.diag(information)
        system = information + jnp.diag(jnp.where(diagonal > 0, damping * diagonal, 1))
        move = solve_positive(system, jnp.where(free, best.score, 0))
        trial = _assess(curve, family, points, best.values + move)
        better = (trial.loss < best.loss) | (taken == 0)
        done = (jnp.abs(trial.loss - best.loss) < 1e-5) | (damping > 1e6) | (better & jnp.isinf(trial.loss))
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, best)
        return best, damping * jnp.where(better, 0.2, 10), taken + 1, done

    # With no score the first step goes nowhere, and assesses the start.
    zeros = jnp.zeros_like(start)
    blank = Trial(start, jnp.array(jnp.inf), jnp.ones(()), zeros, jnp.diag(zeros), zeros)
    first = (blank, jnp.array(1e-2), jnp.array(0), jnp.array(False))
    best, *_, done = jax.lax.while_loop(lambda carry: (carry[2] <= steps) & ~carry[3], step, first)
    return best, done


def loss(curve: Curve, family: Family, points: Points, values: Values) -> Float[Array, ""]:
    """That of a `Trial`, without its derivatives."""
    family, location = _pooled(family), _locate(curve, family, points, values)
    scatter = [_spread(family, points, location)] if family.spread else []
    value = -family.log_density(points.statistics, location, *scatter).sum()
    return jnp.where(jnp.isfinite(value), value, jnp.inf)


def _assess(curve: Curve, family: Family, points: Points, values: Values) -> Trial:
    family, fish = _pooled(family), points.statistics.fish
    jacobian, location = jax.jacfwd(lambda at: (_locate(curve, family, points, at),) * 2, has_aux=True)(
        values
    )
    spread = _spread(family, points, location) if family.spread else jnp.ones(())
    scatter = [spread] if family.spread else []
    value, slope = jax.value_and_grad(lambda at: -family.log_density(points.statistics, at, *scatter).sum())(
        location
    )
    weight, score = fish / (family.variance(location) * spread**2), -slope @ jacobian
    return Trial(
        values,
        jnp.where(jnp.isfinite(value + score.sum()), value, jnp.inf),
        spread,
        score,
        jacobian.T @ (weight[:, None] * jacobian),
        _typical(family, points) / jnp.sqrt(fish @ jacobian**2 / fish.sum()),
    )


def _pooled(family: Family) -> Family:
    """Pooled points keep only means and variances."""
    return FAMILIES["normal"] if family.tails else family


def _locate(curve: Curve, family: Family, points: Points, values: Values) -> Array:
    natural = [link.jax_inverse(value) for link, value in zip(curve.links, values, strict=True)]
    return curve.location(family.scale, *points.inputs, *natural)


def _typical(family: Family, points: Points) -> Array | float:
    fish, mean, _ = points.statistics
    return jnp.sqrt(jnp.sum(fish * mean**2) / fish.sum()) if family.scale == "identity" else 1


def _spread(family: Family, points: Points, location: Array) -> Array:
    # The floor keeps the loss finite for data that lie exactly on the curve.
    squares = points.statistics.squares_about(location) + (1e-9 * _typical(family, points)) ** 2
    return jnp.sqrt(jnp.sum(squares / family.variance(location)) / points.statistics.fish.sum())
