"""Column names, however they are written."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_UNIT = r"\s*[(\[][^()\[\]]*[)\]]\s*$"


def plain(name: object) -> str:
    """Without case, accents, spaces and punctuation."""
    return re.sub(r"[^\w%#+]|_", "", unicodedata.normalize("NFKD", str(name)).casefold())


def spellings(known: Iterable[Any], name: str) -> list[Any]:
    """What `name` stands for among a table's columns, or other `known` names.

    That is itself, or else those alike but for spelling, or for a unit.
    """
    columns, wanted = list(known), plain(name)
    return (
        [column for column in columns if column == name]
        or [column for column in columns if wanted and plain(column) == wanted]
        or [column for column in columns if wanted and plain(re.sub(_UNIT, "", str(column))) == wanted]
    )


def among(known: Iterable[str], name: Any) -> Any:
    """The one of `known` that `name` stands for, by the same rule; or else `name` as it is."""
    matches = spellings(dict.fromkeys(known), name) if isinstance(name, str) else []
    return matches[0] if len(matches) == 1 else name


def _words(name: object) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold()))


def is_length(name: object) -> bool:
    return bool(_words(name) & {"length", "len", "lngt", "lencap", "tl", "fl", "sl"})


def is_weight(name: object) -> bool:
    return bool(_words(name) & {"weight", "wt", "wgt", "mass", "w", "g", "kg"})


def is_age(name: object) -> bool:
    return bool(_words(name) & {"age", "agecap"})


def is_measure(name: object) -> bool:
    return is_length(name) or is_weight(name) or is_age(name)


def is_date(name: object) -> bool:
    return bool(_words(name) & {"date", "datum", "fecha"})
