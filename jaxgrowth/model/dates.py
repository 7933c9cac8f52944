"""Dates as years with fractions, in which every month is one twelfth."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError
from jaxgrowth.model.columns import as_numbers, holds_numbers, refuse

if TYPE_CHECKING:
    from jaxgrowth.model.specification import Specification

# A date on a step's first day must not fall into the step before by rounding.
SLACK = 1e-9
_MONTH_DAY = r"\d\d?-\d\d?"


def as_years(column: pd.Series) -> np.ndarray:
    """Dates, text such as 2005-10-31, or years with their fractions; NaN where missing."""
    if column.dtype.kind in "iuf" or (column.dtype.kind != "M" and holds_numbers(column)):
        return as_numbers(column)
    dates = column
    if column.dtype.kind != "M":
        # The day as written counts, whatever time or zone follows it.
        days = column.astype("string").str.extract(r"^\s*(\d{4}-\d\d?-\d\d?)(?:$|[T\s])", expand=False)
        dates = pd.to_datetime(days, format="%Y-%m-%d", errors="coerce")
        refuse(column, (dates.isna() & column.notna()).to_numpy(), "a date such as 2005-10-31 is needed.")
    parts = dates.dt
    # A day in February has the same place in every year, so that a birthday does too.
    years = parts.year + (parts.month - 1 + (parts.day - 1) / parts.days_in_month.clip(lower=29)) / 12
    return years.to_numpy(dtype=float, na_value=np.nan)


def check_years(name: str, years: np.ndarray, index: pd.Index) -> None:
    bad = (years < 1000) | (years > 3000)
    refuse(pd.Series(years, index, name=name), bad, "a date, or a year with its fraction, is needed.")


def read_birthday(text: object) -> float | str:
    """The share of the year that has passed on a day such as 03-01; or else the name of a column."""
    if not isinstance(text, str):
        raise ModelError(
            f"birthday= takes a month and a day, such as '03-01', or a column's name, not {text!r}."
        )
    if not re.fullmatch(_MONTH_DAY, text):
        return text
    if pd.isna(pd.to_datetime(f"2000-{text}", format="%Y-%m-%d", errors="coerce")):
        raise ModelError(f"birthday= takes the month and then the day, and there is no day {text}.")
    return float(_shares_of_year(pd.Series([text]))[0])


def _shares_of_year(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        shares = as_numbers(column)
        refuse(
            column, (shares < 0) | (shares >= 1), "a birthday is a date, or a month and a day such as 03-01."
        )
        return shares
    return as_years(column.astype("string").str.replace(f"^({_MONTH_DAY})$", r"2000-\1", regex=True)) % 1


def read_inputs(spec: "Specification", column: Callable[[str], pd.Series]) -> dict[str, np.ndarray]:
    """The columns that the curve's inputs are made from, as numbers."""
    readers: dict[str, Callable[[pd.Series], np.ndarray]] = dict.fromkeys(spec.input_columns, as_numbers)
    for given, quantity in zip(spec.inputs, spec.curve.inputs, strict=True):
        if quantity == "date" and given.bare:
            readers[given.label] = as_years
    if isinstance(spec.birthday, str):
        readers[spec.birthday] = _shares_of_year
    return {name: read(column(name)) for name, read in readers.items()}


def hatching(
    spec: "Specification", age: np.ndarray, date: np.ndarray, numbers: Mapping[str, np.ndarray]
) -> np.ndarray:
    """When each fish hatched, if the whole years of `age` count the birthdays that it has had since."""
    birthday = numbers[spec.birthday] if isinstance(spec.birthday, str) else spec.birthday or 0.0
    return np.floor(date - birthday + SLACK) - np.floor(age + SLACK) + birthday
