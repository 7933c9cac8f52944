"""Rows of cells as named columns. A table lies below any titles, and above any totals and notes."""

import collections
import itertools
import re
import statistics
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, warn

Row = Sequence[Any]
SAMPLE = 300  # rows, from which the layout is judged
_FOOT = 12  # the most rows of totals and notes
MISSING = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "#null!", "\\n"}
MISSING |= {"", ".", "-", "--", "?", "\u2013", "\u2014"}
_SPACES = dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), " ") | dict.fromkeys(map(ord, "\u200b\ufeff"), "")
_NUMBER = re.compile(r"[-+\u2212]?[\d.,]*\d[\d.,/: +-]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[cmk]?[mg]|in|inch(es)?|lbs?|oz|y|yrs?|years|days|%|#|no\.?|\W+c|deg\w*|units?"
    r"|(milli|centi|kilo)?(met(re|er)s?|grams?)",
    re.I,
)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|median)\b.{0,12}", re.I)
_STATISTIC = re.compile(
    r"(s\.?[de]\.?|st(d|\.)? ?dev\.?|std|cv|var(iance)?|min(imum)?|max(imum)?|n|count|range):?", re.I
)


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_SPACES)).strip()


def filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in map(_tidy, row) if cell != ""]


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(_tidy(cell)))


def _words(row: Row, places: Sequence[int]) -> list[str]:
    cells = [_tidy(row[i]) for i in places if i < len(row)]
    return [cell for cell in cells if not _is_number(cell) and cell.casefold() not in MISSING]


def _numeric(rows: Sequence[Row]) -> list[int]:
    """The columns that hold mostly numbers."""
    places = range(max(map(len, rows), default=0))
    return [i for i in places if sum(_is_number(r[i]) - len(_words(r, [i])) for r in rows if i < len(r)) > 0]


def _are_units(row: Row, numeric: Sequence[int]) -> bool:
    words = _words(row, numeric)
    mostly = 2 * sum(bool(_UNIT.fullmatch(word)) for word in words) > len(words)
    return mostly and not any(map(_is_number, filled(row)))


def find_header(rows: Sequence[Row], given: int | None, path: object) -> int:
    """The position of the row of names: the one with the most words above the columns of numbers."""
    if given is not None:
        if given > len(rows) or not filled(rows[given - 1]):
            raise DataError(f"Row {given} of {path} is blank, so it cannot be the header.")
        return given - 1
    used = [i for i, row in enumerate(rows[:SAMPLE]) if filled(row)]
    if not used:
        raise DataError(f"{path} is empty.")
    body = [rows[i] for i in used[max(len(used) // 2, len(used) - 40) :]]
    usual, numeric = statistics.median_high(len(filled(row)) for row in body), _numeric(body)
    scores = {}
    for i in used:
        words, whole = len(_words(rows[i], numeric)), len(filled(rows[i])) >= usual
        if not words and whole:
            break
        if words and 2 * len(filled(rows[i])) > usual - (usual > 2):
            scores[i] = (not _are_units(rows[i], numeric), words, len(filled(rows[i])))
    if scores:
        *rivals, best = (i for i, score in scores.items() if score == max(scores.values()))
        if rivals and rivals[-1] == best - 1 and not str(rows[rivals[-1]][0]).startswith("#"):
            warn(
                f"Row {best + 1} of {path} was taken for the header, and the one above for a title. To "
                "choose, set header= or --header."
            )
        return best
    # Months, ages or years may head the columns.
    heads = [str(rows[i][place]).removesuffix(".0").strip() for place in numeric if place < len(rows[i])]
    whole = len(heads) > 2 and all(head.isdecimal() and len(head) < 9 for head in heads)
    if (whole and set(np.diff(list(map(int, heads)))) == {1}) or not numeric:
        return i
    raise DataError(
        f"{path} has no row of column names with as many fields as the rows of numbers. Add one, give its "
        "row with header= or --header, or set separator= or --separator."
    )


def _margins(top: Sequence[Row], foot: Sequence[Row], common: Any, path: object) -> tuple[int, int]:
    """The rows that are no fish, among the first and the last: units, and totals or notes.

    `common(text)` says whether a label is also used further up.
    """
    units, count, totals = _are_units(top[0], _numeric(top[1:])), 0, False
    for row in reversed(foot):
        first, *others = filled(row)
        if not isinstance(first, str) or common(first):
            break
        if _TOTAL.fullmatch(first) or (not others and len(row) > 1 and re.search(r"[a-z]:|\w \w+ \w", first)):
            totals = True
        elif not _STATISTIC.fullmatch(first):
            break
        count += 1
    count *= totals
    left_out = {"A row of units": top[:units], "Rows of totals or notes": foot[len(foot) - count :]}
    for what, rows in left_out.items():
        if rows:
            shown = " / ".join(", ".join(map(str, filled(row))) for row in rows)
            warn(f"{what} in {path} will be left out: {shown}")
    return int(units), count


class Cells(NamedTuple):
    """A column: each row's place among its distinct values, which are text or a workbook's numbers."""

    codes: np.ndarray
    values: list[Any]

    @classmethod
    def of(cls, cells: Any) -> "Cells":
        codes, values = pd.factorize(np.array(cells, dtype=object))
        return cls(codes, list(values))


def columns_of(rows: Sequence[Sequence[Any]], width: int) -> list[Cells]:
    """Short rows end in blanks."""
    columns = list(itertools.zip_longest(*rows, fillvalue=""))
    return [Cells.of(columns[i] if i < len(columns) else [""] * len(rows)) for i in range(width)]


def named_columns(header: Sequence[Any], columns: Sequence[Cells], path: object) -> dict[str, Cells]:
    """The columns by name, less blank rows and any column that has neither a name nor a value."""
    columns = [Cells(codes, list(map(_tidy, values))) for codes, values in columns]
    used = [np.array([value != "" for value in values], dtype=bool)[codes] for codes, values in columns]
    kept, found = _without_margins(np.flatnonzero(np.any(used, axis=0)), columns, path), []
    for i, (cell, (codes, values), own) in enumerate(zip(header, columns, used, strict=True), 1):
        name = " ".join(as_text(_tidy(cell)).split())
        if name or own.any():
            left, distinct = pd.factorize(codes[kept])
            found.append((name or f"column {i}", Cells(left, [values[code] for code in distinct])))
    check_names([name for name, _ in found], path)
    return dict(found)


def _without_margins(rows: np.ndarray, columns: Sequence[Cells], path: object) -> np.ndarray:
    if len(rows) < 3:
        return rows
    split = max(len(rows) - _FOOT, 2)
    top, foot = (
        [[values[codes[i]] for codes, values in columns] for i in own] for own in (rows[:20], rows[split:])
    )

    def common(text: str) -> bool:
        holding = ((codes, values.index(text)) for codes, values in columns if text in values)
        return any(np.count_nonzero(codes == code) > 1 for codes, code in holding)

    first, last = _margins(top, foot, common, path)
    return rows[first : len(rows) - last]


def check_names(names: Sequence[str], path: object) -> None:
    for name in (name for name, times in collections.Counter(names).items() if times > 1):
        raise DataError(f"{path} has more than one column named {name!r}. Rename one of them.")


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
