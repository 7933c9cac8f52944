"""From a table to a model frame: the rows that a model can use, found, checked, and counted if dropped."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Quantity
from jaxgrowth.data.checks import (
    check_codes,
    check_counts,
    checked,
    code_notes,
    label_warnings,
    unit_warnings,
)
from jaxgrowth.data.cohort import derive_cohort
from jaxgrowth.data.inputs import hatching, read_inputs
from jaxgrowth.data.maturity import as_maturity
from jaxgrowth.environment.series import Environment
from jaxgrowth.errors import DataError, listing
from jaxgrowth.formula.expressions import Expression, Moments
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels, as_labels, as_numbers, find, holds_numbers, refuse
from jaxgrowth.io.frames import as_table
from jaxgrowth.io.names import spellings
from jaxgrowth.io.times import check_years


@dataclass(frozen=True)
class Tally:
    """What became of a table's rows. `dropped` counts rows by the first reason that applies."""

    fish: int
    rows: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def describe_dropped(self) -> list[str]:
        return [
            f"{count:,} row{'s' if count > 1 else ''} dropped: {why}." for why, count in self.dropped.items()
        ]


class Covariates(NamedTuple):
    """What the parameters' formulas read, for each of `size` rows."""

    size: int
    factors: dict[Expression, np.ndarray | Labels]
    groupings: dict[str, Labels]
    lives: tuple[np.ndarray, ...] = ()  # for cohort growth: the exact age and the date

    @property
    def columns(self) -> list[np.ndarray | Labels]:
        return [*self.groupings.values(), *self.factors.values(), *self.lives]

    def at(self, rows: np.ndarray, pick: Callable[[Labels, np.ndarray], Labels] = Labels.at) -> "Covariates":
        return Covariates(
            len(rows),
            {f: pick(v, rows) if isinstance(v, Labels) else v[rows] for f, v in self.factors.items()},
            {name: pick(labels, rows) for name, labels in self.groupings.items()},
            tuple(values[rows] for values in self.lives),
        )


@dataclass(frozen=True)
class Readings:
    """The usable rows of the columns that a model reads. These are copies: the table may change later."""

    index: pd.Index  # of the whole table
    usable: np.ndarray | None  # the positions of the usable rows in it; None if they all are
    response: np.ndarray
    fish: np.ndarray
    numbers: dict[str, np.ndarray]
    labels: dict[str, Labels]
    text: tuple[str, ...]  # the columns that are factors without C()
    cohort_from: tuple[str, ...]  # the columns that a cohort was derived from, if it was
    tally: Tally
    environment: Environment | None

    @property
    def kept(self) -> np.ndarray:
        return np.arange(len(self.index)) if self.usable is None else self.usable

    @property
    def kept_index(self) -> pd.Index:
        return self.index if self.usable is None else self.index[self.usable]


@dataclass(frozen=True)
class ModelFrame(Readings):
    """The readings, with the formulas' arithmetic done."""

    inputs: tuple[np.ndarray, ...]
    covariates: Covariates
    moments: Moments

    def take(self, rows: np.ndarray) -> "ModelFrame":
        """As much of these rows as fitting needs, with only the levels that they use."""
        return dataclasses.replace(
            self,
            index=pd.RangeIndex(len(rows)),
            usable=None,
            response=self.response[rows],
            fish=self.fish[rows],
            numbers={},
            labels={},
            inputs=tuple(values[rows] for values in self.inputs),
            covariates=self.covariates.at(rows, Labels.take),
        )


def read_frame(
    spec: Specification, table: pd.DataFrame, weights: str | None, environment: Environment | None = None
) -> ModelFrame:
    """Read what `spec` needs from `table`, which is left as it is."""
    return evaluate(spec, read_columns(spec, table, weights, environment, {}))


def read_columns(
    spec: Specification,
    table: pd.DataFrame,
    weights: str | None,
    environment: Environment | None,
    unusable: dict[str, np.ndarray],
) -> Readings:
    """`unusable` holds further reasons to drop a row."""
    table = as_table(table)
    columns, cohort_from, notes = _find_columns(spec, table, weights)
    bare = (factor.label for factor in spec.factors if factor.bare and not factor.categorical)
    text = tuple(name for name in bare if not holds_numbers(columns[name]))
    categorical = {f for f in spec.factors if _is_factor(f, text)}
    covariates = [factor for factor in spec.factors if factor not in categorical]

    numbers = read_inputs(spec, columns.__getitem__)
    for name in (name for factor in covariates for name in factor.columns if name not in numbers):
        numbers[name] = as_numbers(columns[name], f" If the column holds labels, write C({name}).")
    for factor in (f for f in covariates if f.bare and f.label not in spec.input_columns):
        notes += code_notes(factor.label, numbers[factor.label])
    labelled = (*spec.grouping_columns, *(factor.label for factor in spec.factors if factor in categorical))
    labels = {name: as_labels(columns[name]) for name in dict.fromkeys(labelled)}
    if spec.family.binary:
        response, coding = as_maturity(columns[spec.response], spec.mature)
        notes += coding
    else:
        response = as_numbers(columns[spec.response])
    fish = np.broadcast_to(1.0, len(table)) if weights is None else as_numbers(columns[weights])

    read = {**labels, **numbers, spec.response: response, **({} if weights is None else {weights: fish})}
    missing = {
        f"missing {name}": _is_missing(read[name] if name in read else as_numbers(columns[name]))
        for name in columns
        if not (cohort_from and name == "cohort")
    }
    empty = {} if weights is None else {f"{weights} is zero": fish == 0}
    kept, dropped = _usable_rows(unusable | missing | empty, len(table))
    keep: Any = slice(None) if kept is None else kept

    if weights is not None:
        check_counts(columns[weights].iloc[keep], fish[keep])
    for name, values in (numbers | {spec.response: response}).items():
        check_codes(columns[name], values, positive=name in (spec.response, *spec.inputs[0].columns))
    for term in spec.random:
        term.kind.check([columns[name] for name in term.columns], keep)
    labels = {name: values.take(keep) for name, values in labels.items()}

    fish = fish[: len(table) - sum(dropped.values())] if weights is None else fish[keep]
    concerns = label_warnings(labels, spec.observation.columns) + unit_warnings(spec, numbers, response)
    count = len(fish) if weights is None else int(fish.sum())
    tally = Tally(count, len(fish), dropped, tuple(notes), concerns)
    numbers = {name: values[keep] for name, values in numbers.items()}
    return Readings(
        table.index, kept, response[keep], fish, numbers, labels, text, cohort_from, tally, environment
    )


def evaluate(spec: Specification, read: Readings, fit: np.ndarray | None = None) -> ModelFrame:
    """`fit` is by row, if the rows are those of several fits."""
    index, moments = read.kept_index, Moments()

    def value(expression: Expression, quantity: Quantity) -> np.ndarray:
        values = expression.evaluate(read.numbers, read.fish, moments, fit)
        return checked(expression.label, values, index, quantity)

    for name, values in read.numbers.items():
        checked(name, values, index, "any")
    checked(spec.response, read.response, index, "size" if spec.family.positive else spec.curve.response)
    inputs = tuple(map(value, spec.inputs, spec.curve.inputs))
    if spec.curve.timed:
        inputs = lives(spec, inputs, read.numbers, index, read.environment)
        dates = pd.Series(inputs[1], index, name=spec.inputs[1].label)
        if not np.any(dates % 1):
            raise DataError(
                f"{dates.name} holds whole years. Give dates, or add the time of year, as in year + 0.5."
            )
        newborn = "a fish of age 0 caught on its birthday has no length yet. Check birthday=."
        refuse(dates, inputs[0] < 1e-6, newborn)
    factors = {f: read.labels[f.label] if _is_factor(f, read.text) else value(f, "any") for f in spec.factors}
    groupings = {name: read.labels[name] for name in spec.grouping_columns}
    covariates = Covariates(len(index), factors, groupings, inputs if spec.curve.timed else ())
    return ModelFrame(**vars(read), inputs=inputs, covariates=covariates, moments=moments)


def lives(
    spec: Specification,
    inputs: tuple[np.ndarray, ...],
    numbers: dict[str, np.ndarray],
    index: pd.Index,
    environment: Environment | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The exact age and the date, from the whole age and the date, if the environment covers them."""
    age, date = inputs
    check_years(spec.inputs[1].label, date, index)
    hatched = hatching(spec, age, date, numbers)
    if environment is not None:
        environment.require(hatched, date, index)
    return np.maximum(date - hatched, 0), date


def _is_factor(expression: Expression, text: tuple[str, ...]) -> bool:
    return expression.categorical or (expression.bare and expression.label in text)


def _find_columns(
    spec: Specification, table: pd.DataFrame, weights: str | None
) -> tuple[dict[str, pd.Series], tuple[str, ...], list[str]]:
    """Every column needed, the names of those that a cohort is derived from, and notes."""
    if not (weights is None or isinstance(weights, str)):
        raise DataError("weights= takes the name of a column of counts.")
    named = [*spec.input_columns, *(name for factor in spec.factors for name in factor.columns)]
    names = [spec.response, *named, *spec.grouping_columns, *([] if weights is None else [weights])]
    derive = "cohort" in names and not spellings(table, "cohort")
    columns = {name: find(table, name) for name in names if not (derive and name == "cohort")}
    if not derive:
        return columns, (), []
    cohort, sources, note = derive_cohort(spec, table)
    columns |= {name: find(table, name) for name in sources}
    return {**columns, "cohort": cohort}, sources, [note]


def _is_missing(values: np.ndarray | Labels) -> np.ndarray:
    return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)


def drop_rows(reasons: dict[str, np.ndarray], n_rows: int) -> tuple[np.ndarray, dict[str, int]]:
    """The positions of the rows that no reason applies to, and how many each reason removed."""
    kept, dropped = _usable_rows(reasons, n_rows)
    return np.arange(n_rows) if kept is None else kept, dropped


def _usable_rows(reasons: dict[str, np.ndarray], n_rows: int) -> tuple[np.ndarray | None, dict[str, int]]:
    keep, dropped = np.ones(n_rows, dtype=bool), {}
    for reason, applies in reasons.items():
        if count := int(np.count_nonzero(applies & keep)):
            dropped[reason] = count
            keep &= ~applies
    if not keep.any():
        why = listing(f"{reason} in {count:,}" for reason, count in dropped.items())
        raise DataError(
            f"None of the {n_rows:,} rows can be used: {why}." if n_rows else "The table has no rows."
        )
    return np.flatnonzero(keep) if dropped else None, dropped
