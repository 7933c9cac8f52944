"""Rows of cells as named columns: without what is blank or is no fish."""

import collections
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError
from jaxgrowth.io.layout import FOOT, margins, tidy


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
    if len(rows) < 3:
        return rows
    split = max(len(rows) - FOOT, 2)
    top, foot = (
        [[values[codes[row]] for codes, values in columns] for row in part]
        for part in (rows[:20], rows[split:])
    )

    def common(text: str) -> bool:
        return any(
            text in values and np.count_nonzero(codes == values.index(text)) > 1 for codes, values in columns
        )

    first, last = margins(top, foot, common, path)
    return rows[first : len(rows) - last]


def check_names(names: Sequence[str], path: object) -> None:
    for name in (name for name, times in collections.Counter(names).items() if times > 1):
        raise DataError(f"{path} has more than one column named {name!r}. Rename one of them.")


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
