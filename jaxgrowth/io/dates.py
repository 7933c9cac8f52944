"""Dates in their common spellings."""

import datetime
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

Order = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[Order, ...] = ("dmy", "mdy", "ymd")
MONTHS = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)
MONTH_NUMBERS = {name.casefold()[:size]: i for i, name in enumerate(MONTHS, 1) for size in (3, 4, 9)}
_PART = r"(\d{1,4}|[A-Za-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"(?:[A-Z][a-z]+day,? )?{_PART}[-/., ]{{1,2}}{_PART}[-/., ]{{1,2}}(\d{{1,4}})\.?"
    r"(?:(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([AaPp][Mm])? ?(?:Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?)?",
    re.ASCII,
)
_SERIALS = (10_000, (datetime.date.today().year - 1898) * 365.25)  # Excel's days, from 1927 to next year
_PACKED = (18_000_101, 22_001_231)


def parse(text: str, order: Order) -> datetime.datetime | None:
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


def readings(texts: Sequence[str], order: Order | None) -> list[np.ndarray]:
    """Each different way in which all the texts are dates."""
    found: list[np.ndarray] = []
    dashed = bool(texts) and bool(re.match(r"\d\d-\d\d-\d\d\b", texts[0]))
    for each in (order,) if order else ORDERS[: 2 + dashed]:
        if texts and parse(texts[0], each) and all(dates := [parse(text, each) for text in texts]):
            values = np.array(dates, dtype="datetime64[us]")
            found += [values] if not any(np.array_equal(values, other) for other in found) else []
    return found


def from_numbers(values: np.ndarray) -> np.ndarray | None:
    """Excel's serial days, or numbers such as 20051031; None if they are not all one or the other."""
    known = values[~np.isnan(values)]
    if len(known) and _SERIALS[0] <= known.min() <= known.max() < _SERIALS[1]:
        return np.datetime64("1899-12-30", "us") + np.round(values * 86_400).astype("timedelta64[s]")
    if len(known) and _PACKED[0] <= known.min() <= known.max() <= _PACKED[1] and not np.any(known % 1):
        numbers, place = np.unique(known.astype(int), return_inverse=True)
        if found := readings([f"{n // 10_000}-{n // 100 % 100}-{n % 100}" for n in numbers], "ymd"):
            dates = np.full(len(values), np.datetime64("NaT", "us"))
            dates[~np.isnan(values)] = found[0][place]
            return dates
    return None
