"""Numbering the distinct combinations of columns, quickly enough for millions of rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import cast

import numpy as np
import pandas as pd

from jaxgrowth.io.columns import Labels

Key = Callable[[slice], np.ndarray]  # a number for each of some rows
# Rows are taken this many at a time, since fresh memory for millions of them costs more than the arithmetic.
ROW_BLOCK = 32_768


def row_blocks(n_rows: int) -> Iterator[slice]:
    return (slice(first, min(first + ROW_BLOCK, n_rows)) for first in range(0, n_rows, ROW_BLOCK))


def row_key(columns: Iterable[np.ndarray | Labels], n_rows: int) -> tuple[Key, int]:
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


def without_gaps(key: Key, size: int, n_rows: int) -> tuple[np.ndarray, Key]:
    """A row with each number that occurs, and the key without its gaps."""
    example: np.ndarray = np.full(size, -1, dtype=np.int32 if n_rows < 2**31 else np.int64)
    for rows in row_blocks(n_rows):
        example[key(rows)] = np.arange(rows.start, rows.stop, dtype=example.dtype)
    present = np.flatnonzero(example >= 0)
    first, example[present] = example[present].astype(np.int64), np.arange(len(present))
    return first, key if len(present) == size else lambda rows: example.take(key(rows))


def distinct(columns: Iterable[np.ndarray | Labels], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations in sorted order: each row's number, and a row with each number."""
    (first, key), numbers = without_gaps(*row_key(columns, n_rows), n_rows), np.empty(n_rows, dtype=np.int64)
    for rows in row_blocks(n_rows):
        numbers[rows] = key(rows)
    return numbers, first


def _as_codes(values: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Whole numbers in the order of the values, the least of them, and a bound on how many there are."""
    least, most = (float(values[0]),) * 2 if len(values) else (0.0, 0.0)
    for own in (values[rows] for rows in row_blocks(len(values))):
        least, most = min(least, float(own.min())), max(most, float(own.max()))
        if not -(2**30) < least <= most < 2**30 or (own.dtype.kind == "f" and np.any(np.rint(own) != own)):
            codes, used = pd.factorize(values, sort=True)
            return codes, 0, len(used)
    return values, int(least), int(most - least) + 1


def combine(columns: Sequence[Labels], n_rows: int, separator: str) -> Labels:
    """The combinations of levels that occur, as the levels of one column."""
    codes, first = distinct(columns, n_rows)
    parts = [np.array(column.levels, dtype=object)[column.codes[first]] for column in columns]
    return Labels(
        codes, tuple(map(separator.join, zip(*parts, strict=True))) if parts else ("",) * len(first)
    )


def extremes(values: np.ndarray, among: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value with each of `count` numbers; infinite for a number that none has."""
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, among, values)
    np.maximum.at(most, among, values)
    return least, most
