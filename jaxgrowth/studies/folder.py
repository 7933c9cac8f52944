"""A study on disk: `study.json`, whose settings identify it, and a Parquet file for each finished chunk."""

import dataclasses
import hashlib
import io
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

import jaxgrowth
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.io.output import finite, write_whole
from jaxgrowth.links import IDENTITY
from jaxgrowth.model.model import Model
from jaxgrowth.studies.design import chance_kept
from jaxgrowth.studies.plan import Chunk, Plan, chunks
from jaxgrowth.studies.scenario import Scenario

FORMAT, VERSION = "jaxgrowth study", 1
_MANIFEST = "study.json"


@dataclass(frozen=True)
class Folder:
    path: Path
    settings: dict[str, Any]
    chunks: list[Chunk]

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Folder":
        file = Path(path) / _MANIFEST
        try:
            manifest = json.loads(file.read_bytes())
            if manifest["format"] != FORMAT:
                raise ValueError("it is of another kind")
            if (version := manifest["version"]) <= VERSION:
                settings = manifest["settings"]
                if len(manifest["chunks"]) != len(settings["scenario names"]) or not settings["model names"]:
                    raise ValueError("its parts disagree")
                planned = chunks(manifest["chunks"], settings["replicates"])
                return cls(Path(path).absolute(), settings, planned)
        except OSError as error:
            raise DataError(
                f"{path} is not a study's folder. Cannot read {file}: {error.strerror}."
            ) from None
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise DataError(f"{file} is damaged, or is not a study's ({error}).") from None
        raise DataError(
            f"The study in {path} has format {version}, from a newer jaxgrowth. Upgrade to open it."
        )

    @classmethod
    def resume(cls, path: str | os.PathLike[str], settings: dict[str, Any], sizes: list[int]) -> "Folder":
        """Begin a study in an empty folder, or go on with the same one in the chunks that it began with."""
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"folder= takes a path, not {path!r}.")
        if not os.path.exists(file := Path(path) / _MANIFEST):
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                if any(not name.startswith(".") for name in os.listdir(path)):
                    raise DataError(f"{path} holds other files and no study. Choose a new or empty folder.")
            except OSError as error:
                raise DataError(f"Cannot make the folder {path}: {error.strerror}.") from None
            manifest = {"format": FORMAT, "version": VERSION, "written_by": jaxgrowth.__version__}
            text = json.dumps(manifest | {"chunks": sizes, "settings": settings}, indent=1, allow_nan=False)
            write_whole(file, text.encode())
        folder = cls.open(path)
        if changed := _difference(folder.settings, settings):
            raise ModelError(
                f"{path} holds a study with other settings: {changed}. Restore them, or choose another "
                "folder."
            )
        return folder

    def file(self, chunk: Chunk) -> Path:
        return self.path / f"{chunk.scenario:03}-{chunk.first:09}.parquet"

    def __contains__(self, chunk: Chunk) -> bool:
        return self.file(chunk).exists()

    def __setitem__(self, chunk: Chunk, table: pd.DataFrame) -> None:
        table.to_parquet(content := io.BytesIO(), index=False, write_page_checksum=True)
        write_whole(self.file(chunk), content.getvalue())

    def __getitem__(self, chunk: Chunk) -> pd.DataFrame:
        try:
            table = pd.read_parquet(self.file(chunk), page_checksum_verification=True, use_threads=False)
            wanted = {self.settings["scenario names"][chunk.scenario]}, set(range(chunk.first, chunk.stop))
            if (set(table["scenario"]), set(table["replicate"])) != wanted:
                raise ValueError("it holds other replicates")
        except (OSError, ValueError, KeyError, pyarrow.ArrowException) as error:
            raise DataError(
                f"{self.file(chunk)} is damaged ({error}). Delete it and run the study again."
            ) from None
        return table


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


def _difference(stored: Any, given: Any, where: str = "") -> str | None:
    """The first setting that differs. Numbers may differ by as much as those of a refitted model do."""
    if isinstance(stored, dict) and isinstance(given, dict):
        found = (_difference(stored.get(key), given.get(key), f"{where}.{key}") for key in stored | given)
        return next(filter(None, found), None)
    if isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        found = (_difference(*pair, where) for pair in zip(stored, given, strict=True))
        return next(filter(None, found), None)
    floats = isinstance(stored, float) and isinstance(given, float)
    if stored == given or (floats and math.isclose(stored, given, rel_tol=1e-7, abs_tol=1e-14)):
        return None
    return f"{where[1:]} was {json.dumps(stored)[:80]} and is now {json.dumps(given)[:80]}"


def _model(model: Model) -> dict[str, Any]:
    found = {"formulas": ["".join(formula.split()) for formula in model.formulas], **model._options()}
    if model._function is not None:
        curve = model._spec.curve
        count = len(curve.inputs)
        points = np.exp(np.sin(np.arange(8 * (count + len(curve.parameters))) ** 2.0)).reshape(-1, 8)
        values = dict(zip(curve.parameters, points[count:], strict=True))
        found["curve"] = evaluate(curve, IDENTITY, list(points[:count]), values).tolist()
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
