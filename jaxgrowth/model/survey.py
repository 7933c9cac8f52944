"""A model and a table put together: everything that fitting and reporting need of the data."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, ModelError, suggest
from jaxgrowth.links import CORRELATION, IDENTITY, LOG, Link
from jaxgrowth.model.cells import Cells, collapse, group_rows
from jaxgrowth.model.columns import Labels
from jaxgrowth.model.dependence import Dependence
from jaxgrowth.model.design import Design, design, strata
from jaxgrowth.model.history import History, environment_for, read_history
from jaxgrowth.model.likelihood import Likelihood, Parts, build_likelihood
from jaxgrowth.model.padding import Shape
from jaxgrowth.model.rows import Covariates, Rows, read_rows
from jaxgrowth.model.specification import Specification
from jaxgrowth.model.terms import RandomTerm, pinning_notes, random_terms
from jaxgrowth.model.timeline import Timeline, build_timeline
from jaxgrowth.model.truncation import Limits, find_limits


@dataclass(frozen=True)
class Survey:
    """`names` lists each parameter's coefficients, the SDs and the correlations: the order of all vectors."""

    spec: Specification
    rows: Rows
    group: np.ndarray  # by row
    groups: Covariates
    cells: Cells
    designs: tuple[Design, ...]
    terms: tuple[RandomTerm, ...]
    dependence: Dependence
    limits: Limits
    history: History | None
    timeline: Timeline | None
    likelihood: Likelihood
    notes: tuple[str, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        terms = self.terms
        return (
            *(name for design in self.designs for name in design.names),
            *(term.sd_name for term in terms),
            *(f"cor({terms[i].name},{terms[j].name}|{terms[i].grouping})" for i, j in self.dependence.pairs),
            *(f"rho({terms[i].name}|{terms[i].grouping})" for i in self.dependence.series),
        )

    @cached_property
    def strata(self) -> Labels:
        """By group: the levels of the fixed factors that act on the curve."""
        return strata(self.spec.curve_formulas, self.groups)

    @property
    def extras(self) -> tuple[str, ...]:
        """What the results list after the names: the limits, and the thresholds in their own units."""
        return (*self.limits.names, *(f"unscaled_threshold({hinge.inside})" for hinge in self.spec.hinges))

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

    @property
    def concerns(self) -> tuple[str, ...]:
        """Warnings from reading the tables."""
        return (*self.rows.tally.warnings, *(self.history.environment.repairs if self.history else ()))

    @property
    def n_params(self) -> int:
        return int(self.free.sum() + self.limits.estimated.sum())

    @property
    def fish(self) -> int:
        return round(float(self.cells.statistics.fish.sum()))

    @property
    def free(self) -> np.ndarray:
        return np.array([name not in self.spec.fixed for name in self.names])

    @property
    def links(self) -> tuple[Link, ...]:
        """The link that makes each name's reported value unconstrained."""
        own = dict(zip(self.spec.parameters, self.spec.links, strict=True))
        coefficients = (own.get(name, IDENTITY) for name in self.names[: self.sds.start])
        return (*coefficients, *[LOG] * len(self.terms), *[CORRELATION] * self.dependence.size)

    @property
    def spans(self) -> tuple[slice, ...]:
        """Where each parameter's coefficients lie among the names."""
        return _slices([len(design.names) for design in self.designs])

    @property
    def sds(self) -> slice:
        first = self.spans[-1].stop
        return slice(first, first + len(self.terms))

    @property
    def correlations(self) -> slice:
        return slice(self.sds.stop, self.sds.stop + self.dependence.size)

    @property
    def levels(self) -> tuple[slice, ...]:
        """Where each term's levels lie among the random effects."""
        return _slices([len(term.levels) for term in self.terms])

    @property
    def holdable(self) -> np.ndarray:
        return np.array([True] * self.sds.stop + self.dependence.direct)

    def subset(self, chosen: np.ndarray) -> "Survey":
        """The likelihood of the `chosen` rows alone, with the same names, levels and compiled program."""
        return self._with(collapse(self.spec, self.rows, self.group, chosen), self.likelihood.shape)

    def padded(self, shape: Shape) -> "Survey":
        """The same in another shape, so as to share a compiled program."""
        return self._with(self.cells, shape)

    def _with(self, cells: Cells, shape: Shape) -> "Survey":
        parts = Parts(self.designs, self.terms, self.dependence, self.limits, self.timeline, self.origin)
        return dataclasses.replace(
            self, cells=cells, likelihood=build_likelihood(self.spec, cells, parts, shape)
        )

    def under(self, table: pd.DataFrame) -> "Survey":
        """For predictions alone: the same model in another environment."""
        environment = environment_for(self.spec, table)
        assert environment is not None and self.history is not None
        if environment.per_year != self.history.environment.per_year:
            raise DataError("The environment must be monthly if the fitted one was, and yearly if not.")
        history = read_history(self.spec, environment, self.history)
        timeline = build_timeline(self.spec, history, self.designs, self.terms)
        return dataclasses.replace(self, history=history, timeline=timeline)


def _slices(sizes: list[int]) -> tuple[slice, ...]:
    ends = np.cumsum(sizes).tolist()
    return tuple(map(slice, [0, *ends], ends))


def prepare(
    spec: Specification, table: pd.DataFrame, weights: str | None, environment: pd.DataFrame | None = None
) -> Survey:
    """Check and collapse `table`. Any bad input raises here, before anything is traced."""
    return assemble(spec, read_rows(spec, table, weights, environment_for(spec, environment)))


def assemble(spec: Specification, rows: Rows) -> Survey:
    if spec.curve.reference_ages:
        spec = _with_reference_ages(spec, rows.inputs[0])
    group, groups = group_rows(rows.covariates)
    history = None if rows.environment is None else read_history(spec, rows.environment)
    units = {
        name: history.bent(0) if history and name in spec.curve.timed else groups for name in spec.parameters
    }
    designs = tuple(design(f.parameter, f.fixed, units[f.parameter]) for f in spec.formulas)
    terms, dependence = random_terms(spec, units)
    response = pd.Series(rows.response, rows.index[rows.kept], name=spec.response, copy=False)
    limits = find_limits(spec.truncation, response, groups.groupings.get(spec.truncation.by or ""), group)
    timeline = build_timeline(spec, history, designs, terms) if history else None
    origin = history.environment.origin if history else 0.0
    notes = (*rows.tally.notes, *pinning_notes(spec, terms), *(history.notes(spec) if history else ()))
    cells = collapse(spec, rows, group)
    likelihood = build_likelihood(spec, cells, Parts(designs, terms, dependence, limits, timeline, origin))
    survey = Survey(
        spec,
        rows,
        group,
        groups,
        cells,
        designs,
        terms,
        dependence,
        limits,
        history,
        timeline,
        likelihood,
        notes,
    )
    for option, values in (("fixed", spec.fixed), ("start", spec.start)):
        for name in values:
            check_holdable(survey, name, option)
    return survey


def check_holdable(survey: Survey, name: str, option: str) -> None:
    if name not in survey.names:
        raise ModelError(f"{option} names {name!r}, which is not in the model. {suggest(name, survey.names)}")
    if not survey.holdable[survey.names.index(name)]:
        raise ModelError(
            f"{option} names {name}, but among three or more correlated effects only the correlations with "
            "the first can be set."
        )


def _with_reference_ages(spec: Specification, age: np.ndarray) -> Specification:
    """The youngest and oldest ages, unless others are fixed."""
    youngest = spec.fixed.get("Amin", float(age.min()))
    # Fish of a single age get a status that says so, and not an error about ages that nobody gave.
    ages = {"Amin": youngest, "Amax": float(age.max() + (np.ptp(age) == 0))} | spec.fixed
    if ages["Amax"] <= youngest:
        raise ModelError(f"Amin ({youngest:g}) must be below Amax ({ages['Amax']:g}). Set both with fixed=.")
    return dataclasses.replace(spec, fixed=ages)
