"""A study written as a TOML file. It holds plain values only, and paths count from its own folder."""

import dataclasses
import inspect
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxgrowth.errors import DataError, JaxgrowthError, ModelError, suggest
from jaxgrowth.inference.storage import load
from jaxgrowth.io.table import read_table
from jaxgrowth.model.model import Model
from jaxgrowth.studies.design import Design
from jaxgrowth.studies.scenario import Scenario

_MODEL = [
    "formulas",
    *(n for n, p in inspect.signature(Model).parameters.items() if p.kind == p.KEYWORD_ONLY and n != "curve"),
]
_SCENARIO = ["fit", "design", "params", "effects", "environment", "truth"]


def read_study(path: Path) -> dict[str, Any]:
    """The arguments of `run`."""
    try:
        text = tomllib.loads(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not TOML in UTF-8: {error}") from None
    needed = ["replicates", "scenarios", "models"]
    found = _table(text, str(path), [*needed, "seed", "folder", "chunk"])
    for key in (key for key in needed if key not in found):
        raise ModelError(f"{path} needs {key}.")
    found["folder"] = _beside(path, found.get("folder", f"{path.stem}-results"), "folder")
    for section in ("scenarios", "models"):
        found[section] = _table(found[section], section)
        for name, entry in found[section].items():
            try:
                found[section][name] = _scenario(entry, path) if section == "scenarios" else _model(entry)
            except JaxgrowthError as error:
                raise type(error)(f"In [{section}.{name}]: {error}") from None
    return found


def _table(given: Any, where: str, known: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ModelError(f"{where} must be a table of keys and values, not {given!r}.")
    for key in () if known is None else sorted(given.keys() - set(known)):
        raise ModelError(f"{where} has an unknown key {key!r}. {suggest(key, known or ())}")
    return dict(given)


def _beside(path: Path, name: Any, key: str) -> Path:
    if not (isinstance(name, str) and name and "\0" not in name):
        raise ModelError(f"{key} takes a path, not {name!r}.")
    return path.parent / name


def _model(entry: Any) -> Model:
    options = _table(entry, "It", _MODEL)
    formulas = options.pop("formulas", None)
    if not (formulas and isinstance(formulas, str | list)):
        raise ModelError('It needs formulas, as in formulas = ["length ~ von_bertalanffy(age)"].')
    return Model(*[formulas] if isinstance(formulas, str) else formulas, **options)


def _scenario(entry: Any, path: Path) -> Scenario:
    model = _table(entry, "It", [*_MODEL, *_SCENARIO])
    own = {key: model.pop(key) for key in _SCENARIO if key in model}
    if "fit" in own and model:
        raise ModelError(f"A saved fit has its own model, so leave out {next(iter(model))}.")
    source = load(_beside(path, own.pop("fit"), "fit")) if "fit" in own else _model(model)
    design = _table(own.pop("design", {}), "design", [field.name for field in dataclasses.fields(Design)])
    for table, key in ((design, "rows"), (design, "ageing_error"), (own, "environment")):
        if isinstance(table.get(key), str):
            read = read_table(_beside(path, table[key], key))
            read.index += 1  # errors name rows by their index, and people count from one
            table[key] = read.set_index(read.columns[0]) if key == "ageing_error" else read
    return Scenario(source, Design(**design), **own)
