"""Reading dates. For cohort growth they are years with fractions, in which every month is one twelfth."""

import re

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError
from jaxgrowth.io import dates
from jaxgrowth.io.columns import as_labels, as_numbers, holds_numbers, refuse

# A date on a step's first day must not fall into the step before by rounding.
SLACK = 1e-9
YEAR = 365.25  # days
_MONTH_DAY = r"\d\d?-\d\d?"


def holds_dates(column: pd.Series) -> bool:
    """As opposed to years or other spans. Excel's serial days and numbers such as 20051031 are dates."""
    if column.dtype.kind == "M" or not (column.dtype.kind in "iufm" or holds_numbers(column)):
        return True
    return dates.from_numbers(as_numbers(column)) is not None


def as_dates(column: pd.Series) -> pd.Series:
    """The day as written, whatever time or zone follows it."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).dt.normalize()
    codes, levels = as_labels(column)
    texts, needed = [level.strip() for level in levels], "a date such as 2005-10-31 is needed."
    if all(text.replace(".", "", 1).isdecimal() for text in texts):
        if (found := dates.from_numbers(as_numbers(column))) is None:
            refuse(column, codes >= 0, needed)
        return pd.Series(found, column.index, "datetime64[us]").dt.normalize()
    if len(ways := dates.readings(texts, None)) != 1:
        unread = [not any(dates.parse(text, order) for order in dates.ORDERS[:2]) for text in texts]
        refuse(column, np.append(unread, False)[codes], needed)
        problem = (
            "either the day or the month could come first. Read the file with dates= or --dates, as dmy or "
            "mdy."
        )
        refuse(column, np.append(ways[0] != ways[1], False)[codes] if ways else codes >= 0, problem)
    return pd.Series(np.append(ways[0], np.datetime64("NaT", "us"))[codes], column.index).dt.normalize()


def as_days(column: pd.Series) -> np.ndarray:
    """Dates as days since 1970 began; NaN where missing."""
    return ((as_dates(column) - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)


def as_times(column: pd.Series) -> np.ndarray:
    """Numbers as they are, and dates on a scale of years in which every day is as long as the next."""
    return 1970 + as_days(column) / YEAR if holds_dates(column) else as_numbers(column)


def as_years(column: pd.Series) -> np.ndarray:
    """Dates, or years with their fractions; NaN where missing."""
    if not holds_dates(column):
        return as_numbers(column)
    parts = as_dates(column).dt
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
    return float(shares_of_year(pd.Series([text]))[0])


def shares_of_year(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        shares = as_numbers(column)
        refuse(
            column, (shares < 0) | (shares >= 1), "a birthday is a date, or a month and a day such as 03-01."
        )
        return shares
    return as_years(column.astype("string").str.replace(f"^({_MONTH_DAY})$", r"2000-\1", regex=True)) % 1
