"""A fit as a manifest and arrays. Later releases must still read the format, which is in docs/saving.md."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

import jaxgrowth
from jaxgrowth.errors import ModelError
from jaxgrowth.inference.diagnosis import USABLE, FitStatus
from jaxgrowth.inference.tables import effect_keys
from jaxgrowth.io.archive import damaged, read_archive, write_archive
from jaxgrowth.model.columns import Labels
from jaxgrowth.model.model import Model
from jaxgrowth.model.rows import Readings, Tally, evaluate
from jaxgrowth.model.survey import assemble
from jaxgrowth.prediction.delta import COLUMNS
from jaxgrowth.prediction.estimates import Estimates
from jaxgrowth.prediction.evaluate import evaluate as evaluate_curve

if TYPE_CHECKING:
    from jaxgrowth.inference.result import Fit

KIND, VERSION = "jaxgrowth fit", 1
_CHECKED_ROWS = 32


def write(path: str | os.PathLike[str], fit: "Fit") -> None:
    found, rows = fit._estimates, fit._estimates.survey.rows
    numeric = isinstance(rows.index.dtype, np.dtype) and rows.index.dtype.kind in "iufM"
    manifest = {
        "written_by": jaxgrowth.__version__,
        "formulas": fit.model.formulas,
        "options": fit.model._options(),
        "own_curve": fit.model._function is not None,
        "status": fit.status,
        "message": fit.message,
        "remarks": fit._remarks,
        "device": fit.device,
        "names": found.survey.names,
        "index": None if numeric else [str(label) for label in rows.index],
        "index_name": None if rows.index.name is None else str(rows.index.name),
        "numbers": list(rows.numbers),
        "labels": {name: labels.levels for name, labels in rows.labels.items()},
        "text": rows.text,
        "cohort_from": rows.cohort_from,
        "tally": dataclasses.asdict(rows.tally),
    }
    arrays = {
        "loglik": np.array(fit.loglik),
        "params": fit.params[COLUMNS].to_numpy(),
        "covariance": fit.covariance.to_numpy(),
        "values": found.values,
        "value_covariance": found.covariance,
        "effects": found.effects,
        "effect_sds": fit.random_effects["sd"].to_numpy(dtype=float),
        "kept": rows.kept,
        "response": rows.response,
        "fish": rows.fish,
        **({"index": rows.index.to_numpy()} if numeric else {}),
        **{f"numbers/{i}": values for i, values in enumerate(rows.numbers.values())},
        **{f"labels/{i}": labels.codes for i, labels in enumerate(rows.labels.values())},
    }
    if fit.usable:
        arrays |= {"effect_covariance": found.effect_covariance, "fitted": _fitted(found)}
    write_archive(path, KIND, VERSION, manifest, arrays)


def read(path: str | os.PathLike[str], curve: Callable[..., Any] | None) -> dict[str, Any]:
    """The fields of a `Fit`."""
    manifest, arrays = read_archive(path, KIND, VERSION)
    if bool(manifest.get("own_curve")) != (curve is not None):
        raise ModelError(
            f"{path} is a fit of your own curve. A saved fit holds no code, so pass the function as curve=."
            if curve is None
            else f"{path} is a fit of a built-in curve, so it takes no curve=."
        )
    try:
        fields = _fields(manifest, arrays, curve)
        if "fitted" in arrays and not np.allclose(_fitted(fields["_estimates"]), arrays["fitted"], 1e-8, 0):
            raise ModelError("the curve does not give the saved fitted values")
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        if curve is not None and isinstance(error, ModelError):
            raise ModelError(f"curve= is not the function that {path} was fitted with: {error}") from None
        raise damaged(path, f"it lacks {error}" if isinstance(error, KeyError) else error) from None
    return fields


def _fields(
    manifest: dict[str, Any], arrays: dict[str, np.ndarray], curve: Callable[..., Any] | None
) -> dict[str, Any]:
    model = Model(*manifest["formulas"], **manifest["options"], curve=curve)
    survey = assemble(model._spec, evaluate(model._spec, _readings(manifest, arrays)))
    if list(survey.names) != manifest["names"]:
        raise ModelError("the model's parameters are not the saved ones")
    effects, names = effect_keys(survey), pd.Index(survey.names, name="parameter")
    found = Estimates.blank(survey)
    shapes = {"values": found.values, "value_covariance": found.covariance, "effects": found.effects}
    if manifest["status"] not in get_args(FitStatus) or any(
        arrays[k].shape != v.shape for k, v in shapes.items()
    ):
        raise ValueError("its estimates do not match its model")
    covariance = found.find_effect_covariance
    if manifest["status"] in USABLE:
        covariance = functools.partial(
            np.asarray, arrays["effect_covariance"].reshape(len(effects), len(names) + len(effects))
        )
    return {
        "model": model,
        **{key: str(manifest[key]) for key in ("status", "message", "device")},
        "params": pd.DataFrame(arrays["params"], index=names, columns=COLUMNS),
        "covariance": pd.DataFrame(arrays["covariance"], index=names, columns=names),
        "random_effects": effects.assign(estimate=arrays["effects"], sd=arrays["effect_sds"]),
        "loglik": float(arrays["loglik"]),
        "_remarks": list(map(str, manifest["remarks"])),
        "_estimates": Estimates(
            survey, arrays["values"], arrays["value_covariance"], arrays["effects"], covariance
        ),
    }


def _readings(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> Readings:
    tally = manifest["tally"]
    return Readings(
        index=pd.Index(
            arrays["index"] if manifest["index"] is None else manifest["index"], name=manifest["index_name"]
        ),
        kept=arrays["kept"],
        response=arrays["response"],
        fish=arrays["fish"],
        numbers={name: arrays[f"numbers/{i}"] for i, name in enumerate(manifest["numbers"])},
        labels={
            name: Labels(arrays[f"labels/{i}"], tuple(levels))
            for i, (name, levels) in enumerate(manifest["labels"].items())
        },
        text=tuple(manifest["text"]),
        cohort_from=tuple(manifest["cohort_from"]),
        tally=Tally(
            tally["fish"], tally["rows"], tally["dropped"], tuple(tally["notes"]), tuple(tally["warnings"])
        ),
    )


def _fitted(found: Estimates) -> np.ndarray:
    """The curve for a spread of the rows, by which a loaded fit shows that it is the same."""
    survey = found.survey
    rows = np.linspace(0, len(survey.group) - 1, _CHECKED_ROWS).astype(int)
    inputs = [x[rows] for x in survey.rows.inputs]
    return evaluate_curve(survey.spec.curve, survey.spec.family.scale, inputs, found.by_row(rows))
