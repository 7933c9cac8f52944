"""Numbers as people write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{grouping} '\u2019\xa0\u202f\u2009])(?:\d{{2,3}}\1)*\d{{3}})"
    return re.compile(
        rf"[-+\u2212]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?|[-+]?[Ii]nf", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUPING = {ord(mark): None for mark in " '\u2019\xa0\u202f\u2009"} | {0x2212: "-"}
_PLAIN = {".": _GROUPING | {ord(","): None}, ",": _GROUPING | {ord("."): None, ord(","): "."}}


class Spelling(NamedTuple):
    """What a column's texts can be."""

    marks: str  # the decimal marks with which all are numbers
    either: str  # one whose value depends on the mark, if both will do


def spelling(texts: Sequence[str]) -> Spelling:
    marks = "".join(mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts)))
    return Spelling(marks, next((t for t in texts if "." in t or "," in t), "") if len(marks) == 2 else "")


def is_plain(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.\d*)?", text, re.ASCII))


def are_identifiers(texts: Sequence[str]) -> bool:
    """With leading zeros, with more digits than a float holds, or ICES rectangles such as 37E8."""
    padded = any(re.match(r"0\d+$|\d{16,}$", text) for text in texts)
    return (padded and all(map(str.isdecimal, texts))) or (
        bool(texts) and all(re.fullmatch(r"\d\dE\d", text) for text in texts)
    )


def parse(texts: Sequence[str], mark: str) -> np.ndarray:
    return np.array([text.translate(_PLAIN[mark]) for text in texts], dtype=float)


def decide(texts: Sequence[str], either: str, shown: set[str], separator: str) -> str | None:
    """The mark for a column that either would do for, given those `shown` by the file's other columns."""
    if len(shown) == 1:
        return next(iter(shown))
    # 1.234 is nearly always a decimal, unless semicolons or a neighbour such as 987 say otherwise.
    hundreds = any(re.fullmatch(r"\d{3}", text) for text in texts)
    return "." if "," not in either and not hundreds and separator != ";" else None
