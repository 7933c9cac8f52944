"""Sufficient statistics of cells of fish, and merging them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxgrowth.arrays import Array
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import ROW_BLOCK, row_blocks, row_key, without_gaps


class Statistics(NamedTuple):
    """By cell: its fish, their mean response on the family's scale, and their sum of squares about it."""

    fish: Array
    mean: Array
    squares: Array
    extra: Array = None  # the mean of one more function of the response, for a family that needs it

    def squares_about(self, location: Array) -> Array:
        return self.squares + self.fish * (location - self.mean) ** 2

    def emptied(self, real: Array) -> "Statistics":
        """With no fish in the cells that are not `real`, which then add nothing to a likelihood."""
        return self._replace(fish=self.fish * real, squares=self.squares * real)


def merge(parts: Statistics, columns: Iterable[np.ndarray | Labels]) -> tuple[np.ndarray, Statistics]:
    """For each distinct combination, in sorted order: the first of its parts, and the statistics of all.

    Sums are taken about that part's mean, which keeps their digits.
    """
    counts, values, scatter = map(np.asarray, parts[:3])
    key, size = row_key(columns, len(values))
    if 2 * size > len(values):
        used, key = without_gaps(key, size, len(values))
        size = len(used)
    single = counts.strides == scatter.strides == (0,) and (counts[0], scatter[0]) == (1, 0)
    # The time goes in finding where to add. So two sums travel as one complex number, and all that a
    # combination needs lies side by side in memory.
    table, terms = np.zeros((size, 4)), np.empty(min(ROW_BLOCK, len(values)), dtype=complex)
    sums, pivots, fish = table.view(complex)[:, 0], table[:, 2], table[:, 3]
    first, extra, ones, pivots[:] = np.full(size, -1), np.zeros(size), np.ones(len(terms)), np.nan
    for rows in row_blocks(len(values)):
        into = key(rows).astype(np.intp, copy=False)
        pivot = pivots[into]
        fresh = into[new := np.flatnonzero(np.isnan(pivot))[::-1]]  # backwards, so that the first stays
        first[fresh] = rows.start + new
        pivots[fresh] = pivot[new] = values[first[fresh]]
        gap = np.subtract(values[rows], pivot, out=pivot)
        own, weights = terms[: len(gap)], ones[: len(gap)] if single else np.ascontiguousarray(counts[rows])
        own.real, own.imag = (gap, gap**2) if single else (weights * gap, weights * gap**2 + scatter[rows])
        np.add.at(sums, into, own)
        np.add.at(fish, into, weights)
        if parts.extra is not None:
            np.add.at(extra, into, weights * parts.extra[rows])
    if not (present := first >= 0).all():
        first, pivots, fish, sums, extra = (array[present] for array in (first, pivots, fish, sums, extra))
    mean, squares = pivots + sums.real / fish, np.maximum(sums.imag - sums.real**2 / fish, 0)
    return first, Statistics(fish, mean, squares, None if parts.extra is None else extra / fish)
