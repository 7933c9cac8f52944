"""A first-order random walk, for a trend that may wander without returning."""

from collections.abc import Sequence

import numpy as np

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.errors import DataError
from jaxgrowth.terms.series import Series, series_and_times
from jaxgrowth.terms.term import Unseen


class RandomWalk(Series):
    """Each effect is the last plus an independent normal step, and a series' effects sum to zero.

    The SD is that of one step. Beyond its ends the walk goes on from the nearest effect.
    """

    keyword, example, title = "rw1", "rw1(year)", "a random walk"

    def within(self, angles: Array, steps: Array) -> Array:
        xp, (lag, together) = namespace(steps), self.lags(steps)
        sums = xp.where(together & (lag >= 0) & (steps > 0)[..., None, :], 1.0, 0.0)
        means = sums.sum(axis=-2) / together.sum(axis=-2, dtype=sums.dtype)
        return xp.where(together, sums - means[..., None, :], 0)

    @classmethod
    def variance(cls, steps: np.ndarray) -> float:
        """The effects of a series of n levels have variances that add up to (n^2 - 1) / 6."""
        return float(np.sum(2 * steps[steps > 0] + 1) / 6 / len(steps))

    @classmethod
    def unseen(cls, seen: Sequence[str], steps: np.ndarray, new: Sequence[str]) -> Unseen:
        found, (names, times) = super().unseen(seen, steps, new), series_and_times(seen)
        for i, (name, time) in enumerate(zip(*series_and_times(new), strict=True)):
            if not time.is_integer():
                raise DataError(f"The steps of {cls.title} must be whole numbers, but one is {new[i]}.")
            if len(own := np.flatnonzero(names == name)):
                nearest = own[np.abs(times[own] - time).argmin()]
                found.source[i], found.weight[i], found.variance[i] = nearest, 1, abs(time - times[nearest])
        return found

    @classmethod
    def draw_unseen(cls, unseen: Unseen, fresh: np.ndarray, noise: np.ndarray) -> np.ndarray:
        drawn = fresh.copy()
        for source in np.unique(unseen.source[unseen.weight > 0]):
            own = np.flatnonzero((unseen.source == source) & (unseen.weight > 0))
            own = own[np.argsort(unseen.variance[own])]
            drawn[own] = np.cumsum(np.sqrt(np.diff(unseen.variance[own], prepend=0)) * noise[own])
        return drawn
