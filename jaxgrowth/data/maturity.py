"""Maturity, however it is coded, as 0 and 1."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, listing
from jaxgrowth.io.columns import as_labels, label, refuse

_WORDS = {"1": 1, "true": 1, "yes": 1, "mature": 1, "0": 0, "false": 0, "no": 0, "immature": 0}
# Stages that can only mean that a fish was not staged. U and ND may mean unripe and non-developing.
_UNKNOWN = re.compile(
    r"\?+|unkn?|ukn|unknown.*|undet|undetermined|unsure|uncertain|unstaged|missing|n/a|no ?data"
    r"|not[ _-]?(determined|examined|recorded|staged|known|assessed|observed|sampled|available)"
)


def as_maturity(column: pd.Series, mature: tuple[Any, ...] | None) -> tuple[np.ndarray, list[str]]:
    """1 for mature, 0 for immature and NaN for missing, with notes on how stage codes were read."""
    labels = as_labels(column)
    codes = [_plain(level) for level in labels.levels]
    wanted = dict.fromkeys(_plain(label(stage)) for stage in mature or ())
    unknown = np.array(
        [code not in wanted and bool(_UNKNOWN.fullmatch(code.rstrip("."))) for code in codes], bool
    )
    levels = np.array(labels.levels, dtype=object)
    notes = [f"Stages taken as missing: {listing(levels[unknown])}."] if unknown.any() else []
    if mature is None:
        values = np.array([*(_WORDS.get(code, np.nan) for code in codes), np.nan])[labels.codes]
        refuse(
            column,
            np.isnan(values) & np.append(~unknown, False)[labels.codes],
            f"maturity must be 0/1, true/false or mature/immature. For stage codes "
            f"({listing(labels.levels)}), list those that count as mature with mature=[...] or --mature.",
        )
        return values, notes

    absent = [stage for stage in wanted if stage not in codes]
    if codes and len(absent) == len(wanted):
        raise DataError(
            f"None of the mature stages ({listing(mature)}) occurs in column {column.name!r}, "
            f"which holds {listing(labels.levels)}."
        )
    is_mature = np.array([code in wanted for code in codes], dtype=bool)
    notes[:0] = [
        f"Stages counted as mature: {listing(levels[is_mature], most=40)}; "
        f"as immature: {listing(levels[~is_mature & ~unknown], most=40) or 'none'}."
    ]
    if absent:
        notes.append(f"Listed as mature but not in the data: {listing(absent)}.")
    values = np.append(np.where(unknown, np.nan, is_mature), np.nan)[labels.codes]
    negative = np.array([*(code[:1] == "-" and code[1:].isdigit() for code in codes), False])[labels.codes]
    refuse(column, negative & (values == 0), "that looks like a code for missing. Leave such values empty.")
    return values, notes


def _plain(code: str) -> str:
    """A code without its case, padding or numeric spelling, so that 3, "3.0" and " 3" are one stage."""
    try:
        return label(float(code))
    except ValueError:
        return code.strip().casefold()
