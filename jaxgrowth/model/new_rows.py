"""Reading a new table the way that a fit read its own."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.data.checks import checked
from jaxgrowth.data.cohort import derive_cohort
from jaxgrowth.data.components import for_rows
from jaxgrowth.data.design import design_matrix
from jaxgrowth.data.frame import Covariates, lives
from jaxgrowth.data.inputs import read_inputs
from jaxgrowth.errors import check_known, listing, several, warn
from jaxgrowth.formula.expressions import Expression
from jaxgrowth.formula.parsing import RandomTerm
from jaxgrowth.io.columns import Labels, as_labels, as_numbers, find, known_levels
from jaxgrowth.io.frames import as_table
from jaxgrowth.io.names import among, spellings
from jaxgrowth.model.matrices import Matrices, build_matrices
from jaxgrowth.model.prepared import Prepared

Effects = bool | str | Iterable[str] | None


class Applied(NamedTuple):
    """The groupings whose effects apply, of the fish and of the environment's steps."""

    fish: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()


NO_EFFECTS = Applied()


@dataclass(frozen=True)
class NewRows:
    """The rows of a table that have every value needed."""

    index: pd.Index  # of the whole table
    kept: np.ndarray
    inputs: tuple[np.ndarray, ...]
    covariates: Covariates
    groupings: Applied

    def line_up(self, columns: dict[Any, np.ndarray]) -> pd.DataFrame:
        """A table with a row for each of the original's, NaN where that had a missing value."""
        filled = np.full((len(self.index), len(columns)), np.nan)
        filled[self.kept] = np.stack(list(columns.values()), axis=1)
        return pd.DataFrame(filled, index=self.index, columns=list(columns))


def own_rows(prepared: Prepared, effects: Effects = True) -> NewRows:
    rows = prepared.frame
    groupings = _chosen(prepared, True if effects is None else effects)
    return NewRows(rows.index, rows.kept, rows.inputs, rows.covariates, Applied(groupings, groupings))


def read_new_rows(
    prepared: Prepared,
    table: pd.DataFrame,
    parameters: Collection[str],
    effects: Effects,
    *,
    inputs: bool = True,
    new_groups: bool = False,
) -> NewRows:
    """What `parameters` need, and the curve's `inputs`. If `effects` is None, groupings present apply."""
    table = as_table(table)
    spec, fitted = prepared.spec, prepared.frame
    formulas = [formula for formula in spec.fish_formulas if formula.parameter in parameters]
    terms = [term for formula in formulas for term in formula.random]
    named = {*spec.grouping_columns, *fitted.cohort_from, *fitted.numbers, *fitted.labels}
    present = {name for name in named if spellings(table, name)}
    # Only a fit that derived its cohorts may do so again: a cohort column could be defined otherwise.
    derive = bool(fitted.cohort_from) and "cohort" not in present and present.issuperset(fitted.cohort_from)
    present |= {"cohort"} if derive else set()
    if effects is None:
        effects = [term.grouping for term in terms if present.issuperset(term.columns)]
        _warn_of_part_groupings(prepared, terms, present)
        groupings, timed = _chosen(prepared, effects), _chosen(prepared, True)
    else:
        groupings = timed = _chosen(prepared, effects)
    used = [term for term in terms if term.grouping in groupings]
    linear = [formula.fixed for formula in formulas] + [
        term.effects for term in (terms if new_groups else used)
    ]
    factors = list(dict.fromkeys(factor for part in linear for factor in part.factors))
    levels = {f: known.levels for f in factors if isinstance(known := fitted.covariates.factors[f], Labels)}

    def column(name: str) -> pd.Series:
        return derive_cohort(spec, table)[0] if derive and name == "cohort" else find(table, name)

    numbers = read_inputs(spec, column) if inputs else {}
    for name in (name for f in factors if f not in levels for name in f.columns if name not in numbers):
        numbers[name] = as_numbers(column(name))
    codes = {factor: known_levels(column(factor.label), names) for factor, names in levels.items()}
    labels = {name: as_labels(column(name)) for term in used for name in term.columns}
    missing = [
        *map(np.isnan, numbers.values()),
        *(own.codes < 0 for own in [*codes.values(), *labels.values()]),
    ]
    kept = np.flatnonzero(~np.any([np.zeros(len(table), dtype=bool), *missing], axis=0))
    numbers, index = {name: values[kept] for name, values in numbers.items()}, table.index[kept]

    def value(expression: Expression) -> np.ndarray:
        return expression.evaluate(numbers, np.ones(len(kept)), fitted.moments)

    read = {f: codes[f].at(kept) if f in codes else checked(f.label, value(f), index, "any") for f in factors}
    covariates = Covariates(len(kept), read, {name: part.at(kept) for name, part in labels.items()})
    quantities = zip(spec.inputs if inputs else (), spec.curve.inputs, strict=False)
    values = tuple(checked(given.label, value(given), index, quantity) for given, quantity in quantities)
    if prepared.history and inputs:
        values = lives(spec, values, numbers, index, prepared.history.environment)
        covariates = covariates._replace(lives=values)
    return NewRows(table.index, kept, values, covariates, Applied(groupings, timed))


class NewEffect(NamedTuple):
    """What rows multiply a new effect of one component by, where the fit has no estimate for their level."""

    predictor: int
    component: int
    weights: np.ndarray


def fixed_designs(
    prepared: Prepared, covariates: Covariates, parameters: Collection[str]
) -> dict[str, np.ndarray]:
    """The design matrices, in other rows, of those of the `parameters` that vary between fish."""
    designs = dict(zip(prepared.spec.parameters, prepared.designs, strict=True))
    wanted = (formula.parameter for formula in prepared.spec.fish_formulas if formula.parameter in parameters)
    return {name: design_matrix(designs[name].columns, covariates) for name in wanted}


def new_matrices(
    prepared: Prepared,
    covariates: Covariates,
    parameters: Collection[str],
    groupings: Applied = NO_EFFECTS,
    new_groups: bool = False,
) -> tuple[Matrices, list[NewEffect]]:
    """The design of some `parameters` in other rows, with the effects of `groupings`.

    Other effects are zero: exactly so, or with `new_groups` as uncertain as those of a level picked at
    random.
    """
    spec, seen, unseen, fixed = prepared.spec, {}, {}, fixed_designs(prepared, covariates, parameters)
    for i, component in enumerate(prepared.components):
        if component.parameter in fixed and component.grouping in groupings.fish:
            own, unseen[i] = for_rows(component, covariates, spec.pinned.get(component.grouping, ()))
            seen[i] = own.codes, own.weights
        elif component.parameter in fixed and new_groups:
            variance = component.source.kind.variance(component.steps)
            unseen[i] = design_matrix([component.column], covariates)[:, 0] * variance**0.5
    matrices = build_matrices(prepared, covariates, fixed, seen, prepared.timeline_with(groupings.steps))
    owners = {i: matrices.names.index(prepared.components[i].parameter) for i in unseen}
    return matrices, [NewEffect(owners[i], i, weights) for i, weights in unseen.items() if weights.any()]


def _chosen(prepared: Prepared, effects: Effects) -> tuple[str, ...]:
    known = tuple(dict.fromkeys(component.grouping for component in prepared.components))
    if isinstance(effects, bool | np.bool_):
        return known if effects else ()
    chosen = tuple(among(known, name) for name in several(effects))
    for name in chosen:
        problem = f"effects= takes True, False or random effects' groupings, not {name!r}."
        check_known(name, known, problem, "The model has none.")
    return chosen


def _warn_of_part_groupings(prepared: Prepared, terms: Sequence[RandomTerm], present: set[str]) -> None:
    """Columns that would otherwise be ignored, because the rest of their grouping is absent."""
    spec, sources = prepared.spec, set(prepared.frame.cohort_from)
    used = {name for term in spec.random if present.issuperset(term.columns) for name in term.columns}
    used |= {name for expression in (*spec.inputs, *spec.factors) for name in expression.columns}
    for grouping, columns in {term.grouping: set(term.columns) for term in terms}.items():
        needed = columns - {"cohort"} | sources if sources and "cohort" in columns - present else columns
        if (idle := needed & present - used) and (absent := needed - present):
            warn(
                f"The table has {listing(sorted(idle))} but not {listing(sorted(absent))}, so the effects of "
                f"{grouping} were left out."
            )
