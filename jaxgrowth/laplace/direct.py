"""Maximising a function of a few variables, none of them latent, by Newton's method with a ridge."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxgrowth.laplace.curvature import FLAT
from jaxgrowth.laplace.descent import tolerance
from jaxgrowth.laplace.joint import Params, Scalar
from jaxgrowth.laplace.linear import solve_positive
from jaxgrowth.laplace.minimise import Status
from jaxgrowth.laplace.solve import Solution


class _Search(NamedTuple):
    x: Params  # the best so far
    value: Scalar
    gradient: Params
    precision: Float[Array, "params params"]
    step: Params
    ridge: Scalar
    distance: Scalar  # to the optimum in standard errors; NaN where a ridge hides it
    evaluations: Int[Array, ""]


def maximise_directly(
    function: Callable[[Params], Scalar],
    hold: Bool[Array | np.ndarray, " params"],
    max_evaluations: ArrayLike,
) -> Solution:
    """From zero, in coordinates of order one. Anything but a proper optimum is `NOT_CONVERGED`.

    A step has no inner loop, so under `vmap` a hard case slows no other. The tests are those of `minimise`.
    """

    def first_order(x: Params) -> tuple[Params, tuple[Scalar, Params]]:
        # A quadratic penalty on each held coordinate keeps the Hessian from being singular along it.
        penalised = jax.value_and_grad(lambda x: function(x * ~hold) - 0.5 * jnp.sum((x * hold) ** 2))
        value, gradient = penalised(x)
        return gradient, (value, gradient)

    def advance(last: _Search) -> _Search:
        x = last.x + last.step
        hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(x)
        noise = 100 * float(jnp.finfo(x.dtype).eps) * (1 + jnp.abs(value))
        better = jnp.isfinite(value + hessian.sum()) & (value > last.value - noise) & jnp.any(x != last.x)
        better |= last.evaluations == 0
        pairs = zip((x, value, gradient, -hessian), last, strict=False)
        x, value, gradient, precision = (jnp.where(better, new, old) for new, old in pairs)
        ridge = jnp.where(better, last.ridge / 30 * (last.ridge > 1e-2), jnp.maximum(10 * last.ridge, 1e-2))
        step = solve_positive(precision + ridge * jnp.diag(jnp.abs(jnp.diag(precision)) + FLAT), gradient)
        distance = jnp.where(ridge == 0, jnp.sqrt(jnp.sum(step * gradient)), jnp.nan)
        step = jnp.where(jnp.isfinite(distance) | (ridge > 0), step, 0)
        step = jnp.nan_to_num(step / jnp.maximum(1, jnp.abs(step).max()))
        return _Search(x, value, gradient, precision, step, ridge, distance, last.evaluations + 1)

    zeros, zero = jnp.zeros(len(hold)), jnp.zeros(())
    found = jax.lax.while_loop(
        lambda search: ~(search.distance < tolerance(zeros)) & (search.evaluations < max_evaluations),
        advance,
        _Search(zeros, zero, zeros, jnp.diag(zeros), zeros, zero, zero + jnp.inf, jnp.array(0)),
    )
    covariance = solve_positive(found.precision, jnp.diag(~hold * 1.0))
    proper = (found.distance < tolerance(zeros)) & (jnp.trace(covariance) < 1 / FLAT)
    status = jnp.where(proper, Status.CONVERGED.value, Status.NOT_CONVERGED.value)
    empty = zeros[:0]
    return Solution(found.x, covariance, found.value, empty, empty, status, found.distance, found.evaluations)
