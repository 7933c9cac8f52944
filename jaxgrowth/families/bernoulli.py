"""A response that is 0 or 1, such as maturity."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.families.family import Family
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.links import CERTAIN, LOGIT


@jax.custom_jvp
def _traced_softplus(x: Array) -> Array:
    return jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


# Every higher derivative is then a polynomial in one sigmoid; JAX's own rule takes new exponentials for each.
_traced_softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))


def _softplus(x: Array) -> Array:
    return np.logaddexp(0, x) if namespace(x) is np else _traced_softplus(x)


class Bernoulli(Family):
    """y ~ Bernoulli(curve). A cell's mean is its share of ones."""

    name, scale, binary, truncatable = "bernoulli", LOGIT, True, False

    @classmethod
    def domain(cls) -> str:
        return "between 0 and 1"

    @classmethod
    def statistics(cls, y: Array, fish: Array) -> Statistics:
        return Statistics(fish, y, np.broadcast_to(0.0, np.shape(y)))

    @classmethod
    def typical_response(cls, cells: Statistics) -> Array:
        return cells.mean

    @property
    def width(self) -> Array:
        return 2 * namespace(self.location).cosh(self.location / 2)

    def cell_log_density(self, cells: Statistics) -> Array:
        """Where an outcome is certain, fish that have it add nothing, and any others are impossible."""
        logit, xp = self.location, namespace(self.location, cells.mean)
        against = ((logit == CERTAIN) & (cells.mean < 1)) | ((logit == -CERTAIN) & (cells.mean > 0))
        impossible = xp.where(against & (cells.fish > 0), -np.inf, 0.0)
        return (logit * cells.mean - _softplus(logit)) * cells.fish + impossible

    def log_tail(self, y: Array, side: Array) -> Array:
        """For a `y` between 0 and 1."""
        return -_softplus(-side * self.location)

    def quantile(self, score: Array) -> Array:
        return (score > scipy.special.ndtri(scipy.special.expit(-self.location))) * 1.0

    def residuals(self, y: np.ndarray, rng: np.random.Generator, fish: int) -> tuple[np.ndarray, np.ndarray]:
        """Randomised quantile residuals (Dunn and Smyth), and the probability of each observed outcome."""
        side = 2 * y - 1
        log_chance = self.log_tail(0.5, side)
        return -side * scipy.special.ndtri_exp(log_chance + np.log1p(-rng.random(len(y)))), np.exp(log_chance)
