"""Ratios that are 0/0 at zero, with every derivative finite there."""

import math

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

_NEAR = 0.02
_POWERS = range(9, -1, -1)


def expm1_ratio(x: ArrayLike) -> Array:
    """(exp(x) - 1) / x."""
    near, small, large = _split(x)
    series = _series([1 / math.factorial(k + 1) for k in _POWERS], small)
    return jnp.where(near, series, jnp.expm1(large) / large)


def log1p_ratio(x: ArrayLike) -> Array:
    """log(1 + x) / x."""
    near, small, large = _split(x)
    return jnp.where(near, _series([(-1) ** k / (k + 1) for k in _POWERS], small), jnp.log1p(large) / large)


def _split(x: ArrayLike) -> tuple[Array, Array, Array]:
    """Each branch gets a harmless value where the other applies, so that no NaN reaches a derivative."""
    near = jnp.abs(x) < _NEAR
    return near, jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)


def _series(coefficients: list[float], x: Array) -> Array:
    total = jnp.zeros_like(x)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
