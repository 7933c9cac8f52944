"""Taking columns and groups from a table, and saying which rows were left out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Quantity
from jaxgrowth.data.checks import check_codes, check_counts, checked, label_warnings
from jaxgrowth.data.frame import drop_rows
from jaxgrowth.errors import DataError, ModelError, listing, warn
from jaxgrowth.io.columns import as_labels, as_numbers, find, refuse
from jaxgrowth.io.combinations import distinct
from jaxgrowth.io.frames import as_table
from jaxgrowth.io.times import as_times, holds_dates

Columns = str | Sequence[str] | None


class Groups(NamedTuple):
    codes: np.ndarray  # by row; -1 where a value is missing
    table: pd.DataFrame  # by group: its values, as they were given
    labels: tuple[tuple[str, ...], ...]  # the same as text, by which two tables are matched

    def beside(self, group: np.ndarray, results: pd.DataFrame) -> pd.DataFrame:
        """`results` with each row's group in front. A grouping with the name of a result gets a prefix."""
        front = self.table.iloc[group].rename(
            columns=lambda name: ("by_" if name in results.columns else "") + name
        )
        return pd.concat([front.reset_index(drop=True), results.reset_index(drop=True)], axis=1)

    def name(self, group: int) -> str:
        return ", ".join(map("=".join, zip(self.table.columns, self.labels[group], strict=True)))


def names_of(option: str, given: Columns) -> list[str]:
    names = [] if given is None else list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ModelError(f"{option}= takes a column's name, or a list of different names.")
    return list(map(str, names))


def column(data: pd.DataFrame, name: str) -> pd.Series:
    data = as_table(data)
    if not isinstance(name, str):
        raise ModelError(f"A column's name is needed, not {type(name).__name__}.")
    return find(data, name)


def numbers(data: pd.DataFrame, name: str, quantity: Quantity = "any", whole: bool = False) -> np.ndarray:
    """NaN where missing. The others must be fit to be a `quantity`."""
    values = as_numbers(given := column(data, name))
    known = ~np.isnan(values)
    checked(name, values[known], data.index[known], quantity)
    check_codes(given, values, positive=quantity in ("age", "size"))
    refuse(given, whole & known & (values != np.floor(values)), "a whole number is needed.")
    return values


def counts(data: pd.DataFrame, weights: str | None) -> np.ndarray:
    """The fish in each row, which must be known."""
    if weights is None:
        return np.ones(len(data))
    fish = as_numbers(given := column(data, weights))
    check_counts(given, fish)
    return fish


def elapsed(data: pd.DataFrame, time: Columns) -> np.ndarray:
    """From one column, or between two. Dates give years."""
    if len(names := names_of("time", time)) == 1:
        return numbers(data, names[0], "duration")
    if len(names) != 2:
        raise ModelError("time= takes the column of time elapsed, or the columns of its start and its end.")
    start, end = (column(data, name) for name in names)
    if holds_dates(start) != holds_dates(end):
        raise DataError(f"Of {listing(names)}, only one holds dates.")
    name = f"{names[1]} - {names[0]}"
    return numbers(pd.DataFrame({name: as_times(end) - as_times(start)}, data.index), name, "duration")


def groups(data: pd.DataFrame, by: Columns, option: str = "by") -> Groups:
    labels = {name: as_labels(column(data, name)) for name in names_of(option, by)}
    known = np.flatnonzero(np.all([np.ones(len(data)), *(part.codes >= 0 for part in labels.values())], 0))
    codes, parts = np.full(len(data), -1), [part.at(known) for part in labels.values()]
    codes[known], first = distinct(parts, len(known))
    for concern in label_warnings({name: part for name, part in labels.items() if len(part.levels) > 1}):
        warn(concern)
    texts = tuple(tuple(part.levels[part.codes[i]] for part in parts) for i in first)
    return Groups(
        codes,
        pd.DataFrame(
            {name: column(data, name).array[known[first]] for name in labels}, pd.RangeIndex(len(first))
        ),
        texts,
    )


def members(codes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each code but -1, in order, with the positions that have it."""
    order = np.argsort(codes, kind="stable")
    found, firsts = np.unique(codes[order], return_index=True)
    return (
        (int(code), rows) for code, rows in zip(found, np.split(order, firsts[1:]), strict=False) if code >= 0
    )


def complete_rows(
    values: Mapping[str, np.ndarray], by: Groups | None = None, more: Mapping[str, np.ndarray] | None = None
) -> tuple[np.ndarray, dict[str, int]]:
    """The rows that have all the `values`, named by column, and a count of the others, with a warning."""
    reasons = {f"missing {name}": np.isnan(part) for name, part in values.items()}
    if by is not None:
        reasons[f"missing {' or '.join(by.table.columns)}"] = by.codes < 0
    reasons |= more or {}
    kept, dropped = drop_rows(reasons, len(next(iter(reasons.values()))))
    if dropped:
        warn(f"Rows left out: {tally(dropped)}.")
    return kept, dropped


def tally(reasons: Mapping[str, float]) -> str:
    return listing(f"{count:,.0f} ({reason})" for reason, count in reasons.items())


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjusted for their number. NaN counts as no test."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted
