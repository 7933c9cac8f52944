"""Whether a column's values can be what the model takes them for."""

import collections
import unicodedata
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Quantity
from jaxgrowth.errors import listing
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io import names, suspects
from jaxgrowth.io.columns import Labels, refuse

_IF_MISSING = "If it stands for a missing value, leave it empty."


def check_counts(column: pd.Series, fish: np.ndarray) -> None:
    bad = ~np.isfinite(fish) | (fish < 0) | (fish != np.floor(fish))
    slip = " This option is for counts, and not for body weights." if names.is_weight(column.name) else ""
    refuse(column, bad, f"a count of fish must be a whole number, zero or more.{slip}")


def checked(name: str, values: np.ndarray, index: pd.Index, quantity: Quantity) -> np.ndarray:
    """`values`, if they are all fit to be a `quantity`."""
    column = pd.Series(values, index=index, name=name, copy=False)
    refuse(column, ~np.isfinite(values), "a finite number is needed.")
    if quantity == "size":
        refuse(column, values <= 0, f"it must be above zero. {_IF_MISSING}")
    elif quantity == "age":
        refuse(column, values < 0, f"an age cannot be negative. {_IF_MISSING}")
    elif quantity == "duration":
        refuse(column, values < 0, "the time elapsed cannot be negative. Check the order of the dates.")
    return values


def check_codes(column: pd.Series, values: np.ndarray, positive: bool) -> None:
    if (code := suspects.code_for_missing(values, positive)) is not None:
        refuse(
            column,
            values == code,
            f"that looks like a code for missing. Leave it empty, or read the file with missing={code:g} or "
            "--missing. If it is real, change it by a hair.",
        )


def code_notes(name: str, values: np.ndarray) -> list[str]:
    """A covariate of a few single digits is more likely a code, as for sex. Zeros and ones do no harm."""
    if len(values) and np.fmin.reduce(values) >= 0 and 1 < np.fmax.reduce(values) < 10:
        levels = np.sort(pd.unique(values[~np.isnan(values)]))
        if 1 < len(levels) <= 5 and not np.any(levels % 1):
            shown = listing(f"{level:g}" for level in levels)
            return [
                f"{name} ({shown}) is taken as a number, with a slope. If it codes groups, write C({name})."
            ]
    return []


def unit_warnings(
    spec: Specification, numbers: Mapping[str, np.ndarray], response: np.ndarray
) -> tuple[str, ...]:
    if len(columns := spec.inputs[0].columns) > 1:
        return ()
    concern, given = None, numbers[columns[0]]
    if spec.curve.inputs[0] == "size":
        concern = suspects.mixed_units(columns[0], given, None if spec.family.binary else response)
    elif (spec.curve.inputs[0], spec.curve.response) == ("age", "size") and not names.is_weight(
        spec.response
    ):
        concern = suspects.mixed_units(spec.response, response, given)
    return (concern,) if concern else ()


def label_warnings(labels: dict[str, Labels], exempt: Collection[str] = ()) -> tuple[str, ...]:
    found = []
    for name, column in labels.items():
        plain = [
            unicodedata.normalize("NFKC", level).strip().rstrip(".").casefold() for level in column.levels
        ]
        spellings = collections.defaultdict(list)
        for same, level in zip(plain, column.levels, strict=True) if len(set(plain)) < len(plain) else ():
            spellings[same].append(repr(level))
        if alike := [" / ".join(same) for same in spellings.values() if len(same) > 1]:
            found.append(f"Labels in {name} that look alike are separate groups: {listing(alike)}.")
        if len(column.levels) == 1 and name not in exempt:
            found.append(f"{name} has only one level ({column.levels[0]}), so it explains nothing.")
    return tuple(found)
