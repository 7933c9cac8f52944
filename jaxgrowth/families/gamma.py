"""Positive responses whose SD is proportional to their mean, and whose right tail is the longer."""

import numpy as np
import scipy

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.families.family import Family
from jaxgrowth.families.normal import LOG_ROOT_2PI, Lognormal
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.families.stirling import stirling_error
from jaxgrowth.links import LOG

# A double-exponential rule for an integral from zero to infinity, of a function that decays over about 1.
_GRID, _STEP = np.linspace(-3.4, 4.2, 49, retstep=True)
_NODES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_GRID))


class Gamma(Family):
    """y ~ Gamma with the curve as its mean, and with the shape k = 1 / cv^2.

    With t = log(y / curve), the log density of t is k (1 + t - exp(t)) and a constant. So a cell needs the
    mean of y, as its `extra` statistic, beside that of log y.
    """

    name, scale, spread, positive = "gamma", LOG, "cv", True

    @classmethod
    def statistics(cls, y: Array, fish: Array) -> Statistics:
        return super().statistics(y, fish)._replace(extra=y)

    @classmethod
    def for_starts(cls) -> type[Family]:
        return Lognormal

    def _constant(self) -> Array:
        """k log k - k - log Γ(k)."""
        return -namespace(self.width).log(self.width) - LOG_ROOT_2PI - stirling_error(self.width**-2)

    def cell_log_density(self, cells: Statistics) -> Array:
        kernel = 1 + cells.mean - self.location - cells.extra * self.scale.inverse(-self.location)
        return cells.fish * (kernel / self.width**2 + self._constant() - cells.mean)

    def log_tail(self, y: Array, side: Array) -> Array:
        xp = namespace(y, self.location, self.width)
        t, k = xp.broadcast_arrays(xp.log(y) - self.location, self.width**-2)
        if xp is not np:
            return self._integrated_tail(t, k, side)
        tails = (tail(k, k * np.exp(t)) for tail in (scipy.special.gammaincc, scipy.special.gammainc))
        with np.errstate(all="ignore"):
            found = np.log(np.where(side > 0, *tails))
            lost = (found < -700) & np.isfinite(t)
            return np.where(lost, self._integrated_tail(t, k, side), found) if lost.any() else found

    def _integrated_tail(self, t: Array, k: Array, side: Array) -> Array:
        """By quadrature: the incomplete gamma function underflows, and has only one derivative in JAX."""
        xp = namespace(t, k)
        nodes, weights = (values.reshape(-1, *[1] * t.ndim) for values in (_NODES, _WEIGHTS))
        outward, reach = xp.where(t < 0, -1.0, 1.0), ((k * xp.expm1(t)) ** 2 + k * xp.exp(t)) ** -0.5
        moves = xp.minimum((outward * reach)[None] * nodes, 30)
        area = reach * xp.sum(weights * xp.exp(k[None] * (moves - xp.exp(t)[None] * xp.expm1(moves))), axis=0)
        outer = k * (t - xp.expm1(t)) + self._constant() + xp.log(area)
        return xp.where(outward == side, outer, xp.log1p(-xp.exp(outer)))

    def quantile(self, score: Array) -> Array:
        k, tail = self.width**-2, scipy.special.ndtr(-np.abs(score))
        inverses = (inverse(k, tail) for inverse in (scipy.special.gammainccinv, scipy.special.gammaincinv))
        return self.curve * np.where(score > 0, *inverses) / k
