"""Dates in their common spellings, and as times in years. For cohort growth every month is one twelfth."""

import datetime
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError
from jaxgrowth.io.columns import as_labels, as_numbers, holds_numbers, refuse

Order = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[Order, ...] = ("dmy", "mdy", "ymd")
_MONTHS = "January February March April May June July August September October November December"
MONTHS = tuple(_MONTHS.split())
MONTH_NUMBERS = {name.casefold()[:size]: i for i, name in enumerate(MONTHS, 1) for size in (3, 4, 9)}
_PART = r"(\d{1,4}|[A-Za-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"(?:[A-Z][a-z]+day,? )?{_PART}[-/., ]{{1,2}}{_PART}[-/., ]{{1,2}}(\d{{1,4}})\.?"
    r"(?:(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([AaPp][Mm])? ?(?:Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?)?",
    re.ASCII,
)
_SERIALS = (10_000, (datetime.date.today().year - 1898) * 365.25)  # Excel's days, from 1927 to next year
_PACKED = (18_000_101, 22_001_231)  # dates written as one number
# A date on a step's first day must not fall into the step before by rounding.
SLACK = 1e-9
YEAR = 365.25  # days
_MONTH_DAY = r"\d\d?-\d\d?"


def _parse(text: str, order: Order) -> datetime.datetime | None:
    """The time as written, whatever its zone. `order` applies only where the spelling leaves it open."""
    if not (found := _DATE.fullmatch(text)):
        return None
    parts = found.groups()[:3]
    if not parts[0].isdigit():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif not parts[1].isdigit():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    hour, minute, second = (int(part or 0) for part in found.groups()[3:6])
    if found[7]:
        hour = hour % 12 + 12 * (found[7].lower() == "pm")
    try:
        # Two digits are the latest such year that is not well in the future.
        latest = datetime.date.today().year + 1
        full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100 if len(year) == 2 else 0
        number = int(month) if month.isdigit() else MONTH_NUMBERS.get(month.casefold(), 0)
        return datetime.datetime(full, number, int(day), hour, minute, second)
    except ValueError:
        return None


def date_readings(texts: Sequence[str], order: Order | None) -> list[np.ndarray]:
    """Each different way in which all the texts are dates."""
    found: list[np.ndarray] = []
    dashed = bool(texts) and bool(re.match(r"\d\d-\d\d-\d\d\b", texts[0]))
    for each in (order,) if order else ORDERS[: 2 + dashed]:
        if texts and _parse(texts[0], each) and all(dates := [_parse(text, each) for text in texts]):
            values = np.array(dates, dtype="datetime64[us]")
            found += [values] if not any(np.array_equal(values, other) for other in found) else []
    return found


def dates_from_numbers(values: np.ndarray) -> np.ndarray | None:
    """Excel's serial days, or numbers such as 20051031; None if they are not all one or the other."""
    known = values[~np.isnan(values)]
    if len(known) and _SERIALS[0] <= known.min() <= known.max() < _SERIALS[1]:
        return np.datetime64("1899-12-30", "us") + np.round(values * 86_400).astype("timedelta64[s]")
    if len(known) and _PACKED[0] <= known.min() <= known.max() <= _PACKED[1] and not np.any(known % 1):
        numbers, place = np.unique(known.astype(int), return_inverse=True)
        if found := date_readings([f"{n // 10_000}-{n // 100 % 100}-{n % 100}" for n in numbers], "ymd"):
            dates = np.full(len(values), np.datetime64("NaT", "us"))
            dates[~np.isnan(values)] = found[0][place]
            return dates
    return None


def holds_dates(column: pd.Series) -> bool:
    """As opposed to years or other spans. Excel's serial days and numbers such as 20051031 are dates."""
    if column.dtype.kind == "M" or not (column.dtype.kind in "iufm" or holds_numbers(column)):
        return True
    return dates_from_numbers(as_numbers(column)) is not None


def as_dates(column: pd.Series) -> pd.Series:
    """The day as written, whatever time or zone follows it."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).dt.normalize()
    codes, levels = as_labels(column)
    texts, needed = [level.strip() for level in levels], "a date such as 2005-10-31 is needed."
    if all(text.replace(".", "", 1).isdecimal() for text in texts):
        if (found := dates_from_numbers(as_numbers(column))) is None:
            refuse(column, codes >= 0, needed)
        return pd.Series(found, column.index, "datetime64[us]").dt.normalize()
    if len(ways := date_readings(texts, None)) != 1:
        unread = [not any(_parse(text, order) for order in ORDERS[:2]) for text in texts]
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
        outside = (shares < 0) | (shares >= 1)
        refuse(column, outside, "a birthday is a date, or a month and a day such as 03-01.")
        return shares
    return as_years(column.astype("string").str.replace(f"^({_MONTH_DAY})$", r"2000-\1", regex=True)) % 1
