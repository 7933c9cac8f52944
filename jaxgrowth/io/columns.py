"""One column of a table as numbers or as labels, with errors that name the column, row and value."""

import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, listing, suggest
from jaxgrowth.io.names import spellings


class Labels(NamedTuple):
    """Each row's index into the sorted `levels`; -1 where the value is missing."""

    codes: np.ndarray
    levels: tuple[str, ...]

    def at(self, rows: np.ndarray) -> "Labels":
        return Labels(self.codes[rows], self.levels)

    def take(self, rows: np.ndarray | slice) -> "Labels":
        """These rows, none of them missing, with only the levels that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        return Labels((np.cumsum(used) - 1)[codes], tuple(self.levels[i] for i in np.flatnonzero(used)))


def find(table: pd.DataFrame, name: str) -> pd.Series:
    """By its name, or by one that differs in case, spacing, accents or a unit in brackets."""
    if not (matches := spellings(table, name)):
        raise DataError(f"The table has no column {name!r}. {suggest(name, table.columns)}")
    if len(matches) > 1:
        if matches[0] == name:
            raise DataError(f"The table has {len(matches)} columns named {name!r}. Rename all but one.")
        raise DataError(
            f"{name!r} could be any of {listing(map(repr, matches))}. Write the one that you mean, in a "
            "formula in `backticks`."
        )
    return table[matches[0]]


def refuse(column: pd.Series, bad: np.ndarray, problem: str) -> None:
    """Raise `DataError` for the first of the `bad` rows, if there is one."""
    if bad.any():
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        value = column.iloc[first]
        shown = repr(value) if isinstance(value, str) else label(value)
        more = f" The same goes for {others:,} more row{'s' if others > 1 else ''}." if others else ""
        raise DataError(f"Column {column.name!r}, row {column.index[first]}, holds {shown}: {problem}{more}")


def label(value: Any) -> str:
    """A value as a level's name. A missing value makes pandas read 2 as 2.0; both are named 2."""
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 2**53:
        return str(int(value))
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def as_labels(column: pd.Series) -> Labels:
    """Numbers sort before text, unless the column is a pandas Categorical, which keeps its own order."""
    try:
        codes, uniques = pd.factorize(column)
    except TypeError:
        raise DataError(
            f"Column {column.name!r} holds lists or other values that cannot be labels."
        ) from None
    if uniques.dtype.kind in "iu":  # the usual case for an identifier of many levels
        order = np.argsort(np.asarray(uniques))
        return Labels(np.append(np.argsort(order), -1)[codes], tuple(map(str, uniques[order].tolist())))
    if isinstance(uniques, pd.CategoricalIndex):
        ordered = list(uniques.sort_values())
    else:
        ordered = sorted(uniques, key=lambda v: (0, float(v), "") if _is_number(v) else (1, 0, str(v)))
    levels = tuple(name for name in dict.fromkeys(map(label, ordered)) if name.strip())
    position = {name: i for i, name in enumerate(levels)}
    recode = np.array([*(position.get(label(value), -1) for value in uniques), -1])
    return Labels(recode[codes], levels)


def known_levels(column: pd.Series, levels: Sequence[str]) -> Labels:
    """The column in a fixed factor's own level numbers."""
    labels, position = as_labels(column), {level: i for i, level in enumerate(levels)}
    codes = np.array([*(position.get(level, -1) for level in labels.levels), -1])[labels.codes]
    refuse(
        column,
        (codes < 0) & (labels.codes >= 0),
        f"the fit has no such level of this fixed effect, only {listing(levels)}.",
    )
    return Labels(codes, tuple(levels))


def as_numbers(column: pd.Series, advice: str = "") -> np.ndarray:
    """A new array of floats, NaN where missing. Text that spells a number is read; other text is an error."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy().astype(float)  # pandas would copy twice
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    labels = as_labels(column)
    values = np.append(_spelled(labels.levels), np.nan)[labels.codes]
    plus = np.array(
        [*(bool(re.fullmatch(r"\s*(\d+ ?\+|[>\u2265]=? ?\d+)\s*", x)) for x in labels.levels), False]
    )
    refuse(
        column,
        plus[labels.codes],
        "that is a plus group, which has no one value. Leave such fish out, or give each a number.",
    )
    refuse(column, np.isnan(values) & (labels.codes >= 0), f"a number is needed.{advice}")
    return values


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column in a formula is a covariate, as opposed to a factor.

    Text is a factor, even if it all spells numbers. But numbers that a stray word or a decimal comma has
    turned into text are a covariate, so that the fault is reported; so are dates.
    """
    if column.dtype.kind in "biufmM" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.kind in "iufmM"
    kind, labels = pd.api.types.infer_dtype(column), as_labels(column)
    if kind == "boolean" or (kind == "string" and not np.isnan(_spelled(labels.levels)).any()):
        return False
    spelled = ~np.isnan(_spelled([level.replace(",", ".") for level in labels.levels]))
    return bool(2 * np.count_nonzero(spelled[labels.codes[labels.codes >= 0]]) > column.count())


def _spelled(texts: Sequence[str]) -> np.ndarray:
    return np.asarray(pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce"), dtype=float)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)
