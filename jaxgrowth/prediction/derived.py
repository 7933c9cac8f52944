"""Functions of the parameters of one or more fits, with their standard errors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Values
from jaxgrowth.errors import ModelError, listing, suggest
from jaxgrowth.links import LOG, LOGIT
from jaxgrowth.model.new_rows import Effects, read_new_rows
from jaxgrowth.prediction.delta import COLUMNS, delta, z_value
from jaxgrowth.prediction.estimates import Estimates
from jaxgrowth.prediction.predictors import named, predictors

# The parameters of other forms that have bounds, and the scales of their intervals.
_FORM_LINKS = {**dict.fromkeys(("Linf", "K", "G", "Lmax", "k", "g", "A"), LOG), "p": LOGIT}


class _Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise ModelError(
            f"The function asks for {name!r}, which is not among its parameters. {suggest(str(name), self)}"
        )


def derive(
    function: Callable[..., Any],
    fits: Sequence[Estimates],
    at: pd.DataFrame | None,
    effects: Effects,
    confidence: float,
    curve_only: bool = False,
) -> pd.DataFrame:
    """See `jg.derive`. With `curve_only`, `at` needs no columns for the family's parameters."""
    z, distinct = z_value(confidence), list({id(found): found for found in fits}.values())
    plain = True

    def results(*values: Values) -> Mapping[str, Any]:
        nonlocal plain
        by_fit = {
            id(found): _Parameters({name: v[0] for name, v in part.items()} if at is None else part)
            for found, part in zip(distinct, values, strict=True)
        }
        with jax.enable_x64(True):
            result = function(*(by_fit[id(found)] for found in fits))
        plain = not isinstance(result, Mapping)
        entries = {"value": result} if plain else result
        if at is None:
            return _scalars(entries, plain)
        if any(np.shape(entry) not in ((), (len(kept),)) for entry in entries.values()):
            raise ModelError("With at=, the function must give one number for each row.")
        return entries

    if at is None:
        if effects not in (None, False):
            raise ModelError("effects= needs at=, a table that names the levels.")
        found = delta(results, *map(named, distinct))
        estimate, se = np.array(list(found.values())).reshape(-1, 2).T
        return _table(estimate, se, z, pd.Index(list(found), name="quantity"))

    needs = [(f.survey.spec.curve if curve_only else f.survey.spec).parameters for f in distinct]
    rows = [
        read_new_rows(found.survey, at, names, own, inputs=False)
        for found, names, own in zip(distinct, needs, _share_out(effects, distinct), strict=True)
    ]
    kept = np.flatnonzero(
        np.bincount(np.concatenate([part.kept for part in rows]), minlength=len(at)) == len(rows)
    )
    sources = [
        predictors(found, part.covariates.at(np.searchsorted(part.kept, kept)), names, part.groupings)
        for found, part, names in zip(distinct, rows, needs, strict=True)
    ]
    tables = {}
    for name, columns in delta(results, *sources).items():
        filled = np.full((2, len(at)), np.nan)
        filled[:, kept] = columns
        tables[name] = _table(filled[0], filled[1], z, at.index)
    return tables["value"] if plain else pd.concat(tables, names=["quantity"])


def _scalars(entries: Mapping[Any, Any], plain: bool) -> dict[Any, Any]:
    """One entry for each number in `entries`."""
    scalars = {}
    for name, entry in entries.items():
        if entry is None or np.asarray(entry).dtype.kind not in "biuf":
            raise ModelError(f"The function must return a number, an array or a dict of them, not {entry!r}.")
        for i, value in enumerate(np.ravel(entry)):
            scalars[name if np.ndim(entry) == 0 else i if plain else f"{name}[{i}]"] = value
    return scalars


def _share_out(effects: Effects, fits: Sequence[Estimates]) -> list[Effects]:
    """Each fit takes the groupings that it has. One that none has goes to all, to be refused."""
    if effects is None or isinstance(effects, bool | np.bool_):
        return [effects] * len(fits)
    wanted = [effects] if isinstance(effects, str) else list(effects)
    owned = [{term.grouping for term in found.survey.terms} for found in fits]
    return [[name for name in wanted if name in own or name not in set().union(*owned)] for own in owned]


def _table(estimate: np.ndarray, se: np.ndarray, z: float, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(
        dict(zip(COLUMNS, (estimate, se, estimate - z * se, estimate + z * se), strict=True)), index=index
    )


def require_usual_shape(found: Estimates) -> None:
    if columns := found.survey.spec.bent_by:
        raise ModelError(
            f"The curve's parameters change with its own input ({listing(columns)}), so no one set of them "
            "describes it. Use fit.predict."
        )


def forms(
    found: Estimates, at: pd.DataFrame | None, ages: tuple[float, float] | None, effects: Effects = None
) -> pd.DataFrame:
    """See `Fit.forms`."""
    spec, age = found.survey.spec, found.survey.rows.inputs[0]
    convert, standard = spec.curve.forms, spec.curve.standard or dict
    if convert is None:
        raise ModelError(
            f"{spec.curve.name} has no other forms. jg.derive gives any function of its parameters."
        )
    require_usual_shape(found)
    if at is None and (lacking := [name for name in spec.curve.parameters if name not in found.survey.names]):
        raise ModelError(
            f"There is no intercept for {listing(lacking)}. Give the levels or covariates in at=."
        )
    if ages is None:
        ages = spec.fixed.get("Amin", age.min()), spec.fixed.get("Amax", age.max())
    elif np.shape(ages) != (2,) or np.asarray(ages).dtype.kind not in "iuf":
        raise ModelError(f"ages= takes the two reference ages, as in (1, 10), not {ages!r}.")
    reference = {"Amin": np.asarray(ages[0]), "Amax": np.asarray(ages[1])}

    def every(values: Values) -> dict[str, np.ndarray]:
        converted = convert(standard(values) | reference)
        return converted | (reference if "Lmin" in converted else {})

    table = derive(every, [found], at, effects, 0.95, curve_only=True)
    for name, link in _FORM_LINKS.items():
        rows = (table.index.get_level_values(0) == name) & table["estimate"].between(
            link.low, link.high, "neither"
        )
        centre = link.forward(table["estimate"][rows].to_numpy())
        reach = z_value(0.95) * table["se"][rows].to_numpy() / link.slope(centre)
        with np.errstate(over="ignore"):
            table.loc[rows, "lower"], table.loc[rows, "upper"] = link.inverse(
                [centre - reach, centre + reach]
            )
    return table
