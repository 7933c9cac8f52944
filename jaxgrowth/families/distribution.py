"""The distribution of single fish's responses, as used in fitting, prediction and simulation."""

import abc
from typing import Self

import numpy as np
import scipy

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.links import Link


class Distribution(abc.ABC):
    """A distribution for each entry of some arrays, which broadcast against each other.

    The densities and tails work in NumPy and in JAX, where they must have three derivatives. The quantiles
    and residuals need only NumPy.

    Attributes:
        scale: the link on which the errors are about symmetric, and on which intervals are made.
        location: the curve, on that scale.
    """

    scale: Link
    location: Array

    @abc.abstractmethod
    def cell_log_density(self, cells: Statistics) -> Array:
        """The summed log density of each cell's fish, with every constant, on the scale of the response."""

    @abc.abstractmethod
    def log_density(self, y: Array) -> Array:
        """The log density of one fish with the response `y`."""

    @abc.abstractmethod
    def log_tail(self, y: Array, side: Array) -> Array:
        """The log of the probability above `y` where `side` is 1, and below it where `side` is -1."""

    @abc.abstractmethod
    def quantile(self, score: Array) -> Array:
        """The response with as much probability below it as a standard normal variable has below `score`."""

    @abc.abstractmethod
    def mean(self) -> Array:
        """The mean response."""

    @abc.abstractmethod
    def at(self, rows: np.ndarray) -> Self:
        """The distributions of some rows, if the arrays have one axis."""

    @property
    def curve(self) -> Array:
        return self.scale.inverse(self.location)

    def draw(self, uniform: np.ndarray) -> np.ndarray:
        """Turn uniform random numbers into responses."""
        return self.quantile(scipy.special.ndtri(uniform))

    def residuals(self, y: np.ndarray, rng: np.random.Generator, fish: int) -> tuple[np.ndarray, np.ndarray]:
        """Quantile residuals, and two-sided tail probabilities. `fish` is the sample size."""
        with np.errstate(divide="ignore"):
            below, above = self.log_tail(y, -1.0), self.log_tail(y, 1.0)
        nearer = np.minimum(below, above)
        return np.where(below < above, 1, -1) * scipy.special.ndtri_exp(nearer), 2 * np.exp(nearer)

    def bin_shares(self, edges: Array) -> Array:
        """The probability of each bin, along a new last axis. The outer two bins take in the tails."""
        xp = namespace(edges, self.location)
        inner = edges[1:-1].reshape(-1, *[1] * self.location.ndim)
        below, above = (xp.exp(self.log_tail(inner, side)) for side in (-1.0, 1.0))
        zero = xp.zeros_like(below[:1])
        rising, falling = xp.concatenate([zero, below, zero + 1]), xp.concatenate([zero + 1, above, zero])
        # Each share is taken from the nearer tail, where the difference keeps its digits.
        shares = xp.where(rising[:-1] > 0.5, -xp.diff(falling, axis=0), xp.diff(rising, axis=0))
        return xp.moveaxis(shares, 0, -1)
