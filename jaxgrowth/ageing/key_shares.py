"""Length bins, one group's age-length key over them, and what follows from it for a sample of lengths."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxgrowth.ageing.tables import rows_by_group
from jaxgrowth.errors import DataError, ModelError, positive
from jaxgrowth.io.frames import as_vector
from jaxgrowth.laplace.direct import maximise_directly
from jaxgrowth.model.blocks import round_up

_SLACK = 1e-9  # so that 0.3 is in the bin that begins at 0.3
_MOST_CELLS = 200_000
# Young ages often do not overlap in length, and then have no finite estimate. A normal penalty with this SD,
# on the steps in the logits from one age to the next, keeps them finite and barely moves the others.
_PENALTY = 100.0
_UNIT = 10.0


class Bins(NamedTuple):
    """Bins of one `width` from zero, or between the `edges`. Each holds its lower limit and not its upper."""

    width: float
    edges: np.ndarray | None

    @classmethod
    def read(cls, given: float | Iterable[float]) -> "Bins":
        if not isinstance(given, Iterable) or isinstance(given, str):
            return cls(positive("bins", given), None)
        if len(edges := as_vector(given)) < 2 or not np.all(edges[1:] > edges[:-1]):
            raise ModelError("bins takes a width, or two or more edges in rising order.")
        return cls(np.nan, edges.astype(float))

    def of(self, lengths: np.ndarray) -> np.ndarray:
        """Each length's bin; -1 if it is missing or outside them all."""
        if self.edges is None:
            widths = np.minimum(lengths / self.width, 1e15)
            return np.nan_to_num(np.floor(widths + _SLACK), nan=-1).astype(int)
        found = np.searchsorted(self.edges, lengths * (1 + _SLACK), side="right") - 1
        return np.where(found < len(self.edges) - 1, found, -1)

    def lower(self, bins: np.ndarray) -> np.ndarray:
        limits = np.round(bins * self.width, 10) if self.edges is None else self.edges[bins]
        return np.where(bins < 0, np.nan, limits)


class Shares(NamedTuple):
    """The tables are [bins, ages]."""

    bins: np.ndarray
    ages: np.ndarray
    fish: np.ndarray
    mean: np.ndarray  # of their lengths
    variance: np.ndarray  # likewise, dividing by their number
    shares: np.ndarray  # P(age | bin)
    loadings: np.ndarray | None = None  # if smoothed: the shares' errors, per independent standard normal

    def places(self, bins: np.ndarray) -> np.ndarray:
        """The key's row for each bin, or -1."""
        return pd.Index(self.bins).get_indexer(pd.Index(bins))

    def compose(self, place: np.ndarray, length: np.ndarray, fish: np.ndarray) -> pd.DataFrame:
        """By age, for fish in those rows of the key. The errors are those of sampling in two phases."""
        total, q = fish.sum(), self.shares
        at_length, mean, variance = (part[:, None] for part in moments(place, length, fish, len(self.bins)))
        share = at_length / total
        if self.loadings is None:
            mean, variance = self.mean, self.variance
        proportion = (share * q).sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            weight = share * q / proportion
            mean_length = (weight * mean).sum(axis=0)
            sd = np.sqrt((weight * (variance + (mean - mean_length) ** 2)).sum(axis=0))

            def error(y: np.ndarray, scatter: np.ndarray | float, centre: np.ndarray | float) -> np.ndarray:
                """Of the mean of a quantity that is `y`, with that `scatter`, at one age and else zero."""
                first = (share * (q * y - centre) ** 2).sum(axis=0) / total
                if self.loadings is None:
                    aged = np.maximum(self.fish.sum(axis=1, keepdims=True) - 1, 1)
                    return np.sqrt(first + (share**2 * q * ((1 - q) * y**2 + scatter) / aged).sum(axis=0))
                second = (((share * y)[..., None] * self.loadings).sum(axis=0) ** 2).sum(axis=-1)
                return np.sqrt(first + second + (share * q**2 * scatter).sum(axis=0) / total)

            se = error(np.ones_like(q), 0, proportion)
            length_se = error((mean - mean_length) / proportion, variance / proportion**2, 0)
        aged = self.fish.sum(axis=0)
        return pd.DataFrame(
            {
                "age": self.ages,
                "n_aged": aged.astype(int),
                "number": total * proportion,
                "number_se": total * se,
                "proportion": proportion,
                "proportion_se": se,
                "mean_length": mean_length,
                "mean_length_se": np.where(aged > 1, length_se, np.nan),
                "sd_length": np.where(aged > 1, sd, np.nan),
            }
        )

    def draw(self, place: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An age for each fish. Within a bin, the count at each age is within one of its expectation."""
        ages = np.empty(len(place))
        for row, own in rows_by_group(place):
            evenly = (rng.permutation(len(own)) + rng.random()) / len(own)
            ages[own] = self.ages[np.searchsorted(np.cumsum(self.shares[row])[:-1], evenly, side="right")]
        return ages


def moments(cell: np.ndarray, length: np.ndarray, fish: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Each cell's fish, and the mean and variance of their lengths, which are zero if it has none."""
    count = np.bincount(cell, fish, size)
    mean = np.bincount(cell, fish * length, size) / np.maximum(count, 1)
    return count, mean, np.bincount(cell, fish * (length - mean[cell]) ** 2, size) / np.maximum(count, 1)


def tabulate(
    bins: Bins, length: np.ndarray, age: np.ndarray, fish: np.ndarray, smooth: bool
) -> Shares | None:
    """The key of some aged fish. None if it was to be smoothed, and that failed."""
    own, (ages, column) = bins.of(length), np.unique(age, return_inverse=True)
    used = np.unique(own)
    if (np.ptp(used) + 1 if smooth else len(used)) * len(ages) > _MOST_CELLS:
        raise DataError(f"A key would have over {_MOST_CELLS:,} cells. Use wider bins, or whole ages.")
    used = np.arange(used[0], used[-1] + 1) if smooth else used
    cell, shape = np.searchsorted(used, own) * len(ages) + column, (len(used), len(ages))
    count, mean, variance = (part.reshape(shape) for part in moments(cell, length, fish, shape[0] * shape[1]))
    aged = count.sum(axis=1)
    plain = Shares(used, ages, count, mean, variance, count / np.maximum(aged, 1)[:, None])
    if not smooth:
        return plain
    middle = (bins.lower(used) + bins.lower(used + 1)) / 2
    x = np.where(aged > 0, (count * mean).sum(axis=1) / np.maximum(aged, 1), middle)
    x -= np.average(x, weights=aged)
    x /= np.sqrt(np.average(x**2, weights=aged)) or 1
    padding = [(0, round_up(size, least, 1) - size) for size, least in zip(shape, (64, 16), strict=True)]
    with jax.enable_x64(True):
        found, shares, slopes = jax.device_get(_multinomial(np.pad(count, padding), np.pad(x, padding[0])))
    if found.status:
        return None
    values, axes = np.linalg.eigh(found.covariance)
    real = np.s_[: shape[0], : shape[1]]
    return plain._replace(shares=shares[real], loadings=slopes[real] @ (axes * np.sqrt(np.abs(values))))


@jax.jit
def _multinomial(count: jax.Array, x: jax.Array) -> tuple:
    """Logits that are linear in length (Gerritsen, McGrath and Lordan 2006), with the shares and slopes."""
    seen = count.sum(axis=0) > 0

    def log_shares(steps: jax.Array) -> jax.Array:
        intercept, slope = _UNIT * jnp.cumsum(steps.reshape(2, -1), axis=1)
        return jax.nn.log_softmax(jnp.where(seen, intercept + x[:, None] * slope, -1e9))

    def objective(steps: jax.Array) -> jax.Array:
        return jnp.sum(count * log_shares(steps)) - 0.5 * jnp.sum((_UNIT * steps / _PENALTY) ** 2)

    found = maximise_directly(objective, jnp.tile((~seen).at[0].set(True), 2), 500)
    slopes, shares = jax.jacfwd(lambda steps: (jnp.exp(log_shares(steps)),) * 2, has_aux=True)(found.params)
    return found, shares, slopes
