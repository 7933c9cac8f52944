"""Collapsing rows, exactly, into cells.

A group is the fish that share every covariate and grouping level, and so share all parameters. A cell is the
fish of a group that also share the curve's inputs.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Sample
from jaxgrowth.families import Family, Statistics
from jaxgrowth.model.columns import Labels
from jaxgrowth.model.rows import Rows
from jaxgrowth.model.specification import Specification


class Cells(NamedTuple):
    """Cells in order of their `group`."""

    group: np.ndarray
    inputs: tuple[np.ndarray, ...]
    statistics: Statistics

    def sample(self, family: Family) -> Sample:
        mean = np.asarray(self.statistics.mean)
        return Sample(
            self.inputs, np.asarray(self.statistics.fish), np.exp(mean) if family.scale == "log" else mean
        )


def collapse(spec: Specification, rows: Rows) -> tuple[Cells, np.ndarray]:
    """The cells, and one row of each group. Neither order depends on the order of the rows."""
    group, examples = distinct([*rows.groupings.values(), *rows.factors.values()], len(rows.fish))
    response = np.log(rows.response) if spec.family.scale == "log" else rows.response
    each = Statistics(rows.fish, response, np.zeros_like(response))
    if spec.curve.log_linear and spec.family.name == "lognormal":
        return _two_point_cells(group, examples, rows.inputs[0], each), examples
    cell, first = distinct([group, *rows.inputs], len(group))
    return Cells(group[first], tuple(x[first] for x in rows.inputs), merge(each, cell)), examples


def distinct(columns: Iterable[np.ndarray | Labels], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations in sorted order: each row's number, and a row with each number."""
    key, size = np.zeros(n_rows, dtype=np.int64), 1
    for column in columns:
        codes = column.codes if isinstance(column, Labels) else column
        if codes.dtype.kind == "f":
            codes = pd.factorize(codes, sort=True)[0]
        width = int(codes.max()) + 1
        if size * width >= 2**62:
            key, size = _renumber(key, size)
        key, size = key * width + codes, size * width
    key, size = _renumber(key, size)
    example = np.empty(size, dtype=np.int64)
    example[key] = np.arange(n_rows)
    return key, example


def _renumber(key: np.ndarray, size: int) -> tuple[np.ndarray, int]:
    """Close the gaps between keys, which lie below `size`."""
    if size > 16 * len(key):
        codes, used = pd.factorize(key, sort=True)
        return codes, len(used)
    present = np.zeros(size, dtype=bool)
    present[key] = True
    rank = np.cumsum(present)
    return rank[key] - 1, int(rank[-1])


def merge(parts: Statistics, into: np.ndarray) -> Statistics:
    """The statistics of the unions of parts that share a number in `into`."""
    fish = np.bincount(into, parts.fish)
    mean = np.bincount(into, parts.fish * parts.mean) / fish
    return Statistics(fish, mean, np.bincount(into, parts.squares_about(mean[into])))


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
