"""Passes over millions of rows: numbering their combinations, and summing by those numbers."""

from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np
import pandas as pd

from jaxgrowth.families.family import Statistics
from jaxgrowth.io.columns import Labels

Key = Callable[[slice], np.ndarray]  # a number for each of some rows
# Rows are taken this many at a time, since fresh memory for millions of them costs more than the arithmetic.
_BLOCK = 32_768


def _blocks(n_rows: int) -> Iterator[slice]:
    return (slice(first, min(first + _BLOCK, n_rows)) for first in range(0, n_rows, _BLOCK))


def _spell(columns: Iterable[np.ndarray | Labels], n_rows: int) -> tuple[Key, int]:
    """Each row's values as the digits of one number, which keeps their order; and a bound on those numbers.

    Unless the bound is small, the numbers have no gaps.
    """
    digits, size = list[tuple[np.ndarray, int, int]](), 1

    def key(rows: slice) -> np.ndarray:
        own = np.zeros(rows.stop - rows.start, dtype=np.int64) if not digits else None
        for codes, least, width in digits:
            digit = codes[rows].astype(np.int64, copy=False)
            own = (digit if own is None else own * width + digit) - least
        return cast(np.ndarray, own)

    def close_gaps() -> int:
        codes, used = pd.factorize(key(slice(0, n_rows)), sort=True)
        digits[:] = [(codes, 0, len(used))]
        return len(used)

    for column in columns:
        codes, least, width = _as_codes(column.codes if isinstance(column, Labels) else column)
        size = (close_gaps() if size * width >= 2**62 else size) * width
        digits.append((codes, least, width))
    return key, close_gaps() if size > 8 * n_rows else size


def _examples(key: Key, size: int, n_rows: int) -> tuple[np.ndarray, Key]:
    """A row with each number that occurs, and the key without its gaps."""
    example: np.ndarray = np.full(size, -1, dtype=np.int32 if n_rows < 2**31 else np.int64)
    for rows in _blocks(n_rows):
        example[key(rows)] = np.arange(rows.start, rows.stop, dtype=example.dtype)
    present = np.flatnonzero(example >= 0)
    first, example[present] = example[present].astype(np.int64), np.arange(len(present))
    return first, key if len(present) == size else lambda rows: example.take(key(rows))


def distinct(columns: Iterable[np.ndarray | Labels], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations in sorted order: each row's number, and a row with each number."""
    (first, key), numbers = _examples(*_spell(columns, n_rows), n_rows), np.empty(n_rows, dtype=np.int64)
    for rows in _blocks(n_rows):
        numbers[rows] = key(rows)
    return numbers, first


def _as_codes(values: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Whole numbers in the order of the values, the least of them, and a bound on how many there are."""
    least, most = (float(values[0]),) * 2 if len(values) else (0.0, 0.0)
    for own in (values[rows] for rows in _blocks(len(values))):
        least, most = min(least, float(own.min())), max(most, float(own.max()))
        if not -(2**30) < least <= most < 2**30 or (own.dtype.kind == "f" and np.any(np.rint(own) != own)):
            codes, used = pd.factorize(values, sort=True)
            return codes, 0, len(used)
    return values, int(least), int(most - least) + 1


def merge(parts: Statistics, columns: Iterable[np.ndarray | Labels]) -> tuple[np.ndarray, Statistics]:
    """For each distinct combination, in sorted order: the first of its parts, and the statistics of all.

    Sums are taken about that part's mean, which keeps their digits.
    """
    counts, values, scatter = map(np.asarray, parts)
    key, size = _spell(columns, len(values))
    if 2 * size > len(values):
        used, key = _examples(key, size, len(values))
        size = len(used)
    single = counts.strides == scatter.strides == (0,) and (counts[0], scatter[0]) == (1, 0)
    # Two sums travel as one complex number, since the time goes in finding where to add them.
    sums, terms = np.zeros(size, dtype=complex), np.empty(min(_BLOCK, len(values)), dtype=complex)
    first, pivots, fish, ones = np.full(size, -1), np.full(size, np.nan), np.zeros(size), np.ones(len(terms))
    for rows in _blocks(len(values)):
        into = key(rows).astype(np.intp, copy=False)
        pivot = pivots.take(into)
        fresh = into[new := np.flatnonzero(np.isnan(pivot))[::-1]]  # backwards, so that the first stays
        first[fresh] = rows.start + new
        pivots[fresh] = pivot[new] = values[first[fresh]]
        gap = np.subtract(values[rows], pivot, out=pivot)
        own, weights = terms[: len(gap)], ones[: len(gap)] if single else np.ascontiguousarray(counts[rows])
        own.real, own.imag = (gap, gap**2) if single else (weights * gap, weights * gap**2 + scatter[rows])
        np.add.at(sums, into, own)
        np.add.at(fish, into, weights)
    if not (present := first >= 0).all():
        first, pivots, fish, sums = (array[present] for array in (first, pivots, fish, sums))
    return first, Statistics(fish, pivots + sums.real / fish, np.maximum(sums.imag - sums.real**2 / fish, 0))
