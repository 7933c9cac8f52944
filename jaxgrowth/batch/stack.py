"""Some data sets in arrays of one shape, which the functions that search for one fit's optimum also take."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from jaxgrowth.arrays import gather, pick
from jaxgrowth.batch.datasets import Datasets, OwnLevels, Runs
from jaxgrowth.curves.curve import Known, Sample
from jaxgrowth.data.cells import as_sample
from jaxgrowth.io.columns import Labels
from jaxgrowth.model.blocks import lay_out_stack
from jaxgrowth.model.likelihood import TracedLikelihood, traced_likelihood
from jaxgrowth.model.matrices import Matrices, own_matrices
from jaxgrowth.model.prepared import Levels, ModelData
from jaxgrowth.model.sparsity import choose_sparsity
from jaxgrowth.model.structure import Structure


@dataclass(frozen=True, kw_only=True)
class Stack(ModelData):
    """Designs, matrices and strata are [data sets, groups, ...]. A group that only pads has no cells.

    The cells are not padded: their `group` counts through the groups of all the data sets.
    """

    fish_matrices: Matrices  # without the timeline
    cell_runs: Runs
    strata: Labels
    own_fixed: dict[str, np.ndarray]  # by data set, since each has its own reference ages

    @property
    def fixed(self) -> Known:
        return self.own_fixed

    @cached_property
    def matrices(self) -> Matrices:
        return dataclasses.replace(self.fish_matrices, timeline=self.timeline)

    @cached_property
    def traced(self) -> TracedLikelihood:
        """Every array has a leading axis of data sets, for `vmap`."""
        count, groups = self.strata.codes.shape
        layout = lay_out_stack(self.cells.group, self.cell_runs.counts, self.block_cost)
        layout = layout._replace(group=layout.group % groups)
        timeline = jax.tree.map(lambda part: np.broadcast_to(part, (count, *part.shape)), self.timeline)
        matrices = dataclasses.replace(self.matrices, timeline=timeline)
        return traced_likelihood(self, matrices, self.sparsity, self.cells, layout)

    @cached_property
    def _padded(self) -> np.ndarray:
        """[data sets, cells]: each one's cells, and then copies of its last."""
        firsts, counts = self.cell_runs
        return firsts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)

    @cached_property
    def group(self) -> np.ndarray:
        """Which of its data set's groups each cell of the `sample` is in."""
        return self.cells.group[self._padded] % self.strata.codes.shape[1]

    @property
    def sample(self) -> Sample:
        """Arrays [data sets, cells]. They are padded with copies of real cells, which have no fish."""
        inputs, fish, response = pick(as_sample(*self.cells[1:], self.spec.family), self._padded)
        return Sample(inputs, fish * (np.arange(fish.shape[1]) < self.cell_runs.counts[:, None]), response)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From values by group. If each data set has one group, they stay as one column."""
        return values if values.shape[1] == 1 else gather(values, self.group)


def stack(datasets: Datasets, chosen: np.ndarray, rooms: np.ndarray) -> Stack:
    """`rooms` is by component: the number of levels to leave room for."""
    spec, runs = datasets.spec, Runs.of(datasets.cell_runs.counts[chosen])
    first, count = (part[chosen, None] for part in datasets.group_runs)
    real = np.arange(count.max()) < count
    group, absent = first + np.arange(count.max()) * real, datasets.absent[chosen]
    cells = pick(datasets.cells, datasets.cell_runs.items(chosen))
    moves = np.arange(0, group.size, group.shape[1]) - first[:, 0]

    # A pinned level has weights of zero, so a stack need not know which it is.
    components = [
        component._replace(
            codes=own.codes, steps=_steps(own, chosen, room), pinned=np.zeros(room, dtype=bool)
        )
        for component, own, room in zip(datasets.components, datasets.own_levels, rooms, strict=True)
    ]
    whole = Structure(spec, datasets.designs, tuple(components), datasets.terms, datasets.observed[chosen])
    squares = np.zeros((len(chosen), len(components)))
    for i, own in enumerate(components):
        if own.parameter in spec.curve.timed:  # Every data set has all the environment's steps.
            squares[:, i] = np.mean(own.weights**2)
        else:
            components[i] = own._replace(codes=own.codes[group], weights=own.weights[group])
            squares[:, i] = np.mean(components[i].weights ** 2, axis=1, where=real)
    designs = tuple(
        design._replace(
            matrix=(design.matrix if name in spec.curve.timed else design.matrix[group] * real[..., None])
            * ~absent[:, None, span]
        )
        for name, design, span in zip(spec.parameters, datasets.designs, datasets.spans, strict=True)
    )
    return Stack(
        **dataclasses.replace(whole, designs=designs, components=tuple(components)).fields(),
        cells=cells._replace(group=cells.group + np.repeat(moves, runs.counts)),
        history=datasets.history,
        sparsity=choose_sparsity(components, spec.curve.timed),
        fish_matrices=own_matrices(whole, datasets.groups).take(group),
        cell_runs=runs,
        strata=datasets.strata.at(group),
        absent=absent,
        own_fixed={
            name: np.broadcast_to(v, len(datasets.irregular))[chosen] for name, v in datasets.fixed.items()
        },
        level_sizes=Levels(datasets.level_counts[chosen], np.sqrt(squares)),
    )


def _steps(own: OwnLevels, chosen: np.ndarray, room: int) -> np.ndarray:
    steps = np.zeros((len(chosen), room), dtype=int)
    steps[np.arange(room) < own.runs.counts[chosen, None]] = own.steps[own.runs.items(chosen)]
    return steps
