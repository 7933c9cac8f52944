"""Size limits beyond which a gear catches, or keeps, no fish."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, ModelError, listing
from jaxgrowth.families.family import Family
from jaxgrowth.io.columns import Labels, label, refuse

SIDES = ("below", "above")
_EXAMPLE = "{'below': 200} or {'by': 'gear', 'below': {'angler': 'estimate'}}"


class Truncation(NamedTuple):
    """Each entry is a side, a level of `by` or None for all fish, and a value or None to estimate it."""

    by: str | None = None
    entries: tuple[tuple[str, str | None, float | None], ...] = ()

    def as_option(self) -> dict[str, Any] | None:
        option: dict[str, Any] = {"by": self.by} if self.by else {}
        for side, level, value in self.entries:
            shown = "estimate" if value is None else value
            option[side] = shown if level is None else option.get(side, {}) | {level: shown}
        return option or None


class Limits(NamedTuple):
    """By limit. An estimated one is at its gear's most extreme fish, where the likelihood is highest."""

    names: tuple[str, ...]
    values: np.ndarray
    estimated: np.ndarray
    outward: np.ndarray  # -1 for a limit below, 1 for one above
    applying: np.ndarray  # [sides, groups]: the limit that applies, or -1

    def bounds(self, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest response in each group, given `values` [..., limits]."""
        values = self.values if values is None else values
        lower, upper = (
            np.concatenate([values, np.full((*values.shape[:-1], 1), end)], axis=-1)[..., applying]
            for end, applying in zip((-np.inf, np.inf), self.applying, strict=True)
        )
        return lower, upper


def read_truncation(given: Mapping[str, Any] | None, family: Family) -> Truncation:
    if given is None or given == {}:
        return Truncation()
    if not isinstance(given, Mapping) or set(given) - {"by", *SIDES} or not set(given) & set(SIDES):
        raise ModelError(f"truncation= takes a dict such as {_EXAMPLE}, not {given!r}.")
    if family.binary or family.tails:
        raise ModelError(f"Truncation needs the normal, lognormal or normal_cv family, not {family.name}.")
    by, entries = given.get("by"), []
    if not isinstance(by, str | None) or isinstance(by, str) != any(
        isinstance(given.get(side), Mapping) for side in SIDES
    ):
        raise ModelError(f"Limits for each gear need both its column and its levels, as in {_EXAMPLE}.")
    for side in (side for side in SIDES if side in given):
        by_level = given[side] if isinstance(given[side], Mapping) else {None: given[side]}
        for level, value in by_level.items():
            known = (
                isinstance(value, numbers.Real)
                and not isinstance(value, bool)
                and 0 < float(value) < math.inf
            )
            if not known and not (isinstance(value, str) and value == "estimate"):
                raise ModelError(f"A size limit is a number above 0 or 'estimate', not {value!r}.")
            entries.append((side, None if level is None else label(level), float(value) if known else None))
    return Truncation(by, tuple(entries))


def find_limits(
    truncation: Truncation, response: pd.Series, gear: Labels | None, group: np.ndarray
) -> Limits:
    """`response` and `group` are by row, and `gear` by group."""
    applying, names, values = np.full((2, group.max() + 1), -1), [], []
    for i, (side, level, value) in enumerate(truncation.entries):
        chosen = np.ones(applying.shape[1], dtype=bool)
        if gear is not None and level is not None:
            if level not in gear.levels:
                raise DataError(
                    f"A size limit is given for {level!r}, but {truncation.by} has {listing(gear.levels)}."
                )
            chosen = gear.codes == gear.levels.index(level)
        applying[SIDES.index(side), chosen], sizes = i, response[chosen[group]]
        names.append(f"limit_{side}" + ("" if level is None else f"[{truncation.by}={level}]"))
        values.append((sizes.min() if side == "below" else sizes.max()) if value is None else value)
        refuse(
            sizes,
            np.asarray(sizes < values[-1] if side == "below" else sizes > values[-1]),
            f"it is {side} {names[-1]}, {values[-1]:g}. Drop such fish, or change the limit.",
        )
    estimated = np.array([value is None for *_, value in truncation.entries], dtype=bool)
    outward = np.array([-1.0 if side == "below" else 1.0 for side, *_ in truncation.entries])
    limits = Limits(tuple(names), np.array(values, dtype=float), estimated, outward, applying)
    if np.any(np.equal(*limits.bounds())):
        raise DataError("A gear's two size limits are equal, which leaves no range for its fish.")
    return limits
