"""A fit as a manifest and arrays. Later releases must still read the format, which is in docs/saving.md."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy

import jaxgrowth
from jaxgrowth.data.frame import Readings, Tally, evaluate
from jaxgrowth.environment.series import Environment
from jaxgrowth.errors import ModelError
from jaxgrowth.io.archive import damaged, read_archive, write_archive
from jaxgrowth.io.columns import Labels
from jaxgrowth.model.model import Model
from jaxgrowth.model.prepared import assemble
from jaxgrowth.results.covariance import EffectCovariance
from jaxgrowth.results.delta import COLUMNS
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.record import Record, effect_rows
from jaxgrowth.results.verdict import USABLE, FitStatus

KIND, VERSION = "jaxgrowth fit", 2
_CHECKED_ROWS = 32
Restore = Callable[[dict[str, Any], dict[str, Any], dict[str, np.ndarray]], Record]


def write(path: str | os.PathLike[str], fit: Record) -> None:
    found, rows = fit._estimates, fit._estimates.prepared.frame
    numeric = isinstance(rows.index.dtype, np.dtype) and rows.index.dtype.kind in "iufM"
    manifest: dict[str, Any] = {
        "written_by": jaxgrowth.__version__,
        "formulas": fit.model.formulas,
        "options": fit.model._options(),
        "own_curve": fit.model._function is not None,
        "status": fit.status,
        "message": fit.message,
        "remarks": fit._remarks,
        "device": fit.device,
        "names": found.prepared.names,
        "index": None if numeric else [str(label) for label in rows.index],
        "index_name": None if rows.index.name is None else str(rows.index.name),
        "numbers": list(rows.numbers),
        "labels": {name: labels.levels for name, labels in rows.labels.items()},
        "text": rows.text,
        "cohort_from": rows.cohort_from,
        "tally": dataclasses.asdict(rows.tally),
        "environment": rows.environment
        and vars(rows.environment) | {"columns": list(rows.environment.columns)},
    }
    arrays = {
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
    if rows.environment:
        arrays |= {f"environment/{i}": values for i, values in enumerate(rows.environment.columns.values())}
    if fit.usable:
        arrays["fitted"] = _fitted(found)
    own_manifest, own_arrays = fit._stored()
    write_archive(path, KIND, VERSION, manifest | own_manifest, arrays | own_arrays)


def read(path: str | os.PathLike[str], curve: Callable[..., Any] | None, restore: Restore) -> Any:
    """`restore(fields, manifest, arrays)` makes the result from a `Record`'s fields and the file."""
    manifest, arrays = read_archive(path, KIND, VERSION)
    if bool(manifest.get("own_curve")) != (curve is not None):
        raise ModelError(
            f"{path} is a fit of your own curve. A saved fit holds no code, so pass the function as curve=."
            if curve is None
            else f"{path} is a fit of a built-in curve, so it takes no curve=."
        )
    try:
        result = restore(_fields(manifest, arrays, curve), manifest, arrays)
        saved = arrays.get("fitted")
        if saved is not None and not np.allclose(_fitted(result._estimates), saved, 1e-8, 0, equal_nan=True):
            raise ModelError("the curve does not give the saved fitted values")
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        if curve is not None and isinstance(error, ModelError):
            raise ModelError(f"curve= is not the function that {path} was fitted with: {error}") from None
        raise damaged(path, f"it lacks {error}" if isinstance(error, KeyError) else error) from None
    return result


def _fields(
    manifest: dict[str, Any], arrays: dict[str, np.ndarray], curve: Callable[..., Any] | None
) -> dict[str, Any]:
    model = Model(*manifest["formulas"], **manifest["options"], curve=curve)
    prepared = assemble(model._spec, evaluate(model._spec, _readings(manifest, arrays)))
    if list(prepared.names) != manifest["names"]:
        raise ModelError("the model's parameters are not the saved ones")
    names = pd.Index(prepared.names, name="parameter")
    found = Estimates.blank(prepared)
    shapes = {"values": found.values, "value_covariance": found.covariance, "effects": found.effects}
    misshapen = any(arrays[name].shape != blank.shape for name, blank in shapes.items())
    if manifest["status"] not in get_args(FitStatus) or misshapen:
        raise ValueError("its estimates do not match its model")
    covariance = found.find_effect_covariance
    if manifest["status"] in USABLE and "sampler" not in manifest:
        covariance = functools.partial(EffectCovariance, *_unpacked(arrays, prepared.n_effects, len(names)))
    rows = pd.Index([*names, *prepared.extras], name="parameter")
    values, value_covariance, effects = (arrays[name] for name in shapes)
    return {
        "model": model,
        **{key: str(manifest[key]) for key in ("status", "message", "device")},
        "params": pd.DataFrame(arrays["params"], rows, COLUMNS),
        "covariance": pd.DataFrame(arrays["covariance"], index=names, columns=names),
        "random_effects": effect_rows(prepared, arrays["effects"], arrays["effect_sds"]),
        "_remarks": list(map(str, manifest["remarks"])),
        "_estimates": Estimates(prepared, values, value_covariance, effects, covariance),
    }


def packed(covariance: EffectCovariance) -> dict[str, np.ndarray]:
    arrays = {"effect_covariance/core": covariance.core}
    for name, matrix in (("loadings", covariance.loadings.tocoo()), ("own", covariance.own.tocoo())):
        arrays[f"effect_covariance/{name}"] = matrix.data
        arrays[f"effect_covariance/{name}_at"] = np.array(matrix.coords)
    return arrays


def _unpacked(arrays: dict[str, np.ndarray], effects: int, names: int) -> EffectCovariance:
    if "effect_covariance" in arrays:  # format 1 held every pair of effects
        whole = arrays["effect_covariance"].reshape(effects, names + effects)
        return EffectCovariance.of_matrix(arrays["value_covariance"], whole)
    core = arrays["effect_covariance/core"]
    if core.shape != (len(core), len(core)) or len(core) < names:
        raise ValueError("its covariance does not match its model")

    def sparse(name: str, width: int) -> Any:
        entries = arrays[f"effect_covariance/{name}"], tuple(arrays[f"effect_covariance/{name}_at"])
        return scipy.sparse.csr_array(entries, (effects, width))

    return EffectCovariance(core, sparse("loadings", len(core)), sparse("own", effects))


def _readings(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> Readings:
    tally, environment = manifest["tally"], None
    if series := manifest.get("environment"):
        columns = {name: arrays[f"environment/{i}"] for i, name in enumerate(series["columns"])}
        environment = Environment(**series | {"columns": columns, "repairs": tuple(series["repairs"])})
    index = arrays["index"] if manifest["index"] is None else manifest["index"]
    labels = enumerate(manifest["labels"].items())
    return Readings(
        index=pd.Index(index, name=manifest["index_name"]),
        usable=arrays["kept"],
        response=arrays["response"],
        fish=arrays["fish"],
        numbers={name: arrays[f"numbers/{i}"] for i, name in enumerate(manifest["numbers"])},
        labels={name: Labels(arrays[f"labels/{i}"], tuple(levels)) for i, (name, levels) in labels},
        text=tuple(manifest["text"]),
        cohort_from=tuple(manifest["cohort_from"]),
        tally=Tally(
            tally["fish"], tally["rows"], tally["dropped"], tuple(tally["notes"]), tuple(tally["warnings"])
        ),
        environment=environment,
    )


def _fitted(found: Estimates) -> np.ndarray:
    """The curve for a spread of the rows, by which a loaded fit shows that it is the same."""
    prepared = found.prepared
    rows = np.linspace(0, len(prepared.group) - 1, _CHECKED_ROWS).astype(int)
    return found.distribution(rows).location
