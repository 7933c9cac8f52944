"""A model and a table put together: everything that fitting and reporting need of the data."""

import abc
import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Known, Sample
from jaxgrowth.data.cells import Cells, collapse, group_rows
from jaxgrowth.data.components import pinning_notes, variance_components
from jaxgrowth.data.design import design, strata
from jaxgrowth.data.frame import Covariates, ModelFrame, read_frame
from jaxgrowth.data.history import History, environment_for, read_history
from jaxgrowth.environment.timeline import Timeline
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels
from jaxgrowth.laplace.assembly import Sparsity
from jaxgrowth.laplace.joint import Joint
from jaxgrowth.model.blocks import lay_out
from jaxgrowth.model.likelihood import SteppedLikelihood, TracedLikelihood, traced_likelihood
from jaxgrowth.model.matrices import Matrices, build_timeline, own_matrices
from jaxgrowth.model.points import Points, pool
from jaxgrowth.model.response import Response
from jaxgrowth.model.sparsity import choose_sparsity
from jaxgrowth.model.structure import Structure


class Levels(NamedTuple):
    """By component: how many levels it has, and the root mean square of what its effects multiply."""

    counts: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, kw_only=True)
class ModelData(Structure, abc.ABC):
    """What the search for an optimum needs, of one fit or of a stack of them.

    A group is the fish that share every covariate and level. The designs have a row for each group.
    """

    cells: Cells
    history: History | None
    sparsity: Sparsity
    level_sizes: Levels
    absent: Any = False  # by name, in a stack: those that a data set's own fit would lack
    rounding: float = 0.0  # the half-width over which hinges are smoothed
    joint: Joint | None = None  # a density to maximise in place of the cells', which JAX can differentiate

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave out what is cached, since kernels cannot be copied."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def timeline(self) -> Timeline | None:
        return self.timeline_with([component.grouping for component in self.components])

    def timeline_with(self, groupings: Collection[str]) -> Timeline | None:
        """The environment's steps, if there are any, with the random effects of those groupings alone."""
        return self.history and build_timeline(self, self.history, groupings, self.rounding)

    @cached_property
    @abc.abstractmethod
    def matrices(self) -> Matrices: ...

    @cached_property
    def likelihood(self) -> SteppedLikelihood:
        return SteppedLikelihood.of(self, self.matrices, self.sparsity, self.cells)

    @cached_property
    @abc.abstractmethod
    def traced(self) -> TracedLikelihood: ...

    @property
    def fixed(self) -> Known:
        """The values of the names that are fixed."""
        return self.spec.fixed

    @cached_property
    def points(self) -> Points:
        return pool(self.cells, self.designs[0].matrix.shape[-2], self.spec.curve.points)

    @property
    @abc.abstractmethod
    def sample(self) -> Sample:
        """The cells, as a curve sees them."""

    @abc.abstractmethod
    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From values by group, along the last axis, to values for the `sample`."""

    def unscaled_thresholds(self, values: np.ndarray) -> np.ndarray:
        """The hinges' thresholds in their covariates' own units, from `values` [..., names]."""
        if self.history is None or self.timeline is None:
            return values[..., :0]
        mean, sd = np.array([self.history.scales[hinge] for hinge in self.spec.hinges]).reshape(-1, 2).T
        return mean + sd * values[..., self.timeline.thresholds]


@dataclass(frozen=True, kw_only=True)
class Prepared(ModelData):
    """One fit's table."""

    frame: ModelFrame
    group: np.ndarray  # by row of the frame
    groups: Covariates
    notes: tuple[str, ...]

    @cached_property
    def response(self) -> Response:
        return Response.of(self.spec)

    @cached_property
    def matrices(self) -> Matrices:
        return own_matrices(self, self.groups, self.timeline)

    @cached_property
    def traced(self) -> TracedLikelihood:
        layout = lay_out(self.cells.group, self.block_cost)
        return traced_likelihood(self, self.matrices, self.sparsity, self.cells, layout)

    @property
    def sample(self) -> Sample:
        return self.cells.sample(self.spec.family)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return values[..., self.cells.group]

    @cached_property
    def strata(self) -> Labels:
        """By group: the levels of the fixed factors that act on the curve."""
        return strata(self.spec.curve_formulas, self.groups)

    @property
    def concerns(self) -> tuple[str, ...]:
        """Warnings from reading the tables."""
        return (*self.frame.tally.warnings, *(self.history.environment.repairs if self.history else ()))

    @property
    def n_params(self) -> int:
        return int(self.free.sum() + self.spec.observation.estimated.sum())

    @property
    def fish(self) -> int:
        return round(float(self.cells.statistics.fish.sum()))

    def subset(self, chosen: np.ndarray) -> "Prepared":
        """The same with the likelihood of the `chosen` rows alone. The names and levels do not change."""
        return dataclasses.replace(self, cells=collapse(self.spec, self.frame, self.group, chosen))

    def under(self, table: pd.DataFrame) -> "Prepared":
        """For predictions alone: the same model in another environment."""
        environment = environment_for(self.spec, table)
        assert environment is not None and self.history is not None
        if environment.per_year != self.history.environment.per_year:
            raise DataError("The environment must be monthly if the fitted one was, and yearly if not.")
        return dataclasses.replace(self, history=read_history(self.spec, environment, self.history))


def prepare(
    spec: Specification, table: pd.DataFrame, weights: str | None, environment: pd.DataFrame | None = None
) -> Prepared:
    """Check and collapse `table`. Any bad input raises here, before anything is compiled."""
    return assemble(spec, read_frame(spec, table, weights, environment_for(spec, environment)))


def assemble(spec: Specification, frame: ModelFrame) -> Prepared:
    if spec.curve.reference_ages:
        spec = with_reference_ages(spec, frame.inputs[0])
    group, groups = group_rows(frame.covariates)
    structure, history, notes = outline(spec, frame, groups)
    counts = np.array([len(own.levels) for own in structure.components])
    return Prepared(
        **structure.fields(),
        frame=frame,
        group=group,
        groups=groups,
        sparsity=choose_sparsity(structure.components, spec.curve.timed),
        cells=collapse(spec, frame, group),
        history=history,
        level_sizes=Levels(counts, np.sqrt([np.mean(own.weights**2) for own in structure.components])),
        notes=notes,
    )


def outline(
    spec: Specification, frame: ModelFrame, groups: Covariates, dataset: np.ndarray | None = None
) -> tuple[Structure, History | None, tuple[str, ...]]:
    """The unknowns that the model has for this frame, its environment, and notes on how both were read.

    `dataset` is by row, if the rows are those of several fits.
    """
    history = None if frame.environment is None else read_history(spec, frame.environment)
    steps = dict.fromkeys(spec.curve.timed, history.bent(0)) if history else {}
    units = dict.fromkeys(spec.parameters, groups) | steps
    designs = tuple(design(f.parameter, f.fixed, units[f.parameter]) for f in spec.formulas)
    components, terms = variance_components(spec, units)
    response = pd.Series(frame.response, frame.kept_index, name=spec.response, copy=False)
    observed = spec.observation.values(response, frame.covariates.groupings, dataset)
    structure = Structure(spec, designs, components, terms, observed)
    structure.check_options()
    notes = (*frame.tally.notes, *pinning_notes(spec, components), *(history.notes(spec) if history else ()))
    return structure, history, notes


def with_reference_ages(spec: Specification, age: np.ndarray) -> Specification:
    """The youngest and oldest ages, unless others are fixed."""
    ages = spec.reference_ages(float(age.min()), float(age.max()))
    if ages["Amax"] <= (youngest := ages["Amin"]):
        raise ModelError(f"Amin ({youngest:g}) must be below Amax ({ages['Amax']:g}). Set both with fixed=.")
    return dataclasses.replace(spec, fixed=ages | spec.fixed)
