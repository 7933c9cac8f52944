"""A fit as a manifest and arrays. Later releases must still read the format, which is in docs/saving.md."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

import jaxgrowth
from jaxgrowth.bayes.convergence import DIAGNOSTICS
from jaxgrowth.bayes.posterior import Posterior, Sampler
from jaxgrowth.data.frame import Readings, Tally, evaluate
from jaxgrowth.environment.series import Environment
from jaxgrowth.errors import ModelError
from jaxgrowth.inference.likelihood_fit import Fit
from jaxgrowth.io.archive import damaged, read_archive, write_archive
from jaxgrowth.io.columns import Labels
from jaxgrowth.mle.diagnosis import USABLE, FitStatus
from jaxgrowth.mle.tables import effect_keys
from jaxgrowth.model.model import Model
from jaxgrowth.model.prepared import assemble
from jaxgrowth.results.covariance import EffectCovariance
from jaxgrowth.results.delta import COLUMNS
from jaxgrowth.results.estimates import Draws, Estimates
from jaxgrowth.results.result import Result

KIND, VERSION = "jaxgrowth fit", 2
_CHECKED_ROWS = 32


def write(path: str | os.PathLike[str], fit: Result) -> None:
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
    if isinstance(fit, Posterior):
        manifest["sampler"] = fit._sampler._asdict()
        arrays["diagnostics"] = fit.params[DIAGNOSTICS].to_numpy()
        arrays |= {f"draws/{name}": part for name, part in fit._draws._asdict().items()}
        arrays |= {f"statistics/{name}": part for name, part in fit._statistics.items()}
    elif isinstance(fit, Fit):
        arrays["loglik"] = np.array(fit.loglik)
        arrays |= _packed(found.effect_covariance) if fit.usable else {}
    write_archive(path, KIND, VERSION, manifest, arrays)


def load(path: str | os.PathLike[str], *, curve: Callable[..., Any] | None = None) -> Any:
    """The `Fit` or `Posterior` that was saved. A file holds no code, so your own `curve` is needed again.

    Raises `DataError` if the file is damaged, or is from a newer release.
    """
    manifest, arrays = read_archive(path, KIND, VERSION)
    if bool(manifest.get("own_curve")) != (curve is not None):
        raise ModelError(
            f"{path} is a fit of your own curve. A saved fit holds no code, so pass the function as curve=."
            if curve is None
            else f"{path} is a fit of a built-in curve, so it takes no curve=."
        )
    try:
        result = _result(manifest, arrays, curve)
        if "fitted" in arrays and not np.allclose(
            _fitted(result._estimates), arrays["fitted"], 1e-8, 0, equal_nan=True
        ):
            raise ModelError("the curve does not give the saved fitted values")
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        if curve is not None and isinstance(error, ModelError):
            raise ModelError(f"curve= is not the function that {path} was fitted with: {error}") from None
        raise damaged(path, f"it lacks {error}" if isinstance(error, KeyError) else error) from None
    return result


def _result(
    manifest: dict[str, Any], arrays: dict[str, np.ndarray], curve: Callable[..., Any] | None
) -> Result:
    model = Model(*manifest["formulas"], **manifest["options"], curve=curve)
    prepared = assemble(model._spec, evaluate(model._spec, _readings(manifest, arrays)))
    if list(prepared.names) != manifest["names"]:
        raise ModelError("the model's parameters are not the saved ones")
    effects, names = effect_keys(prepared), pd.Index(prepared.names, name="parameter")
    found = Estimates.blank(prepared)
    shapes = {"values": found.values, "value_covariance": found.covariance, "effects": found.effects}
    if manifest["status"] not in get_args(FitStatus) or any(
        arrays[k].shape != v.shape for k, v in shapes.items()
    ):
        raise ValueError("its estimates do not match its model")
    fields: dict[str, Any] = {
        "model": model,
        **{key: str(manifest[key]) for key in ("status", "message", "device")},
        "params": pd.DataFrame(
            arrays["params"], pd.Index([*names, *prepared.extras], name="parameter"), COLUMNS
        ),
        "covariance": pd.DataFrame(arrays["covariance"], index=names, columns=names),
        "random_effects": effects.assign(estimate=arrays["effects"], sd=arrays["effect_sds"]),
        "_remarks": list(map(str, manifest["remarks"])),
    }
    if "sampler" in manifest:
        sampler, sizes = (
            Sampler(**manifest["sampler"]),
            (len(names), len(effects), len(prepared.limits.names)),
        )
        parts = zip(Draws._fields, sizes, strict=True)
        draws = Draws(
            *(arrays[f"draws/{name}"].reshape(sampler.chains * sampler.draws, size) for name, size in parts)
        )
        statistics = {
            name.partition("/")[2]: part for name, part in arrays.items() if name.startswith("statistics/")
        }
        fields["params"][DIAGNOSTICS] = arrays["diagnostics"]
        return Posterior(
            **fields, _estimates=Estimates.of_draws(prepared, draws), _sampler=sampler, _statistics=statistics
        )
    covariance = found.find_effect_covariance
    if manifest["status"] in USABLE:
        covariance = functools.partial(EffectCovariance, *_unpacked(arrays, len(effects), len(names)))
    found = Estimates(prepared, arrays["values"], arrays["value_covariance"], arrays["effects"], covariance)
    return Fit(**fields, loglik=float(arrays["loglik"]), _estimates=found)


def _packed(covariance: EffectCovariance) -> dict[str, np.ndarray]:
    arrays = {"effect_covariance/core": covariance.core}
    for name, matrix in (("loadings", covariance.loadings.tocoo()), ("own", covariance.own.tocoo())):
        arrays |= {
            f"effect_covariance/{name}": matrix.data,
            f"effect_covariance/{name}_at": np.array(matrix.coords),
        }
    return arrays


def _unpacked(arrays: dict[str, np.ndarray], effects: int, names: int) -> EffectCovariance:
    if "effect_covariance" in arrays:  # format 1 held every pair of effects
        whole = arrays["effect_covariance"].reshape(effects, names + effects)
        return EffectCovariance.of_matrix(arrays["value_covariance"], whole)
    core = arrays["effect_covariance/core"]
    if core.shape != (len(core), len(core)) or len(core) < names:
        raise ValueError("its covariance does not match its model")
    loadings, own = (
        sparse.csr_array(
            (arrays[f"effect_covariance/{name}"], tuple(arrays[f"effect_covariance/{name}_at"])),
            (effects, width),
        )
        for name, width in (("loadings", len(core)), ("own", effects))
    )
    return EffectCovariance(core, loadings, own)


def _readings(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> Readings:
    tally, environment = manifest["tally"], None
    if series := manifest.get("environment"):
        columns = {name: arrays[f"environment/{i}"] for i, name in enumerate(series["columns"])}
        environment = Environment(**series | {"columns": columns, "repairs": tuple(series["repairs"])})
    return Readings(
        index=pd.Index(
            arrays["index"] if manifest["index"] is None else manifest["index"], name=manifest["index_name"]
        ),
        usable=arrays["kept"],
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
        environment=environment,
    )


def _fitted(found: Estimates) -> np.ndarray:
    """The curve for a spread of the rows, by which a loaded fit shows that it is the same."""
    prepared = found.prepared
    rows = np.linspace(0, len(prepared.group) - 1, _CHECKED_ROWS).astype(int)
    return found.scatter(rows).location
