"""A model and a table put together: everything that fitting and reporting need of the data."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxgrowth.data.cells import Cells, collapse, group_rows
from jaxgrowth.data.design import design, strata
from jaxgrowth.data.frame import Covariates, ModelFrame, read_frame
from jaxgrowth.data.history import History, environment_for, read_history
from jaxgrowth.environment.timeline import Timeline, build_timeline
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels
from jaxgrowth.model.blocks import Shape
from jaxgrowth.model.components import pinning_notes, random_terms
from jaxgrowth.model.likelihood import Likelihood, build_likelihood
from jaxgrowth.model.structure import Structure, slices
from jaxgrowth.observation.size_limits import find_limits


@dataclass(frozen=True)
class Prepared(Structure):
    frame: ModelFrame
    group: np.ndarray  # by row
    groups: Covariates
    cells: Cells
    history: History | None
    timeline: Timeline | None
    likelihood: Likelihood
    notes: tuple[str, ...]

    @cached_property
    def strata(self) -> Labels:
        """By group: the levels of the fixed factors that act on the curve."""
        return strata(self.spec.curve_formulas, self.groups)

    def unscaled_thresholds(self, values: np.ndarray) -> np.ndarray:
        """From `values` [..., names]."""
        if self.history is None or self.timeline is None:
            return values[..., :0]
        mean, sd = np.array([self.history.scales[hinge] for hinge in self.spec.hinges]).reshape(-1, 2).T
        return mean + sd * values[..., self.timeline.thresholds]

    @property
    def origin(self) -> float:
        """When the environment begins, in years."""
        return 0.0 if self.history is None else self.history.environment.origin

    def rates(
        self, values: np.ndarray, effects: np.ndarray, age: np.ndarray, date: np.ndarray
    ) -> dict[str, np.ndarray]:
        """What varies over time, as the curve takes it: K as a life's mean rate, and the rest as 1."""
        assert self.timeline is not None
        rate = self.timeline.mean_rate(self.timeline.progress(values, effects), age, date - self.origin)
        return dict.fromkeys(self.spec.curve.timed, np.ones_like(rate)) | {"K": rate}

    @property
    def concerns(self) -> tuple[str, ...]:
        """Warnings from reading the tables."""
        return (*self.frame.tally.warnings, *(self.history.environment.repairs if self.history else ()))

    @property
    def dense(self) -> int:
        """The random effects that are solved as one block, with their padding."""
        partition = self.likelihood.partition
        return self.likelihood.size if partition is None else len(partition.places.border)

    @property
    def n_params(self) -> int:
        return int(self.free.sum() + self.limits.estimated.sum())

    @property
    def fish(self) -> int:
        return round(float(self.cells.statistics.fish.sum()))

    @property
    def levels(self) -> tuple[slice, ...]:
        """Where each term's levels lie among the random effects."""
        return slices([len(term.levels) for term in self.components])

    def subset(self, chosen: np.ndarray) -> "Prepared":
        """The likelihood of the `chosen` rows alone, with the same names, levels and compiled program."""
        return self._with(collapse(self.spec, self.frame, self.group, chosen), self.likelihood.shape)

    def padded(self, shape: Shape) -> "Prepared":
        """The same in another shape, so as to share a compiled program."""
        return self._with(self.cells, shape)

    def _with(self, cells: Cells, shape: Shape) -> "Prepared":
        likelihood = build_likelihood(self, cells, self.timeline, self.origin, shape)
        return dataclasses.replace(self, cells=cells, likelihood=likelihood)

    def under(self, table: pd.DataFrame) -> "Prepared":
        """For predictions alone: the same model in another environment."""
        environment = environment_for(self.spec, table)
        assert environment is not None and self.history is not None
        if environment.per_year != self.history.environment.per_year:
            raise DataError("The environment must be monthly if the fitted one was, and yearly if not.")
        history = read_history(self.spec, environment, self.history)
        timeline = build_timeline(self.spec, history, self.designs, self.components)
        return dataclasses.replace(self, history=history, timeline=timeline)


def prepare(
    spec: Specification, table: pd.DataFrame, weights: str | None, environment: pd.DataFrame | None = None
) -> Prepared:
    """Check and collapse `table`. Any bad input raises here, before anything is traced."""
    return assemble(spec, read_frame(spec, table, weights, environment_for(spec, environment)))


def assemble(spec: Specification, rows: ModelFrame, shape: Shape | None = None) -> Prepared:
    """The likelihood takes `shape` if one is given, which must then hold it."""
    if spec.curve.reference_ages:
        spec = with_reference_ages(spec, rows.inputs[0])
    group, groups = group_rows(rows.covariates)
    structure, history = outline(spec, rows, group, groups)
    designs, terms = structure.designs, structure.components
    timeline = build_timeline(spec, history, designs, terms) if history else None
    origin = history.environment.origin if history else 0.0
    cells = collapse(spec, rows, group)
    return Prepared(
        *(spec, designs, terms, structure.dependence, structure.limits),
        frame=rows,
        group=group,
        groups=groups,
        cells=cells,
        history=history,
        timeline=timeline,
        likelihood=build_likelihood(structure, cells, timeline, origin, shape),
        notes=(*rows.tally.notes, *pinning_notes(spec, terms), *(history.notes(spec) if history else ())),
    )


def outline(
    spec: Specification, rows: ModelFrame, group: np.ndarray, groups: Covariates
) -> tuple[Structure, History | None]:
    """The unknowns that the model has for these rows, given each row's `group`."""
    history = None if rows.environment is None else read_history(spec, rows.environment)
    units = {
        name: history.bent(0) if history and name in spec.curve.timed else groups for name in spec.parameters
    }
    designs = tuple(design(f.parameter, f.fixed, units[f.parameter]) for f in spec.formulas)
    terms, dependence = random_terms(spec, units)
    response = pd.Series(rows.response, rows.kept_index, name=spec.response, copy=False)
    gear = groups.groupings.get(spec.truncation.by or "")
    limits = find_limits(spec.truncation, response, gear, group)
    structure = Structure(spec, designs, terms, dependence, limits)
    structure.check_options()
    return structure, history


def with_reference_ages(spec: Specification, age: np.ndarray) -> Specification:
    """The youngest and oldest ages, unless others are fixed."""
    youngest = spec.fixed.get("Amin", float(age.min()))
    # Fish of a single age get a status that says so, and not an error about ages that nobody gave.
    ages = {"Amin": youngest, "Amax": float(age.max() + (np.ptp(age) == 0))} | spec.fixed
    if ages["Amax"] <= youngest:
        raise ModelError(f"Amin ({youngest:g}) must be below Amax ({ages['Amax']:g}). Set both with fixed=.")
    return dataclasses.replace(spec, fixed=ages)
