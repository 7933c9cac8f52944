"""Columns of cells as numbers, dates or labels. The work is done on each column's distinct values."""

import collections
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, FitWarning, listing
from jaxgrowth.io import dates, names, numbers, suspects
from jaxgrowth.io.grids import Cells, as_text

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "#null!",
    "\\n",
    ".",
    "-",
    "--",
    "?",
    "\u2013",
    "\u2014",
}
# These are fair labels, as of a treatment or a fin clip, but among numbers or dates they mean missing.
_NO_NUMBER = {
    "none",
    "missing",
    "unknown",
    "nd",
    "n.d.",
    "n/d",
    "nil",
    "#div/0!",
    "#value!",
    "#num!",
    "#ref!",
    "#name?",
}
_TRUTHS = {"true": True, "false": False}


class Options(NamedTuple):
    decimal: str | None
    missing: Collection[str] | None
    text: Collection[str]
    dates: dates.Order | None


class _Column(NamedTuple):
    name: str
    codes: np.ndarray  # -1 where missing
    texts: list[str]
    native: np.ndarray | None = None  # a workbook's own numbers

    def without(self, missing: Collection[str]) -> "_Column":
        kept = np.array([text.casefold() not in missing for text in self.texts], dtype=bool)
        place = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        texts = [text for text, keep in zip(self.texts, kept, strict=True) if keep]
        return _Column(
            self.name, place[self.codes], texts, None if self.native is None else self.native[kept]
        )

    def spread(self, values: Any, blank: Any) -> np.ndarray:
        return np.append(values, blank)[self.codes]


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=2)


def typed(cells: dict[str, Cells], options: Options, separator: str, path: object) -> pd.DataFrame:
    columns = [_present(name, own, options) for name, own in cells.items()]
    bare = [column.without(_NO_NUMBER) for column in columns]
    spellings = [numbers.spelling(column.texts) for column in bare]
    written = [
        s.marks
        for c, s in zip(bare, spellings, strict=True)
        if not _is_native(c) and c.name not in options.text
    ]
    shown, found = {marks for marks in written if len(marks) == 1}, {}
    for column, own, (marks, either) in zip(columns, bare, spellings, strict=True):
        mark = "." if _is_native(own) else options.decimal or (marks if len(marks) == 1 else ".")
        values: Any = None
        if column.name in options.text:
            values = column.spread(np.array(column.texts, dtype=object), None)
        elif not column.texts:
            values = np.full(len(column.codes), np.nan)
        elif own.texts and mark in marks and (_is_native(own) or not numbers.are_identifiers(own.texts)):
            if either and not (options.decimal or _is_native(own)):
                mark = numbers.decide(own.texts, either, shown, separator) or _undecided(
                    column.name, either, path
                )
            values = _as_numbers(own, mark, options)
        elif ways := dates.readings(own.texts, options.dates):
            values = _as_dates(own, ways)
        found[column.name] = _as_labels(column, options) if values is None else values
    return pd.DataFrame({name: pd.Series(values).infer_objects() for name, values in found.items()})


def _present(name: str, cells: Cells, options: Options) -> _Column:
    texts = list(map(as_text, cells.values))
    native = np.array([value if isinstance(value, float) else np.nan for value in cells.values])
    missing = {""} if name in options.text else _MISSING - ({"-", "--"} if "+" in texts else set())
    return _Column(name, cells.codes, texts, native).without(missing | set(options.missing or ()))


def _is_native(column: _Column) -> bool:
    return column.native is not None and not np.isnan(column.native).any()


def _undecided(name: str, example: str, path: object) -> str:
    raise DataError(
        f"In column {name!r} of {path}, {example} could have a decimal mark or a thousands separator. Give "
        "the decimal mark with decimal= or --decimal."
    )


def _as_numbers(column: _Column, mark: str, options: Options) -> np.ndarray:
    distinct = numbers.parse(column.texts, mark)
    fractions = collections.defaultdict(list)
    for text, value in zip(column.texts, distinct, strict=True):
        if value != np.floor(value) and text[-1] == "0":
            fractions[text.rstrip("0")].append(text)
    if not names.is_measure(column.name) and (twins := sorted(fractions.keys() & set(column.texts))):
        _warn(
            f"In {column.name}, {twins[0]} and {fractions[twins[0]][0]} were read as one number. If they "
            "are labels, name the column in text= or --text."
        )
    values = without_codes(column.name, column.spread(distinct, np.nan), options.missing)
    if names.is_date(column.name) and (days := dates.from_numbers(values)) is not None:
        return days
    whole = not any(mark in text or "e" in text.lower() for text in column.texts)
    return values.astype(np.int64) if whole and np.all(np.abs(values) < 2**53) else values


def without_codes(name: str, values: np.ndarray, missing: Collection[str] | None) -> np.ndarray:
    """With NaN for the `missing`; by default, for -9 and its like where nothing else is negative."""
    if missing is not None:
        coded = np.isin(values, [float(text) for text in missing if numbers.is_plain(text)])
    elif not len(values) or not np.fmin.reduce(values) < 0:
        return values
    else:
        # A frost of -9 is real.
        coded = np.isin(values, suspects.NEGATIVE_CODES[names.plain(name).startswith("temp") :])
        if not names.is_measure(name) and np.any(values[~coded] < 0):
            return values
        if coded.any():
            codes = listing(f"{code:g}" for code in np.unique(values[coded]))
            _warn(
                f"In {name}, {codes} was read as missing, in {coded.sum():,} rows. To choose the codes, set "
                "missing= or --missing."
            )
    return np.where(coded, np.nan, values) if coded.any() else values


def _as_dates(column: _Column, ways: list[np.ndarray]) -> np.ndarray | None:
    if len(ways) == 1:
        return column.spread(ways[0], np.datetime64("NaT", "us"))
    example = column.texts[int(np.argmax(ways[0] != ways[1]))]
    _warn(
        f"{column.name} was left as text, because in {example} either the day or the month could come "
        "first. Set dates= or --dates to dmy or mdy."
    )
    return None


def _as_labels(column: _Column, options: Options) -> np.ndarray:
    """Spellings that differ only in case take the commonest."""
    if options.missing is None:
        column = column.without([f"{code:g}" for code in suspects.NEGATIVE_CODES])
    folded = [text.casefold() for text in column.texts]
    if set(folded) <= _TRUTHS.keys():
        return column.spread(np.array([_TRUTHS[text] for text in folded], dtype=object), None)
    counts = collections.Counter[str]()
    for text, count in zip(
        column.texts, np.bincount(column.codes + 1, minlength=len(folded) + 1)[1:], strict=True
    ):
        counts[text] += count
    usual: dict[str, str] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        usual.setdefault(text.casefold(), text)
    if changed := [
        f"{text!r} as {usual[text.casefold()]!r}" for text in counts if usual[text.casefold()] != text
    ]:
        _warn(
            f"In {column.name}, case was ignored, reading {listing(changed, most=5)}. To keep it, name the "
            "column in text= or --text."
        )
    return column.spread(np.array([usual[text] for text in folded], dtype=object), None)
