"""Collapsing rows, exactly, into cells.

A group is the fish that share every covariate and grouping level, and so share all parameters. A cell is the
fish of a group that also share the curve's inputs, and under `student_t` the response.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Sample
from jaxgrowth.families import Family, Statistics
from jaxgrowth.model.columns import Labels
from jaxgrowth.model.rows import Covariates, Rows
from jaxgrowth.model.specification import Specification

# Rows are taken this many at a time, since fresh memory for millions of them costs more than the arithmetic.
_BLOCK = 32_768


class Cells(NamedTuple):
    """Cells in order of their `group`."""

    group: np.ndarray
    inputs: tuple[np.ndarray, ...]
    statistics: Statistics

    def sample(self, family: Family) -> Sample:
        return as_sample(self.inputs, self.statistics, family)


def as_sample(inputs: tuple[Any, ...], statistics: Statistics, family: Family) -> Sample:
    sample = Sample(inputs, *cast(tuple[np.ndarray, np.ndarray], statistics[:2]))
    return sample._replace(response=sample.xp.exp(sample.response)) if family.scale == "log" else sample


def group_rows(covariates: Covariates) -> tuple[np.ndarray, Covariates]:
    """Each row's group, and each group's covariates. The groups' order does not depend on the rows'."""
    group, examples = distinct(covariates.columns, covariates.size)
    return group, covariates.at(examples)


def collapse(
    spec: Specification, rows: Rows, group: np.ndarray, chosen: np.ndarray | slice = slice(None)
) -> Cells:
    """The cells of the `chosen` rows, given the `group` of every row."""
    group, inputs, response = group[chosen], [x[chosen] for x in rows.inputs], rows.response[chosen]
    response = np.log(response) if spec.family.scale == "log" else response
    each = Statistics(rows.fish[chosen], response, np.broadcast_to(0.0, len(response)))
    if spec.curve.log_linear and spec.family.name == "lognormal" and not spec.truncation.entries:
        present, examples = distinct([group], len(group))
        cells = _two_point_cells(present, examples, inputs[0], each)
        return cells._replace(group=group[examples][cells.group])
    cell, first = distinct([group, *inputs, *([response] if spec.family.tails else [])], len(group))
    return Cells(group[first], tuple(x[first] for x in inputs), merge(each, cell))


def distinct(columns: Iterable[np.ndarray | Labels], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations in sorted order: each row's number, and a row with each number."""
    key, size = np.zeros(n_rows, dtype=np.int64), 1
    for column in columns:
        codes, least, width = _as_codes(column.codes if isinstance(column, Labels) else column)
        if size * width >= 2**62:
            key, size = _renumber(key, size)
        for rows in _blocks(n_rows):
            own = codes[rows].astype(np.int64, copy=False)
            key[rows] = (key[rows] * width + own if size > 1 else own) - least
        size *= width
    key, size = _renumber(key, size)
    example = np.empty(size, dtype=np.int64)
    for rows in _blocks(n_rows):
        example[key[rows]] = np.arange(rows.start, rows.stop)
    return key, example


def _blocks(n_rows: int) -> Iterator[slice]:
    return (slice(first, min(first + _BLOCK, n_rows)) for first in range(0, n_rows, _BLOCK))


def _as_codes(values: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Whole numbers in the order of the values, the least of them, and a bound on how many there are."""
    if values.dtype.kind != "f" or all(np.all(np.rint(values[r]) == values[r]) for r in _blocks(len(values))):
        least, most = (float(values.min()), float(values.max())) if len(values) else (0, 0)
        if least > -(2**30) and most < 2**30:
            return values, int(least), int(most - least) + 1
    codes, used = pd.factorize(values, sort=True)
    return codes, 0, len(used)


def _renumber(key: np.ndarray, size: int) -> tuple[np.ndarray, int]:
    """Close the gaps between keys, which lie below `size`. This may overwrite them."""
    if size > 16 * len(key):
        codes, used = pd.factorize(key, sort=True)
        return codes, len(used)
    present = np.zeros(size, dtype=bool)
    present[key] = True
    if present.all():
        return key, size
    rank = np.cumsum(present, dtype=np.int32 if size < 2**31 else np.int64) - 1
    for rows in _blocks(len(key)):
        key[rows] = rank.take(key[rows])
    return key, int(rank[-1]) + 1


def merge(parts: Statistics, into: np.ndarray) -> Statistics:
    """The statistics of the unions of parts that share a number in `into`."""
    fish, mean, squares = np.zeros((3, into.max() + 1))
    for rows in _blocks(len(into)):
        np.add.at(fish, into[rows], parts.fish[rows])
        np.add.at(mean, into[rows], parts.fish[rows] * parts.mean[rows])
    mean /= fish
    for rows in _blocks(len(into)):
        np.add.at(
            squares, into[rows], Statistics(*(s[rows] for s in parts)).squares_about(mean.take(into[rows]))
        )
    return Statistics(fish, mean, squares)


def _two_point_cells(group: np.ndarray, examples: np.ndarray, length: np.ndarray, each: Statistics) -> Cells:
    """Two cells per group, for a curve that is straight on log scales.

    The likelihood then depends on a group only through the means and cross-products of log length and log
    response. Half the fish one SD either side of the mean log length, on the group's own regression line,
    have the same ones.
    """
    # Measured from one of its own fish, a group of a single length has a spread of exactly zero.
    x = np.log(length / length[examples][group])
    along, across = merge(Statistics(each.fish, x, each.squares), group), merge(each, group)
    dx, dy = x - along.mean[group], each.mean - across.mean[group]
    slope = np.bincount(group, each.fish * dx * dy) / np.where(along.squares > 0, along.squares, 1)
    scatter = np.bincount(group, each.fish * (dy - slope[group] * dx) ** 2)

    pair = np.repeat(np.arange(len(examples)), 2)
    offset = np.outer(np.sqrt(along.squares / along.fish), [-1, 1]).ravel()
    return Cells(
        pair,
        (length[examples][pair] * np.exp(along.mean[pair] + offset),),
        Statistics(across.fish[pair] / 2, across.mean[pair] + slope[pair] * offset, scatter[pair] / 2),
    )
