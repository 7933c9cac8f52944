"""Taking checked columns from a table, and saying which rows were left out."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Quantity
from jaxgrowth.data.checks import check_codes, check_counts, checked
from jaxgrowth.data.frame import drop_rows
from jaxgrowth.errors import DataError, ModelError, expect, listing, tally, warn
from jaxgrowth.inference.groups import Columns, Groups, names_of
from jaxgrowth.io.columns import as_numbers, find, refuse
from jaxgrowth.io.frames import as_table
from jaxgrowth.io.times import as_times, holds_dates


def column(data: pd.DataFrame, name: str) -> pd.Series:
    return find(as_table(data), expect(name, str, "A column's name is needed"))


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


def rows_by_group(codes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each code but -1, in order, with the positions that have it."""
    order = np.flatnonzero(codes >= 0)[np.argsort(codes[codes >= 0], kind="stable")]
    found, firsts = np.unique(codes[order], return_index=True)
    return zip(found.tolist(), np.split(order, firsts[1:]), strict=False)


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


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjusted for their number. NaN counts as no test."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted
