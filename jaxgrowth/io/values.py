"""Columns of cells as numbers, dates or labels. The work is done on each column's distinct values."""

import collections
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, listing, warn
from jaxgrowth.io import names, suspects
from jaxgrowth.io.layout import MISSING, Cells, as_text
from jaxgrowth.io.times import Order, date_readings, dates_from_numbers

# These are fair labels, as of a treatment or a fin clip, but among numbers or dates they mean missing.
_NO_NUMBER = {"none", "missing", "unknown", "nd", "n.d.", "n/d", "nil"}
_NO_NUMBER |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?"}  # a spreadsheet's errors
_CODES = [f"{code:g}" for code in suspects.NEGATIVE_CODES]
_TRUTHS = {"true": True, "false": False}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{grouping} '\u2019\xa0\u202f\u2009])(?:\d{{2,3}}\1)*\d{{3}})"
    return re.compile(
        rf"[-+\u2212]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?|[-+]?[Ii]nf", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUPING = {ord(mark): None for mark in " '\u2019\xa0\u202f\u2009"} | {0x2212: "-"}
_PLAIN = {".": _GROUPING | {ord(","): None}, ",": _GROUPING | {ord("."): None, ord(","): "."}}


class _Spelling(NamedTuple):
    """What a column's texts can be."""

    marks: str  # the decimal marks with which all are numbers
    either: str  # one whose value depends on the mark, if both will do


def _spelling(texts: Sequence[str]) -> _Spelling:
    marks = "".join(mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts)))
    return _Spelling(marks, next((t for t in texts if "." in t or "," in t), "") if len(marks) == 2 else "")


def _are_identifiers(texts: Sequence[str]) -> bool:
    """Whether they have leading zeros or more digits than a float holds, or are ICES rectangles, as 37E8."""
    padded = any(re.match(r"0\d+$|\d{16,}$", text) for text in texts) and all(map(str.isdecimal, texts))
    return padded or (bool(texts) and all(re.fullmatch(r"\d\dE\d", text) for text in texts))


class Options(NamedTuple):
    decimal: str | None
    missing: Collection[str] | None
    text: Collection[str]
    dates: Order | None


class _Column(NamedTuple):
    name: str
    codes: np.ndarray  # -1 where missing
    texts: list[str]
    native: np.ndarray  # a workbook's own numbers, and NaN for text

    def without(self, missing: Collection[str]) -> "_Column":
        kept = np.array([text.casefold() not in missing for text in self.texts], dtype=bool)
        place = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        texts = [text for text, keep in zip(self.texts, kept, strict=True) if keep]
        return _Column(self.name, place[self.codes], texts, self.native[kept])

    @property
    def written(self) -> list[str]:
        return list(itertools.compress(self.texts, np.isnan(self.native)))

    def spread(self, values: Any, blank: Any) -> np.ndarray:
        return np.append(values, blank)[self.codes]


def typed(cells: dict[str, Cells], options: Options, separator: str, path: object) -> pd.DataFrame:
    columns = [_present(name, own, options) for name, own in cells.items()]
    bare = [column.without(_NO_NUMBER) for column in columns]
    spellings = [_spelling(column.written) for column in bare]
    read = (own for column, own in zip(bare, spellings, strict=True) if column.name not in options.text)
    shown = {own.marks for own in read if len(own.marks) == 1}
    codes, found = _CODES if options.missing is None else (), {}
    for column, own, (marks, either) in zip(columns, bare, spellings, strict=True):
        mark, uncoded = options.decimal or marks[:1], own.without(codes)
        values: Any = None
        if column.name in options.text:
            values = column.spread(np.array(column.texts, dtype=object), None)
        elif not column.texts:
            values = np.full(len(column.codes), np.nan)
        elif own.texts and marks and mark in marks and not _are_identifiers(uncoded.written):
            if either and not options.decimal:
                mark = _decimal_mark(own, either, shown, separator, path)
            values = _as_numbers(own, mark, options)
        elif ways := date_readings(uncoded.texts, options.dates):
            values = _as_dates(uncoded, ways)
        found[column.name] = _as_labels(column.without(codes)) if values is None else values
    return pd.DataFrame({name: pd.Series(values).infer_objects() for name, values in found.items()})


def _present(name: str, cells: Cells, options: Options) -> _Column:
    texts = list(map(as_text, cells.values))
    native = np.array([value if isinstance(value, float) else np.nan for value in cells.values])
    missing = {""} if name in options.text else MISSING - ({"-", "--"} if "+" in texts else set())
    return _Column(name, cells.codes, texts, native).without(missing | set(options.missing or ()))


def _decimal_mark(column: _Column, either: str, shown: set[str], separator: str, path: object) -> str:
    """The mark for a column that either would do for, given those `shown` by the file's other columns."""
    if len(shown) == 1:
        return next(iter(shown))
    # 1.234 is nearly always a decimal, unless semicolons or a neighbour such as 987 say otherwise.
    hundreds = any(re.fullmatch(r"\d{3}", text) for text in column.texts)
    if "," in either or hundreds or separator == ";":
        raise DataError(
            f"In column {column.name!r} of {path}, {either} could have a decimal mark or a thousands "
            "separator. Give the decimal mark with decimal= or --decimal."
        )
    return "."


def _as_numbers(column: _Column, mark: str, options: Options) -> np.ndarray:
    distinct = column.native.copy()
    distinct[np.isnan(distinct)] = [float(text.translate(_PLAIN[mark])) for text in column.written]
    fractions = collections.defaultdict(list)
    for text, value in zip(column.texts, distinct, strict=True):
        if value != np.floor(value) and text[-1] == "0":
            fractions[text.rstrip("0")].append(text)
    if not names.is_measure(column.name) and (twins := sorted(fractions.keys() & set(column.texts))):
        warn(
            f"In {column.name}, {twins[0]} and {fractions[twins[0]][0]} were read as one number. If they "
            "are labels, name the column in text= or --text."
        )
    values = without_codes(column.name, column.spread(distinct, np.nan), options.missing)
    if names.is_date(column.name) and (days := dates_from_numbers(values)) is not None:
        return days
    whole = np.all(distinct == np.floor(distinct)) and not any(mark in t or "e" in t for t in column.written)
    return values.astype(np.int64) if whole and np.all(np.abs(values) < 2**53) else values


def without_codes(name: str, values: np.ndarray, missing: Collection[str] | None) -> np.ndarray:
    """With NaN for the `missing`; by default, for -9 and its like if they lie well below all else."""
    if missing is not None:
        numeric = (text for text in missing if re.fullmatch(r"-?\d+(\.\d*)?", text, re.ASCII))
        coded = np.isin(values, list(map(float, numeric)))
    elif not len(values) or not np.fmin.reduce(values) < 0:
        return values
    else:
        lowest = np.min(values, where=~np.isin(values, suspects.NEGATIVE_CODES) & (values < 0), initial=0)
        frost = lowest < 0 or names.plain(name).startswith("temp")  # so -9 may be real
        coded = np.isin(values, suspects.NEGATIVE_CODES[int(frost) :]) & (values < 2 * lowest)
        if coded.any():
            codes = listing(f"{code:g}" for code in np.unique(values[coded]))
            warn(
                f"In {name}, {codes} was read as missing, in {coded.sum():,} rows. To choose the codes, set "
                "missing= or --missing."
            )
    return np.where(coded, np.nan, values) if coded.any() else values


def _as_dates(column: _Column, ways: list[np.ndarray]) -> np.ndarray | None:
    if len(ways) == 1:
        return column.spread(ways[0], np.datetime64("NaT", "us"))
    example = column.texts[int(np.argmax(ways[0] != ways[1]))]
    warn(
        f"{column.name} was left as text, because in {example} either the day or the month could come "
        "first. Set dates= or --dates to dmy, mdy or ymd."
    )
    return None


def _as_labels(column: _Column) -> np.ndarray:
    """Spellings that differ only in case take the commonest."""
    folded = [text.casefold() for text in column.texts]
    if set(folded) <= _TRUTHS.keys():
        return column.spread(np.array([_TRUTHS[text] for text in folded], dtype=object), None)
    counts, rows = collections.Counter[str](), np.bincount(column.codes + 1, minlength=len(folded) + 1)[1:]
    for text, count in zip(column.texts, rows, strict=True):
        counts[text] += count
    usual: dict[str, str] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        usual.setdefault(text.casefold(), text)
    read_as = {text: usual[text.casefold()] for text in counts}
    changed = [f"{text!r} as {other!r}" for text, other in read_as.items() if other != text]
    if changed:
        warn(
            f"In {column.name}, case was ignored, reading {listing(changed, most=5)}. To keep it, name the "
            "column in text= or --text."
        )
    return column.spread(np.array([usual[text] for text in folded], dtype=object), None)
