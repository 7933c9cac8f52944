"""TOML files, which hold plain values only. Paths in one count from its own folder."""

import os
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from jaxgrowth.errors import DataError, ModelError, check_known

_LARGEST = 10_000_000  # bytes


def read_toml(path: str | os.PathLike[str], needed: Iterable[str], optional: Iterable[str]) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            raw = file.read(_LARGEST + 1)
        if len(raw) > _LARGEST:
            raise ValueError(f"it is over {_LARGEST // 10**6} MB")
        text = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not TOML in UTF-8: {error}") from None
    found = section(text, str(path), [*needed, *optional])
    for key in (key for key in needed if key not in found):
        raise ModelError(f"{path} needs {key}.")
    return found


def section(given: Any, where: str, known: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ModelError(f"{where} must be a table of keys and values, not {given!r}.")
    if known is not None:
        for key in sorted(given):
            check_known(key, known, f"{where} has an unknown key {key!r}.")
    return dict(given)


def beside(path: Path, name: Any, key: str) -> Path:
    if not (isinstance(name, str) and name and "\0" not in name):
        raise ModelError(f"{key} takes a path, not {name!r}.")
    return path.parent / name
