"""Rows of cells as named columns: finding the header, and dropping what is blank."""

import collections
import itertools
import re
import statistics
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, FitWarning

SAMPLE = 300  # rows, from which the layout is judged
_SPACES = dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), " ") | dict.fromkeys(map(ord, "\u200b\ufeff"), "")
_UNIT = re.compile(r"[(\[].*[)\]]|[cmk]?[mg]|in|lbs?|y|yrs?|years?|days?|%|\W?c|deg|n|units?", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_NUMBER = re.compile(r"[-+\u2212]?[\d.,]*\d[\d.,/: -]*")


class Cells(NamedTuple):
    """A column: each row's place among its distinct values, which are text or a workbook's numbers."""

    codes: np.ndarray
    values: list[Any]

    @classmethod
    def of(cls, cells: Any) -> "Cells":
        codes, values = pd.factorize(np.array(cells, dtype=object))
        return cls(codes, list(values))


def tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_SPACES)).strip()


def filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in map(tidy, row) if cell != ""]


def _numbers(row: Sequence[Any]) -> int:
    return sum(not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell)) for cell in filled(row))


def find_header(rows: Sequence[Sequence[Any]], given: int | None, path: object) -> int:
    """The position of the row of names. Titles and notes may lie above it."""
    if given is not None:
        if given > len(rows) or not filled(rows[given - 1]):
            raise DataError(f"Row {given} of {path} is blank, so it cannot be the header.")
        return given - 1
    used = [i for i, row in enumerate(rows[:SAMPLE]) if filled(row)]
    if not used:
        raise DataError(f"{path} is empty.")
    counts = {i: len(filled(rows[i])) for i in used}
    usual = statistics.median_high(list(counts.values())[len(used) // 3 :])
    for i, after in zip(used, [*used[1:], None], strict=True):
        data_follow = after is None or _numbers(rows[after]) > 0
        if (
            not data_follow
            and after is not None
            and counts[after] >= usual
            and any(_numbers(rows[j]) for j in used if j > after)
        ):
            # Words follow too, so this may be a title. If it looks as much like a header, it is the header.
            commented = str(filled(rows[i])[0]).startswith("#")
            if counts[i] != counts[after] or after > i + 1 or _numbers(rows[i]) or commented:
                continue
        if counts[i] >= usual or (data_follow and not _numbers(rows[i]) and counts[i] >= max(usual / 2, 2)):
            if _numbers(rows[i]) == counts[i] and not (counts[i] == 12 or tidy(rows[i][0]) == ""):
                break
            if i != used[0] and 2 * _numbers(rows[i]) > counts[i] and counts[i] < 12:
                break
            return i
    raise DataError(
        f"{path} has no row of column names with as many fields as the rows of numbers. Add one, give its "
        "row with header= or --header, or set separator= or --separator."
    )


def columns_of(rows: Sequence[Sequence[Any]], width: int) -> list[Cells]:
    """Short rows end in blanks."""
    columns = list(itertools.zip_longest(*rows, fillvalue=""))
    return [Cells.of(columns[i] if i < len(columns) else [""] * len(rows)) for i in range(width)]


def named_columns(header: Sequence[Any], columns: Sequence[Cells], path: object) -> dict[str, Cells]:
    """Without blank rows, or columns that have neither a name nor a value."""
    columns = [Cells(codes, list(map(tidy, values))) for codes, values in columns]
    used = [np.array([value != "" for value in values], dtype=bool)[codes] for codes, values in columns]
    kept, found = _without_margins(np.flatnonzero(np.any(used, axis=0)), columns, path), []
    for i, (cell, (codes, values), own) in enumerate(zip(header, columns, used, strict=True), 1):
        name = " ".join(as_text(tidy(cell)).split())
        if name or own.any():
            left, distinct = pd.factorize(codes[kept])
            found.append((name or f"column {i}", Cells(left, [values[code] for code in distinct])))
    check_names([name for name, _ in found], path)
    return dict(found)


def _without_margins(rows: np.ndarray, columns: Sequence[Cells], path: object) -> np.ndarray:
    """A row of units under the header, and one of totals at the foot, are no fish."""
    if len(rows) < 3:
        return rows
    first, second, before, last = (
        [values[codes[row]] for codes, values in columns] for row in rows[[0, 1, -2, -1]]
    )
    over_numbers = any(cell != "" and _numbers([below]) for cell, below in zip(first, second, strict=True))
    units = over_numbers and all(_UNIT.fullmatch(str(cell)) for cell in filled(first))
    totals = bool(_TOTAL.fullmatch(str(filled(last)[0]))) and not _TOTAL.fullmatch(str(filled(before)[0]))
    for found, what, row in ((units, "units", first), (totals, "totals", last)):
        if found:
            warnings.warn(f"A row of {what} in {path} was left out: {filled(row)}.", FitWarning, stacklevel=2)
    return rows[int(units) : len(rows) - totals]


def check_names(names: Sequence[str], path: object) -> None:
    for name in (name for name, times in collections.Counter(names).items() if times > 1):
        raise DataError(f"{path} has more than one column named {name!r}. Rename one of them.")


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
