"""Fitting some of a batch's data sets apart from the rest, with the results that they have in the whole.

A chunk holds only its own rows and levels. So it may lack a coefficient, a factor's first level, or a level
that an option names, although the whole table has them.
"""

import contextlib
import dataclasses
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.batch.cluster import Cluster
from jaxgrowth.batch.datasets import Datasets, divide
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.run import Outcomes, fit_datasets
from jaxgrowth.data.frame import ModelFrame
from jaxgrowth.errors import JaxgrowthError
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.progress import Advance

_ROWS = 1_000_000  # about the most that are sent to a worker at once


class Whole(NamedTuple):
    """What a chunk needs to know of the whole table."""

    names: tuple[str, ...]
    first_levels: tuple[str, ...]  # of the factors


class Chunk(NamedTuple):
    frame: ModelFrame
    dataset: np.ndarray  # by row; the chunk's data sets are numbered from 0 with no gap

    def split(self, bounds: Sequence[int]) -> Iterator["Chunk"]:
        """The data sets from each of the `bounds` to the next."""
        order = np.argsort(self.dataset, kind="stable")
        ends = np.searchsorted(self.dataset[order], bounds)
        # The covariates are centred already, and a batch's moments have an entry for each row of the table.
        frame = dataclasses.replace(self.frame, moments={})
        for first, start, stop in zip(bounds, ends, ends[1:], strict=False):
            yield Chunk(frame.take(order[start:stop]), self.dataset[order[start:stop]] - first)


def first_levels(frame: ModelFrame) -> tuple[str, ...]:
    return tuple(own.levels[0] for own in frame.covariates.factors.values() if isinstance(own, Labels))


def fit_chunk(
    given: Specification, whole: Whole, chunk: Chunk, machine: Machine, advance: Advance = lambda _: None
) -> Outcomes:
    """The outcomes of the chunk's data sets, under the names of the whole table."""
    try:
        datasets = divide(given, *chunk)
    except JaxgrowthError as error:
        # The chunk lacks a level or a range that an option names. Each data set has its own account of that.
        if (count := int(chunk.dataset.max()) + 1) > 1:
            singles = chunk.split(range(count + 1))
            return joined([fit_chunk(given, whole, own, machine, advance) for own in singles])
        found = Outcomes.blank(whole.names, np.array([round(chunk.frame.fish.sum())]), str(error))
        found.alone[:] = True
        advance(1)
    else:
        found = fit_datasets(datasets, machine, advance)
    params = np.full((len(found.n), len(whole.names), found.params.shape[-1]), np.nan)
    for i, name in enumerate(whole.names):
        if name in found.names:
            params[:, i] = found.params[:, found.names.index(name)]
    rebased = found.rebased | (first_levels(chunk.frame) != whole.first_levels)
    return found._replace(names=whole.names, params=params, rebased=rebased)


def joined(parts: Sequence[Outcomes]) -> Outcomes:
    """The outcomes of successive chunks, which have the same names."""
    arrays = zip(*(part[1:] for part in parts), strict=True)
    return Outcomes._make([parts[0].names, *map(np.concatenate, arrays)])


def gather_outcomes(results: Generator[tuple[int, Outcomes], None, None], advance: Advance) -> Outcomes:
    """Join the outcomes of numbered chunks, which arrive in any order."""
    parts = {}
    with contextlib.closing(results):
        for i, found in results:
            parts[i] = found
            advance(len(found.n))
    return joined([parts[i] for i in sorted(parts)])


def fit_on_cluster(datasets: Datasets, cluster: Cluster, advance: Advance) -> Outcomes:
    """The outcomes that `fit_datasets` would give."""
    whole = Whole(datasets.reported, first_levels(datasets.frame))
    rows, ends = len(datasets.dataset), np.cumsum(np.bincount(datasets.dataset))
    # The chunks have about equal numbers of rows, and none divides a data set.
    shares = np.linspace(0, rows, max(cluster.chunks_wanted, -(-rows // _ROWS)) + 1)
    bounds = np.unique(np.searchsorted(ends, shares, side="right")).tolist()
    chunks, given = Chunk(datasets.frame, datasets.dataset).split(bounds), datasets.given
    return gather_outcomes(cluster.map(_on_worker, (given, whole), chunks, [given.curve]), advance)


def _on_worker(shared: tuple[Specification, Whole], chunk: Chunk, machine: Machine) -> Outcomes:
    return fit_chunk(*shared, chunk, machine)
