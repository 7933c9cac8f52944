"""Some data sets of a batch as arrays of one shape, with the data set along a leading axis."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgrowth.arrays import pick
from jaxgrowth.batch.buckets import Bucket
from jaxgrowth.batch.datasets import Datasets, OwnLevels
from jaxgrowth.curves.curve import Sample
from jaxgrowth.data.cells import as_sample
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.io.columns import Labels
from jaxgrowth.laplace.assembly import Sparsity
from jaxgrowth.model.blocks import lay_out_stack
from jaxgrowth.model.likelihood import TracedLikelihood, traced_likelihood
from jaxgrowth.model.matrices import Matrices, own_matrices
from jaxgrowth.model.points import Points, pool
from jaxgrowth.model.starts import Levels
from jaxgrowth.model.structure import Structure


@dataclass(frozen=True)
class Stack(Structure):
    """Designs, matrices and strata are [data sets, groups, ...]. A spare group has a design of zeros."""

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
        """Arrays [data sets, cells]. Spare cells repeat real ones, with no fish."""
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
    counts = datasets.level_counts[chosen]
    return Stack(
        **dataclasses.replace(structure, designs=designs).fields(),
        likelihood=traced_likelihood(structure, matrices, Sparsity(bucket.sizes), cells, layout),
        matrices=matrices.take(group),
        group=np.tile(layout.group - first, shape.width),
        strata=datasets.strata.at(group),
        absent=absent,
        fixed={
            name: np.broadcast_to(v, len(datasets.irregular))[chosen] for name, v in datasets.fixed.items()
        },
        points=pool(
            cells, np.repeat(np.arange(len(chosen)), sizes), most, min(most, shape.width * shape.blocks)
        ),
        level_sizes=Levels(counts, np.sqrt(np.reshape(squares, counts.T.shape).T / count)),
    )


def _steps(own: OwnLevels, chosen: np.ndarray, room: int) -> np.ndarray:
    steps = np.zeros((len(chosen), room), dtype=int)
    steps[np.arange(room) < own.runs.counts[chosen, None]] = own.steps[own.runs.items(chosen)]
    return steps
