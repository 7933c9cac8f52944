"""A monthly or yearly table of conditions, as an unbroken series of steps."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, listing
from jaxgrowth.io.columns import as_numbers, find, refuse
from jaxgrowth.io.frames import converted
from jaxgrowth.io.times import SLACK, as_years, check_years

MAX_STEPS = 6000
CALENDAR = ("year", "month")


@dataclass(frozen=True)
class Environment:
    """`columns` have a value for each step. Steps are numbered from the start of the year 0."""

    first: int
    size: int
    per_year: int
    columns: dict[str, np.ndarray]
    repairs: tuple[str, ...] = ()

    @property
    def origin(self) -> float:
        """When the series begins, in years."""
        return self.first / self.per_year

    def table(self) -> dict[str, np.ndarray]:
        """The columns, with the `year` and, in a monthly series, the `month` of each step."""
        year, month = np.divmod(self.first + np.arange(self.size), self.per_year)
        return self.columns | {"year": year * 1.0} | ({"month": month + 1.0} if self.per_year > 1 else {})

    def name(self, step: int) -> str:
        year, month = divmod(int(step), self.per_year)
        return f"{year}-{month + 1:02}" if self.per_year > 1 else str(year)

    def period(self, first: int, last: int) -> str:
        return self.name(first) if first == last else f"{self.name(first)} to {self.name(last)}"

    def require(
        self, begin: np.ndarray, end: np.ndarray, index: pd.Index, early: str = "hatched before it starts"
    ) -> None:
        """Refuse rows that need conditions, from `begin` to `end` in years, that the series lacks."""
        firsts, lasts = np.floor(begin * self.per_year + SLACK), np.ceil(end * self.per_year - SLACK) - 1
        last = self.first + self.size - 1
        if (outside := firsts < self.first).any():
            row, missing, what = np.nanargmin(firsts), (np.nanmin(firsts), self.first - 1), early
        elif (outside := lasts > last).any():
            row, missing, what = np.nanargmax(lasts), (last + 1, np.nanmax(lasts)), "caught after it ends"
        else:
            return
        raise DataError(
            f"The environment covers {self.period(self.first, last)}, and lacks {self.period(*missing)}. "
            f"{outside.sum():,} of the rows, such as row {index[int(row)]}, are of fish {what}. Extend the "
            "series, or leave those fish out."
        )


def read_environment(table: object, names: Collection[str], labels: Collection[str] = ()) -> Environment:
    """The steps in which every named column is known, or lies between known values.

    `labels` are those of the columns that must not be interpolated.
    """
    if not isinstance(table := converted(table), pd.DataFrame):
        raise DataError(f"environment= takes a pandas DataFrame, not {type(table).__name__}.")
    try:
        step, per_year = _steps(table)
        wanted = [name for name in names if name not in CALENDAR]
        if "month" in names and per_year == 1:
            raise DataError("A formula uses month, but the table is yearly.")
        values = {name: as_numbers(find(table, name), " Code labels as numbers.") for name in wanted}
        for name, column in values.items():
            refuse(find(table, name), np.isinf(column), "a finite number is needed.")
            if np.isnan(column).all():
                raise DataError(f"Column {name!r} has no values.")
        return _fill(pd.DataFrame(values, index=step), per_year, labels)
    except DataError as error:
        raise DataError(f"In the environment: {error}") from None


def _steps(table: pd.DataFrame) -> tuple[np.ndarray, int]:
    named = {str(name).casefold(): name for name in table.columns}
    if not len(table):
        raise DataError("The table has no rows.")
    if "date" in named and not named.keys() >= set(CALENDAR):
        column, per_year = find(table, named["date"]), 12
        years = as_years(column)
    elif "year" in named:
        column, per_year = find(table, named["year"]), 12 if "month" in named else 1
        years = as_numbers(column)
        refuse(column, years % 1 > 0, "a year is a whole number. Add a column for the month.")
        if "month" in named:
            month = as_numbers(months := find(table, named["month"]))
            refuse(months, ~np.isin(month, range(1, 13)), "a month is a number from 1 to 12.")
            years = years + (month - 1) / 12
    else:
        raise DataError(
            "The table needs a column named year, with one named month if it is monthly; or date."
        )
    refuse(column, np.isnan(years), "every row needs one.")
    check_years(str(column.name), years, table.index)
    return np.floor(years * per_year + SLACK).astype(int), per_year


def _fill(values: pd.DataFrame, per_year: int, labels: Collection[str]) -> Environment:
    by_step = values.groupby(level=0)
    steps = pd.RangeIndex(values.index.min(), values.index.max() + 1)
    if len(steps) > MAX_STEPS:
        raise DataError(
            f"It spans {len(steps):,} steps, and the limit is {MAX_STEPS:,}. Check its years for a slip."
        )
    known = by_step.mean().reindex(steps)
    filled = known.interpolate(limit_area="inside").dropna()
    if not len(filled):
        raise DataError(f"There is no period in which all of {listing(values.columns)} are known.")
    series = Environment(int(filled.index[0]), len(filled), per_year, {})
    repairs = []
    for name in values.columns:
        gaps = [series.name(step) for step in filled.index[known[name][filled.index].isna()]]
        if name in labels and (gaps or by_step[name].nunique().max() > 1):
            raise DataError(f"{name} is a factor or a grouping, so it needs one value in every step.")
        if gaps:
            repairs.append(f"The environment's {name} is interpolated for {listing(gaps)}.")
    if shared := [series.name(step) for step in by_step.size().loc[lambda rows: rows > 1].index]:
        repairs.append(f"The environment has several rows for {listing(shared)}, which are averaged.")
    columns = {str(name): filled[name].to_numpy() for name in filled}
    return Environment(series.first, series.size, per_year, columns, tuple(repairs))
