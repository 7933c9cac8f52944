"""From a table to the rows that a model can use: found, checked, and counted if dropped."""

import collections
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Quantity
from jaxgrowth.errors import DataError, listing
from jaxgrowth.model.cohort import derive_cohort
from jaxgrowth.model.columns import Labels, as_labels, as_numbers, find, holds_numbers, refuse
from jaxgrowth.model.expressions import Expression
from jaxgrowth.model.specification import Specification
from jaxgrowth.model.stages import as_maturity

_IF_MISSING = "If it stands for a missing value, leave it empty."


@dataclass(frozen=True)
class Tally:
    """What became of a table's rows. `dropped` counts rows by the first reason that applies."""

    fish: int
    rows: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def describe_dropped(self) -> list[str]:
        return [f"{count:,} row{'s' * (count > 1)} dropped: {why}." for why, count in self.dropped.items()]


@dataclass(frozen=True)
class Rows:
    """The usable rows, as one array per thing that the model reads."""

    response: np.ndarray
    inputs: tuple[np.ndarray, ...]
    fish: np.ndarray
    factors: dict[Expression, np.ndarray | Labels]
    groupings: dict[str, Labels]
    tally: Tally


def read_rows(spec: Specification, table: pd.DataFrame, weights: str | None) -> Rows:
    """Read what `spec` needs from `table`, which is left as it is."""
    columns, sources, notes = _find_columns(spec, table, weights)
    categorical = {
        f for f in spec.factors if f.categorical or (f.bare and not holds_numbers(columns[f.label]))
    }
    covariates = [factor for factor in spec.factors if factor not in categorical]

    numbers = {name: as_numbers(columns[name]) for given in spec.inputs for name in given.columns}
    for name in (name for factor in covariates for name in factor.columns if name not in numbers):
        numbers[name] = as_numbers(columns[name], f" If the column holds labels, write C({name}).")
    labelled = (*spec.grouping_columns, *(factor.label for factor in spec.factors if factor in categorical))
    labels = {name: as_labels(columns[name]) for name in dict.fromkeys(labelled)}
    if spec.family.binary:
        response, coding = as_maturity(columns[spec.response], spec.mature)
        notes += coding
    else:
        response = as_numbers(columns[spec.response])
    fish = np.ones(len(table)) if weights is None else as_numbers(columns[weights])

    read = {**labels, **numbers, spec.response: response, **({} if weights is None else {weights: fish})}
    missing = {
        f"missing {name}": _is_missing(read[name] if name in read else as_numbers(columns[name]))
        for name in sources
    }
    keep, dropped = _drop({**missing, f"{weights} is zero": fish == 0}, len(table))

    def checked(name: str, values: np.ndarray, quantity: Quantity) -> np.ndarray:
        _check(pd.Series(values, index=index, name=name, copy=False), quantity)
        return values

    index, fish = table.index[keep], fish[keep]
    if weights is not None:
        bad = ~np.isfinite(fish) | (fish < 0) | (fish != np.floor(fish))
        refuse(columns[weights].iloc[keep], bad, "a count of fish must be a whole number, zero or more.")
    numbers = {name: checked(name, values[keep], "any") for name, values in numbers.items()}
    labels = {name: values.take(keep) for name, values in labels.items()}
    return Rows(
        response=checked(
            spec.response, response[keep], "size" if spec.family.positive else spec.curve.response
        ),
        inputs=tuple(
            checked(given.label, given.evaluate(numbers, fish), quantity)
            for given, quantity in zip(spec.inputs, spec.curve.inputs, strict=True)
        ),
        fish=fish,
        factors={
            f: labels[f.label] if f in categorical else checked(f.label, f.evaluate(numbers, fish), "any")
            for f in spec.factors
        },
        groupings={name: labels[name] for name in spec.grouping_columns},
        tally=Tally(int(fish.sum()), len(keep), dropped, tuple(notes), _label_warnings(labels)),
    )


def _find_columns(
    spec: Specification, table: pd.DataFrame, weights: str | None
) -> tuple[dict[str, pd.Series], list[str], list[str]]:
    """Every column needed, the names of those that come from the table itself, and notes."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"The data must be a pandas DataFrame, not {type(table).__name__}. jg.read_table reads a file."
        )
    if not (weights is None or isinstance(weights, str)):
        raise DataError("weights= takes the name of a column of counts.")
    named = [name for expression in (*spec.inputs, *spec.factors) for name in expression.columns]
    names = [spec.response, *named, *spec.grouping_columns, *([] if weights is None else [weights])]
    derive = "cohort" in names and "cohort" not in list(table.columns)
    columns = {name: find(table, name) for name in names if not (derive and name == "cohort")}
    if not derive:
        return columns, list(columns), []
    cohort, sources, note = derive_cohort(spec, table)
    columns |= {name: find(table, name) for name in sources}
    return {**columns, "cohort": cohort}, list(columns), [note]


def _is_missing(values: np.ndarray | Labels) -> np.ndarray:
    return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)


def _drop(reasons: dict[str, np.ndarray], n_rows: int) -> tuple[np.ndarray, dict[str, int]]:
    """The positions of the rows that no reason applies to, and how many each reason removed."""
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
    return np.flatnonzero(keep), dropped


def _check(column: pd.Series, quantity: Quantity) -> None:
    values = column.to_numpy()
    refuse(column, ~np.isfinite(values), "a finite number is needed.")
    if quantity == "size":
        refuse(column, values <= 0, f"it must be above zero. {_IF_MISSING}")
    elif quantity == "age":
        refuse(column, values < 0, f"an age cannot be negative. {_IF_MISSING}")


def _label_warnings(labels: dict[str, Labels]) -> tuple[str, ...]:
    found = []
    for name, column in labels.items():
        spellings = collections.defaultdict(list)
        for level in column.levels:
            spellings[unicodedata.normalize("NFKC", level).strip().rstrip(".").casefold()].append(repr(level))
        if alike := [" / ".join(same) for same in spellings.values() if len(same) > 1]:
            found.append(f"Labels in {name} that look alike are separate groups: {listing(alike)}.")
        if len(column.levels) == 1:
            found.append(f"{name} has only one level ({column.levels[0]}), so it explains nothing.")
    return tuple(found)
