"""A study's settings as plain data, by which a folder knows its own study."""

import dataclasses
import hashlib
import json
import math
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.curves.custom import fingerprint
from jaxgrowth.io.output import finite
from jaxgrowth.model.model import Model
from jaxgrowth.studies.design import chance_kept
from jaxgrowth.studies.plan import Plan
from jaxgrowth.studies.scenario import Scenario

_WIDE = "curve over a wide range"  # A folder may lack this setting, and is then known by the others.


def describe(plan: Plan) -> dict[str, Any]:
    """The settings as plain data, with digests for tables, and for functions their values at some points."""
    settings = {
        "replicates": plan.replicates,
        "seed": plan.seed,
        "scenario names": list(plan.scenarios),
        "model names": list(plan.models),
        "scenarios": {name: _scenario(scenario) for name, scenario in plan.scenarios.items()},
        "models": {name: _model(model) for name, model in plan.models.items()},
    }
    return finite(json.loads(json.dumps(settings)))


def difference(stored: Any, given: Any, where: str = "") -> str | None:
    """The first setting that differs. Numbers may differ by as much as those of a refitted model do."""
    if isinstance(stored, dict) and isinstance(given, dict):
        keys = [key for key in stored | given if key != _WIDE or key in stored]
        found = (difference(stored.get(key), given.get(key), f"{where}.{key}") for key in keys)
        return next(filter(None, found), None)
    if isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        found = (difference(*pair, where) for pair in zip(stored, given, strict=True))
        return next(filter(None, found), None)
    floats = isinstance(stored, float) and isinstance(given, float)
    if stored == given or (floats and math.isclose(stored, given, rel_tol=1e-7, abs_tol=1e-14)):
        return None
    return f"{where[1:]} was {json.dumps(stored)[:80]} and is now {json.dumps(given)[:80]}"


def _model(model: Model) -> dict[str, Any]:
    found = {"formulas": ["".join(formula.split()) for formula in model.formulas], **model._options()}
    if model._function is not None:
        found["curve"] = fingerprint(model._spec.curve, wide=False).tolist()
        found[_WIDE] = fingerprint(model._spec.curve).tolist()
    return found


def _scenario(scenario: Scenario) -> dict[str, Any]:
    design, typical = scenario._design, scenario._simulator.typical
    plain = {field.name: getattr(design, field.name) for field in dataclasses.fields(design)}
    plain |= {"rows": _digest(scenario._frame), "ages": None}
    if isinstance(design.ageing_error, pd.DataFrame):
        plain["ageing_error"] = _digest(design.ageing_error.reset_index())
    centres = typical.curve
    if callable(design.selectivity):
        sizes = centres if scenario._sizes is None else scenario._sizes
        grid = np.linspace(0.5 * sizes.min(), 1.5 * sizes.max(), 200)
        plain["selectivity"] = chance_kept(design, grid).tolist()
    return {
        "model": _model(scenario._model),
        "params": scenario.params,
        "effects": scenario._effects,
        "truth": scenario._truth,
        "design": {name: value for name, value in plain.items() if value is not None},
        "environment": None if scenario._environment is None else _digest(scenario._environment),
        # These cover what a fit brings besides its parameters.
        "curve": centres[np.linspace(0, len(centres) - 1, 50).astype(int)].tolist(),
        "limits": scenario._found.observed.tolist(),
    }


def _digest(table: pd.DataFrame) -> str:
    text = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
