"""One table as the data sets of a batch, each to be fitted apart.

The whole table is collapsed at once, with the data set as a leading key. Each data set then gets what its own
fit would have had: its own levels, reference levels, reference ages and estimated limits.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.batch.coefficients import absent_columns, pack
from jaxgrowth.data.cells import Cells, collapse
from jaxgrowth.data.components import Component
from jaxgrowth.data.design import strata
from jaxgrowth.data.frame import Covariates, ModelFrame
from jaxgrowth.data.history import History
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import distinct, extremes
from jaxgrowth.model.prepared import Prepared, assemble, outline, with_reference_ages
from jaxgrowth.model.sparsity import check_size, separable
from jaxgrowth.model.structure import Structure


class Runs(NamedTuple):
    """Where each data set's items lie in an array that is in order of data set."""

    firsts: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray) -> "Runs":
        return cls(np.cumsum(counts) - counts, counts)

    def items(self, chosen: np.ndarray) -> np.ndarray:
        """The items of the `chosen` data sets, one after another."""
        own = Runs.of(self.counts[chosen])
        return np.repeat(self.firsts[chosen] - own.firsts, own.counts) + np.arange(own.counts.sum())


class OwnLevels(NamedTuple):
    """One variance component's levels, numbered afresh for each data set."""

    codes: np.ndarray  # by group
    runs: Runs
    steps: np.ndarray  # by level of each data set: how far along its series it is


@dataclass(frozen=True)
class Datasets(Structure):
    """The designs and names are those of `coefficients.Packed`. `observed` has a row for each data set."""

    given: Specification  # before any reference ages were chosen
    frame: ModelFrame
    dataset: np.ndarray  # by row
    owner: np.ndarray  # by group: its data set
    groups: Covariates
    cells: Cells
    history: History | None
    fixed: dict[str, Any]  # each a number, or an array by data set
    own_levels: tuple[OwnLevels, ...]
    reported: tuple[str, ...]  # the names of the whole table, and then the extras
    absent: np.ndarray
    places: np.ndarray
    irregular: np.ndarray  # by data set: whether it must be fitted alone, as another model or as an error
    notes: tuple[str, ...]

    @cached_property
    def group_runs(self) -> Runs:
        return Runs.of(np.bincount(self.owner))

    @cached_property
    def cell_runs(self) -> Runs:
        return Runs.of(np.bincount(self.owner[self.cells.group]))

    @cached_property
    def fish(self) -> np.ndarray:
        return np.add.reduceat(self.cells.statistics.fish, self.cell_runs.firsts).round().astype(int)

    @cached_property
    def level_counts(self) -> np.ndarray:
        """[data sets, components]: how many levels each has."""
        counts = np.array([own.runs.counts for own in self.own_levels], dtype=int)
        return counts.reshape(-1, len(self.irregular)).T

    @cached_property
    def strata(self) -> Labels:
        return strata(self.spec.curve_formulas, self.groups)

    @property
    def rebased(self) -> np.ndarray:
        """By data set: whether it lacks a factor's first level, so that its names mean something else."""
        factors = [values for values in self.groups.factors.values() if isinstance(values, Labels)]
        lacking = [np.bincount(self.owner, factor.codes == 0) == 0 for factor in factors]
        return np.any([np.zeros(len(self.irregular), dtype=bool), *lacking], axis=0)

    @cached_property
    def _rows_by_dataset(self) -> tuple[np.ndarray, Runs]:
        return np.argsort(self.dataset, kind="stable"), Runs.of(np.bincount(self.dataset))

    @cached_property
    def sizes(self) -> np.ndarray:
        """By data set: its numbers of cells, of groups, and of each component's levels."""
        return np.column_stack([self.cell_runs.counts, self.group_runs.counts, self.level_counts])

    def work(self, sizes: np.ndarray) -> np.ndarray:
        """Roughly what the groups and levels of those `sizes` cost in time and memory, counted in cells."""
        groups, levels = sizes[..., 1], sizes[..., 2:]
        options = separable(self.components, self.spec.curve.timed)
        effects = levels.sum(axis=-1, dtype=float)
        dense = effects - np.max([levels[..., own].sum(axis=-1) for own in options], axis=0)
        # Under cohort growth, a fish's rate has a derivative in every coefficient and effect of the steps.
        steps = self.history.covariates.size if self.history else 0
        through_steps = (groups + steps) * (len(self.names) + dense) / 10 if steps else 0
        # The information matrix takes a move of all the unknowns for each name.
        matrices = dense**2 / 10 + dense**3 / 2000 + len(self.names) * (len(self.names) + effects) / 20
        return groups * (1 + self.block_cost) + effects + matrices + through_steps

    def prepared(self, dataset: int) -> Prepared:
        """One data set, as `fit` would prepare it."""
        order, runs = self._rows_by_dataset
        rows = self.frame.take(order[runs.items(np.array([dataset]))])
        return assemble(self.given, rows)


def divide(given: Specification, rows: ModelFrame, dataset: np.ndarray) -> Datasets:
    """`dataset` is by row, and numbers the data sets from 0 with no gap."""
    spec = with_reference_ages(given, rows.inputs[0]) if given.curve.reference_ages else given
    if rows.covariates.columns:
        group, examples = distinct([dataset, *rows.covariates.columns], len(dataset))
        groups, owner = rows.covariates.at(examples), dataset[examples]
    else:
        groups = rows.covariates._replace(size=int(dataset.max()) + 1)
        group, owner = dataset, np.arange(groups.size)
    whole, history, notes = outline(spec, rows, groups, dataset)
    cells, count = collapse(spec, rows, group), int(owner[-1]) + 1
    irregular, fixed = np.zeros(count, dtype=bool), dict[str, Any](spec.fixed)

    packed, absent, places = pack(whole, groups, owner)
    irregular |= absent[:, np.isin(packed.names, [*spec.fixed, *spec.start])].any(axis=1)
    own_levels = []
    for component in whole.components:
        if component.parameter in spec.curve.timed:  # every data set has all the environment's steps
            runs = Runs.of(np.full(count, len(component.levels)))
            own_levels.append(OwnLevels(component.codes, runs, np.tile(component.steps, count)))
            continue
        own_levels.append(_own_levels(component, owner))
        columns = [other.column for other in whole.components if other.source == component.source]
        irregular |= absent_columns(columns, groups, owner).any(axis=1)
        if component.pinned.any():
            share_pinned = np.bincount(owner, component.pinned[component.codes]) / np.bincount(owner)
            irregular |= np.isin(share_pinned, [0, 1])

    if given.curve.reference_ages:
        fixed |= given.reference_ages(*extremes(cells.inputs[0], owner[cells.group], count))
        irregular |= fixed["Amax"] <= fixed["Amin"]
    irregular |= np.isnan(whole.observed).any(axis=1)
    datasets = Datasets(
        **packed.fields(),
        given=given,
        frame=rows,
        dataset=dataset,
        owner=owner,
        groups=groups,
        cells=cells,
        history=history,
        fixed=fixed,
        own_levels=tuple(own_levels),
        reported=(*whole.names, *whole.extras),
        absent=absent,
        places=places,
        irregular=irregular,
        notes=notes,
    )
    effects = datasets.level_counts.sum(axis=1)
    check_size(whole.components, datasets.level_counts[effects.argmax()], spec.curve.timed)
    return datasets


def _own_levels(component: Component, owner: np.ndarray) -> OwnLevels:
    """Renumber a component's levels within each data set, keeping the empty steps inside a series.

    An independent level counts as a series of length one.
    """
    codes = component.codes
    series, example = distinct([owner, np.cumsum(component.steps == 0)[codes]], len(owner))
    first, last = (ends.astype(int) for ends in extremes(codes * 1.0, series, len(example)))
    each = Runs.of(last - first + 1)
    runs = Runs.of(np.bincount(owner[example], each.counts).astype(int))
    steps = np.arange(each.counts.sum()) - np.repeat(each.firsts, each.counts)
    return OwnLevels(each.firsts[series] - runs.firsts[owner] + codes - first[series], runs, steps)
