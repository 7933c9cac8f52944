"""Error distributions, written for cells of fish rather than single fish."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr
from jaxtyping import Array

Scale = Literal["identity", "log", "logit"]


class Statistics(NamedTuple):
    """All that a family needs of each cell: its fish, their mean, and their sum of squares about the mean.

    Under `lognormal` these are of the log response. Under `bernoulli` the mean is the share of successes.
    """

    fish: Array | np.ndarray
    mean: Array | np.ndarray
    squares: Array | np.ndarray

    def squares_about(self, location: Array) -> Array:
        return self.squares + self.fish * (location - self.mean) ** 2


@dataclass(frozen=True)
class Family:
    """A distribution about a `location`, which is the curve on the family's `scale`.

    `log_density(cells, location, *parameters)` is the summed log-density of each cell's fish, with every
    constant, on the scale of the response. `variance(location)` is the inverse of one fish's information
    about the location when the spread is 1.
    """

    name: str
    scale: Scale
    spread: str | None
    log_density: Callable[..., Array]
    variance: Callable[[Array], Array]
    positive: bool = False  # whether the response and the curve must be above zero
    # The name of the degrees of freedom. With them, only fish with equal responses can share a cell.
    tails: str | None = None

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in (self.spread, self.tails) if name)

    @property
    def binary(self) -> bool:
        return self.scale == "logit"

    def sd(self, location: Any, spread: Any) -> Any:
        """The scale of the errors on the family's own scale, in NumPy or in JAX."""
        return spread * location if self.spread == "cv" else spread

    def __reduce__(self) -> tuple:
        # Copies and pickles refer to the entry in FAMILIES, and so share its compiled programs.
        return _named, (self.name,)


def _named(name: str) -> Family:
    return FAMILIES[name]


def _normal(cells: Statistics, mean: Array, sd: Array) -> Array:
    """y ~ N(curve, sigma^2)."""
    return -(jnp.log(sd) + 0.5 * math.log(2 * math.pi)) * cells.fish - cells.squares_about(mean) * (
        0.5 / sd**2
    )


def _lognormal(cells: Statistics, log_median: Array, sigma: Array) -> Array:
    """log y ~ N(log curve, sigma^2), with the Jacobian -log y."""
    return _normal(cells, log_median, sigma) - cells.fish * cells.mean


def _normal_cv(cells: Statistics, mean: Array, cv: Array) -> Array:
    """y ~ N(curve, (cv curve)^2)."""
    return _normal(cells, mean, cv * mean)


def _student_t(cells: Statistics, centre: Array, sigma: Array, df: Array) -> Array:
    """(y - curve) / sigma ~ t(df)."""
    # The difference of log-gammas loses its digits as df grows, where its series becomes exact.
    few, many = jnp.minimum(df, 100), 1 / jnp.maximum(df, 10)
    constant = jnp.where(
        df < 50,
        gammaln((few + 1) / 2) - gammaln(few / 2) - 0.5 * jnp.log(few / 2),
        -many / 4 + many**3 / 24 - many**5 / 20,
    )
    kernel = (df + 1) / 2 * jnp.log1p((centre - cells.mean) ** 2 / (df * sigma**2))
    return (constant - jnp.log(sigma) - 0.5 * math.log(2 * math.pi) - kernel) * cells.fish


@jax.custom_jvp
def _log_cdf_and_slope(z: Array) -> tuple[Array, Array]:
    value = log_ndtr(z)
    # The barrier keeps XLA from copying this long calculation into everything that uses it.
    return jax.lax.optimization_barrier((value, jnp.exp(-0.5 * (z**2 + math.log(2 * math.pi)) - value)))


@_log_cdf_and_slope.defjvp
def _log_cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    # Every higher derivative is then a polynomial in z and the slope.
    value, slope = _log_cdf_and_slope(*primals)
    return (value, slope), (slope * tangents[0], -slope * (primals[0] + slope) * tangents[0])


def _log_cdf(z: Array) -> Array:
    return _log_cdf_and_slope(z)[0]


def log_share_between(lower: Array | None, upper: Array | None) -> Array:
    """The log of the standard normal probability between two limits, of which one may be None."""
    if lower is None or upper is None:
        return _log_cdf(-lower if lower is not None else jnp.asarray(upper))
    # In the lower tail, where the difference keeps its digits.
    flip = lower + upper > 0
    low, high = _log_cdf(jnp.stack([jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)]))
    return high + jnp.log1p(-jnp.exp(low - high))


@jax.custom_jvp
def _softplus(x: Array) -> Array:
    return jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


# Every higher derivative is then a polynomial in one sigmoid; JAX's own rule takes new exponentials for each.
_softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))


def _bernoulli(cells: Statistics, logit: Array) -> Array:
    """y ~ Bernoulli(curve)."""
    return (logit * cells.mean - _softplus(logit)) * cells.fish


FAMILIES = {
    family.name: family
    for family in (
        Family("normal", "identity", "sigma", _normal, jnp.ones_like),
        Family("lognormal", "log", "sigma", _lognormal, jnp.ones_like, positive=True),
        Family("normal_cv", "identity", "cv", _normal_cv, jnp.square, positive=True),
        Family("student_t", "identity", "sigma", _student_t, jnp.ones_like, tails="df"),
        Family("bernoulli", "logit", None, _bernoulli, lambda logit: 2 + 2 * jnp.cosh(logit)),
    )
}
