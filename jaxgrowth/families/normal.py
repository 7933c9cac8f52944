"""Normal errors: additive, multiplicative, or with a constant coefficient of variation."""

import math

import jax
import jax.numpy as jnp

from jaxgrowth.arrays import Array, keep_whole, namespace, special
from jaxgrowth.families.family import Family
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.links import IDENTITY, LOG

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def _log_cdf(z: Array) -> Array:
    """JAX's `log_ndtr` takes three logs and two error functions of every entry. This takes one of each."""
    tail = jax.lax.erfc(abs(z) * math.sqrt(0.5)) / 2
    # Before the lower tail underflows, its asymptotic series takes over. Far up, log(1 - tail) is -tail.
    low, high = z < (-30 if z.dtype == float else -10), z > 8
    w = 1 / jnp.where(low, z**2, 1)
    series = jnp.sqrt(w) * (1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w)))))
    logged = jnp.log(jnp.where(low, series, jnp.where(z > 0, 1 - tail, tail)))
    return jnp.where(high, -tail, logged - jnp.where(low, z**2 / 2 + LOG_ROOT_2PI, 0))


@jax.custom_jvp
def _log_cdf_and_slope(z: Array) -> tuple[Array, Array]:
    value = _log_cdf(z)
    return keep_whole((value, jnp.exp(-0.5 * z**2 - LOG_ROOT_2PI - value)))


@_log_cdf_and_slope.defjvp
def _log_cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    # Every higher derivative is then a polynomial in z and the slope.
    value, slope = _log_cdf_and_slope(*primals)
    return (value, slope), (slope * tangents[0], -slope * (primals[0] + slope) * tangents[0])


class Normal(Family):
    """y ~ N(curve, sigma^2)."""

    name, scale, spread, gaussian = "normal", IDENTITY, "sigma", True

    def cell_log_density(self, cells: Statistics) -> Array:
        constant = namespace(self.width).log(self.width) + LOG_ROOT_2PI
        return -constant * cells.fish - cells.squares_about(self.location) * (0.5 / self.width**2)

    def standard_log_density(self, z: Array) -> Array:
        return -(z**2) / 2

    def log_tail(self, y: Array, side: Array) -> Array:
        z = side * (self.location - self.scale.forward(y)) / (abs(self.width) + 1e-30)
        return _log_cdf_and_slope(z)[0] if namespace(z) is jnp else special(z).log_ndtr(z)

    def quantile(self, score: Array) -> Array:
        return self.scale.inverse(self.location + self.width * score)


class Lognormal(Normal):
    """log y ~ N(log curve, sigma^2). The curve is the median."""

    name, scale, positive, skewed = "lognormal", LOG, True, True

    def cell_log_density(self, cells: Statistics) -> Array:
        return super().cell_log_density(cells) - cells.fish * cells.mean

    def mean(self) -> Array:
        return self.scale.inverse(self.location + self.width**2 / 2)


class NormalCV(Normal):
    """y ~ N(curve, (cv curve)^2)."""

    name, spread, positive, gaussian = "normal_cv", "cv", True, False

    @property
    def width(self) -> Array:
        return self.parameters[0] * self.location

    @property
    def defined(self) -> Array:
        return self.location > 0
