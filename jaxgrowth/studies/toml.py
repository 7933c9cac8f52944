"""A study written as a TOML file."""

import dataclasses
import inspect
from pathlib import Path
from typing import Any

from jaxgrowth.errors import ModelError, errors_begin, several
from jaxgrowth.inference.load import load
from jaxgrowth.io.table import read_table
from jaxgrowth.io.toml import beside, read_toml, section
from jaxgrowth.model.model import Model
from jaxgrowth.studies.design import Design
from jaxgrowth.studies.scenario import Scenario

_MODEL = ["formulas", *(name for name in inspect.getfullargspec(Model).kwonlyargs if name != "curve")]
_SCENARIO = ["fit", "design", "params", "effects", "environment", "truth"]


def read_study(path: Path) -> dict[str, Any]:
    """The arguments of `run`."""
    found = read_toml(path, ["replicates", "scenarios", "models"], ["seed", "folder", "chunk"])
    found["folder"] = beside(path, found.get("folder", f"{path.stem}-results"), "folder")
    for part in ("scenarios", "models"):
        found[part] = section(found[part], part)
        for name, entry in found[part].items():
            with errors_begin(f"In [{part}.{name}]"):
                found[part][name] = _scenario(entry, path) if part == "scenarios" else _model(entry)
    return found


def _model(entry: Any) -> Model:
    options = section(entry, "It", _MODEL)
    formulas = options.pop("formulas", None)
    if not (formulas and isinstance(formulas, str | list)):
        raise ModelError('It needs formulas, as in formulas = ["length ~ von_bertalanffy(age)"].')
    return Model(*several(formulas), **options)


def _scenario(entry: Any, path: Path) -> Scenario:
    model = section(entry, "It", [*_MODEL, *_SCENARIO])
    own = {key: model.pop(key) for key in _SCENARIO if key in model}
    if "fit" in own and model:
        raise ModelError(f"A saved fit has its own model, so leave out {next(iter(model))}.")
    source = load(beside(path, own.pop("fit"), "fit")) if "fit" in own else _model(model)
    design = section(own.pop("design", {}), "design", [field.name for field in dataclasses.fields(Design)])
    for table, key in ((design, "rows"), (design, "ageing_error"), (own, "environment")):
        if isinstance(table.get(key), str):
            read = read_table(beside(path, table[key], key))
            read.index += 1  # errors name rows by their index, and people count from one
            table[key] = read.set_index(read.columns[0]) if key == "ageing_error" else read
    return Scenario(source, Design(**design), **own)
