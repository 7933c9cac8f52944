"""Functions of temperature, from which a life cycle is put together. Any JAX function may stand for one."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.errors import ModelError, is_number


def as_number(value: Any) -> Any:
    """A float, which JAX can differentiate. One that is being traced stays as it is."""
    if isinstance(value, jax.core.Tracer):
        return value
    plain: Any = value.item() if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 else value
    if not (is_number(plain) and -1e305 < plain < 1e305):
        raise ModelError(f"A life cycle needs a finite number here, not {value!r}.")
    return float(plain)


def number(**options: Any) -> Any:
    return eqx.field(converter=as_number, **options)


def as_part(value: Any) -> Callable[..., Array]:
    """A pytree, so that the whole life cycle passes through `jit`, `vmap` and `grad`."""
    if not callable(value):
        return Constant(value)
    return jax.tree_util.Partial(value) if jax.tree_util.all_leaves([value]) else value


class Constant(eqx.Module):
    value: Any = number()

    def __call__(self, *_: ArrayLike) -> Array:
        return jnp.asarray(self.value, dtype=float)


class Logistic(eqx.Module):
    """top / (1 + exp(-(T - midpoint) / width))"""

    top: Any = number()
    midpoint: Any = number()
    width: Any = number()

    def __call__(self, temperature: ArrayLike) -> Array:
        return self.top * jax.nn.sigmoid(jnp.subtract(temperature, self.midpoint) / self.width)


class Quadratic(eqx.Module):
    """max(0, peak (1 - ((T - optimum) / reach)^2))"""

    peak: Any = number()
    optimum: Any = number()
    reach: Any = number()

    def __call__(self, temperature: ArrayLike) -> Array:
        return self.peak * jnp.maximum(0, 1 - (jnp.subtract(temperature, self.optimum) / self.reach) ** 2)


class LogPower(eqx.Module):
    """exp(scale T^power), for T above zero."""

    scale: Any = number()
    power: Any = number()

    def __call__(self, temperature: ArrayLike) -> Array:
        return jnp.exp(self.scale * jnp.power(temperature, self.power))


def _as_series(values: Any) -> np.ndarray:
    if isinstance(values, str) or np.ndim(np.array(values, dtype=object)) != 1:
        raise ModelError(f"A list of numbers is needed here, not {values!r}.")
    return np.array([as_number(value) for value in values])


class Interpolated(eqx.Module):
    """Straight lines between measured values, and level beyond them."""

    temperatures: Any = eqx.field(converter=_as_series)
    values: Any = eqx.field(converter=_as_series)

    def __check_init__(self) -> None:
        if not 0 < len(self.values) == len(self.temperatures) or np.any(np.diff(self.temperatures) <= 0):
            raise ModelError("Interpolated takes temperatures in rising order, and a value for each.")

    def __call__(self, temperature: ArrayLike) -> Array:
        return jnp.interp(temperature, self.temperatures, self.values)


class PowerMortality(eqx.Module):
    """The rate per day, a exp(warming T) m1 length^m2."""

    m1: Any = number()
    m2: Any = number()
    a: Any = number(default=1.0)
    warming: Any = number(default=0.0)

    def __call__(self, length: ArrayLike, temperature: ArrayLike) -> Array:
        return self.a * self.m1 * jnp.exp(self.warming * temperature + self.m2 * jnp.log(length))
