"""Sorting data sets of unequal size into buckets, and stacking some of a bucket in arrays of one shape.

The shapes depend on the data sets alone.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.arrays import pick
from jaxgrowth.batch.datasets import Datasets, OwnLevels
from jaxgrowth.curves.curve import Sample
from jaxgrowth.data.cells import as_sample
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.io.columns import Labels
from jaxgrowth.laplace.assembly import Sparsity
from jaxgrowth.model.blocks import WIDTHS, Shape, lay_out_stack, round_up
from jaxgrowth.model.likelihood import TracedLikelihood, traced_likelihood
from jaxgrowth.model.matrices import Matrices, own_matrices
from jaxgrowth.model.points import Points, pool
from jaxgrowth.model.sparsity import FEW
from jaxgrowth.model.starts import Levels
from jaxgrowth.model.structure import Structure

# One compilation costs as much as this many padded cells: first without random effects, then with them.
_COMPILE = (2e6, 3e5)


class Bucket(NamedTuple):
    datasets: np.ndarray
    shape: Shape
    sizes: tuple[int, ...]  # by component: the room for its levels
    work: float  # of one data set, in cells


def sort_into_buckets(datasets: Datasets, chosen: np.ndarray) -> list[Bucket]:
    """Data sets within a factor of two in size go together, and join the next larger if that costs little."""
    cells, per_block, widths = np.bincount(datasets.cells.group), datasets.block_cost, np.array(WIDTHS)
    blocks = np.array([np.bincount(datasets.owner, -(-cells // width)) for width in WIDTHS])
    # A data set with more than FEW random effects is fitted alone, so its levels need no room here.
    levels = datasets.level_counts * (datasets.level_counts.sum(axis=1, keepdims=True) <= FEW)

    def work(width: Any, blocks: Any, effects: Any) -> Any:
        return blocks * (width + per_block) + effects**2 / 10 + effects**3 / 2000

    def bucket(own: np.ndarray) -> Bucket:
        sizes = tuple(round_up(most, 2, 4) for most in levels[own].max(axis=0))
        shapes = [Shape(w, round_up(b[own].max(), 1, 4)) for w, b in zip(WIDTHS, blocks, strict=True)]
        shape = min(shapes, key=lambda shape: work(shape.width, shape.blocks, sum(sizes)))
        return Bucket(own, shape, sizes, work(shape.width, shape.blocks, sum(sizes)))

    sizes = np.floor(np.log2(work(widths[:, None], blocks, levels.sum(axis=1)).min(axis=0)))[chosen]
    buckets: list[Bucket] = []
    for alone in (bucket(chosen[sizes == size]) for size in np.unique(sizes)[::-1]):
        if buckets:
            joined = bucket(np.union1d(buckets[-1].datasets, alone.datasets))
            apart = sum(len(part.datasets) * part.work for part in (buckets[-1], alone))
            if len(joined.datasets) * joined.work - apart < _COMPILE[bool(datasets.components)]:
                buckets[-1] = joined
                continue
        buckets.append(alone)
    return buckets


@dataclass(frozen=True)
class Stack(Structure):
    """Designs, matrices and strata are [data sets, groups, ...]. Padding has a design of zeros."""

    likelihood: TracedLikelihood
    matrices: Matrices
    group: np.ndarray  # [data sets, cells]
    strata: Labels
    absent: np.ndarray
    fixed: dict[str, np.ndarray]
    points: Points
    level_sizes: Levels

    @property
    def sample(self) -> Sample:
        """Arrays [data sets, cells]. They are padded with copies of real cells, which have no fish."""
        data = [part.reshape(self.group.shape) for part in self.likelihood.cells]
        inputs = len(self.spec.inputs)
        return as_sample(tuple(data[:inputs]), Statistics(*data[inputs:]), self.spec.family)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From values by group. If each data set has one group, they stay as one column."""
        return values if values.shape[1] == 1 else np.take_along_axis(values, self.group, 1)


def stack(datasets: Datasets, chosen: np.ndarray, bucket: Bucket) -> Stack:
    spec, shape, sizes = datasets.spec, bucket.shape, datasets.cell_runs.counts[chosen]
    cells = pick(datasets.cells, datasets.cell_runs.items(chosen))
    components = tuple(
        component._replace(codes=own.codes, steps=_steps(own, chosen, room))
        for component, own, room in zip(datasets.components, datasets.own_levels, bucket.sizes, strict=True)
    )
    structure = Structure(spec, datasets.designs, components, datasets.terms, datasets.observed[chosen])
    matrices, layout = own_matrices(structure, datasets.groups), lay_out_stack(cells.group, sizes, shape)

    first, count = (part[chosen, None] for part in datasets.group_runs)
    real = np.arange(count.max()) < count
    group, absent, most = first + np.arange(count.max()) * real, datasets.absent[chosen], spec.curve.points
    squares: Any = [np.sum(own.weights[group] ** 2, axis=1, where=real) for own in components]
    designs = tuple(
        design._replace(matrix=design.matrix[group] * (real[..., None] & ~absent[:, None, span]))
        for design, span in zip(datasets.designs, datasets.spans, strict=True)
    )
    counts, owner = datasets.level_counts[chosen], np.repeat(np.arange(len(chosen)), sizes)
    fixed = {name: np.broadcast_to(v, len(datasets.irregular))[chosen] for name, v in datasets.fixed.items()}
    return Stack(
        **dataclasses.replace(structure, designs=designs).fields(),
        likelihood=traced_likelihood(structure, matrices, Sparsity(bucket.sizes), cells, layout),
        matrices=matrices.take(group),
        group=np.tile(layout.group - first, shape.width),
        strata=datasets.strata.at(group),
        absent=absent,
        fixed=fixed,
        points=pool(cells, owner, most, min(most, shape.width * shape.blocks)),
        level_sizes=Levels(counts, np.sqrt(np.reshape(squares, counts.T.shape).T / count)),
    )


def _steps(own: OwnLevels, chosen: np.ndarray, room: int) -> np.ndarray:
    steps = np.zeros((len(chosen), room), dtype=int)
    steps[np.arange(room) < own.runs.counts[chosen, None]] = own.steps[own.runs.items(chosen)]
    return steps
