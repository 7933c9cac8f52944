"""Functions of the parameters of one or more fits, with their standard errors."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Values
from jaxgrowth.errors import ModelError, listing, several, suggest
from jaxgrowth.io.frames import At, as_rows
from jaxgrowth.links import LOG, LOGIT
from jaxgrowth.model.matrices import Matrices
from jaxgrowth.model.new_rows import Effects, NewEffect, new_matrices, read_new_rows
from jaxgrowth.results.delta import COLUMNS, delta, named, predictors, z_value
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.sampled import draws_of, named_by_draw, parameters_by_draw, summarise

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
    at: At,
    effects: Effects,
    confidence: float,
    built_in: bool = False,
    spread: bool = False,
) -> pd.DataFrame:
    """See `jg.derive`. A `built_in` function is vectorised, so it is called once for all draws.

    With `at`, it gets only the curve's parameters, unless `spread` asks for the family's too.
    """
    z, distinct = z_value(confidence), list({id(found): found for found in fits}.values())
    counts = [len(found.draws.values) for found in distinct if found.draws is not None]
    plain, size, at = True, 1, None if at is None else as_rows(at)

    def results(*values: Values) -> Mapping[str, Any]:
        nonlocal plain
        scalar = at is None and not built_in
        by_fit = {
            id(found): _Parameters({name: v[0] for name, v in part.items()} if scalar else part)
            for found, part in zip(distinct, values, strict=True)
        }
        with jax.enable_x64(True):
            result = function(*(by_fit[id(found)] for found in fits))
        plain = not isinstance(result, Mapping)
        entries = {"value": result} if plain else result
        if scalar:
            return _scalars(entries, plain)
        if not built_in and any(np.shape(entry) not in ((), (size,)) for entry in entries.values()):
            raise ModelError("With at=, the function must give one number for each row.")
        return entries

    if at is None and effects not in (None, False):
        raise ModelError("effects= needs at=, a table that names the levels.")
    curve_only = built_in and not spread
    kept, designs = (np.arange(1), []) if at is None else _read(distinct, at, effects, curve_only)
    size, sources = len(kept), list[Any]()
    for i, found in enumerate(distinct):
        if not counts:
            sources.append(predictors(found, *designs[i]) if designs else named(found))
        elif designs:
            sources.append(parameters_by_draw(found, draws_of(found, min(counts), i), *designs[i], seed=i))
        else:
            sources.append(named_by_draw(found, draws_of(found, min(counts), i)))
    if counts:
        by_draw = _by_draw(results, sources, (min(counts), size), built_in)
        columns = {name: list(summarise(part, confidence).values()) for name, part in by_draw.items()}
    else:
        errors = delta(results, *sources)
        columns = {name: [v, se, v - z * se, v + z * se] for name, (v, se) in errors.items()}

    if at is None:
        numbers = np.reshape(list(columns.values()), (-1, len(COLUMNS)))
        return pd.DataFrame(numbers, pd.Index(list(columns), name="quantity"), COLUMNS)
    tables = {}
    for name, part in columns.items():
        filled = np.full((len(at), len(COLUMNS)), np.nan)
        filled[kept] = np.transpose(part)
        tables[name] = pd.DataFrame(filled, at.index, COLUMNS)
    return tables["value"] if plain else pd.concat(tables, names=["quantity"])


def _read(
    fits: Sequence[Estimates], at: pd.DataFrame, effects: Effects, curve_only: bool
) -> tuple[np.ndarray, list[tuple[Matrices, list[NewEffect]]]]:
    """The rows that every fit can use, and each fit's design in them."""
    if any(found.prepared.timeline for found in fits):
        raise ModelError("at= does not apply to cohort_growth, whose K changes over time. Use predict.")
    needs = [(f.prepared.spec.curve if curve_only else f.prepared.spec).parameters for f in fits]
    rows = [
        read_new_rows(found.prepared, at, names, own, inputs=False)
        for found, names, own in zip(fits, needs, _share_out(effects, fits), strict=True)
    ]
    kept = functools.reduce(np.intersect1d, [part.kept for part in rows])
    return kept, [
        new_matrices(found.prepared, own.covariates.at(np.searchsorted(own.kept, kept)), names, own.groupings)
        for found, own, names in zip(fits, rows, needs, strict=True)
    ]


def _by_draw(
    results: Callable[..., Mapping[str, Any]], values: Sequence[Values], shape: tuple[int, int], at_once: bool
) -> dict[str, np.ndarray]:
    """Each result as [draws, rows]."""
    with np.errstate(all="ignore"):
        if at_once:
            found = results(*({name: v.ravel() for name, v in part.items()} for part in values))
            return {name: (np.zeros(shape[0] * shape[1]) + v).reshape(shape) for name, v in found.items()}
        draws = ([{name: v[i] for name, v in part.items()} for part in values] for i in range(shape[0]))
        each = [results(*draw) for draw in draws]
    return {name: np.array([np.zeros(shape[1]) + np.asarray(one[name]) for one in each]) for name in each[0]}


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
    wanted = several(effects)
    owned = [{component.grouping for component in found.prepared.components} for found in fits]
    return [[name for name in wanted if name in own or name not in set().union(*owned)] for own in owned]


def require_usual_shape(found: Estimates) -> None:
    if columns := found.prepared.spec.bent_by:
        raise ModelError(
            f"The curve's parameters change with its own input ({listing(columns)}), so no one set of them "
            "describes it. Use fit.predict."
        )


def forms(
    found: Estimates, params: pd.DataFrame, at: At, ages: tuple[float, float] | None, effects: Effects = None
) -> pd.DataFrame:
    """See `Fit.forms`."""
    spec, age = found.prepared.spec, found.prepared.frame.inputs[0]
    convert, standard = spec.curve.forms, spec.curve.standard or dict
    if convert is None:
        raise ModelError(
            f"{spec.curve.name} has no other forms. jg.derive gives any function of its parameters."
        )
    require_usual_shape(found)
    lacking = [name for name in spec.curve.parameters if name not in found.prepared.names]
    if at is None and lacking:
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

    table = derive(every, [found], at, effects, 0.95, built_in=True)
    numbers, quantities = table.to_numpy(copy=True), np.array(table.index.get_level_values(0))
    for name, link in _FORM_LINKS.items() if found.draws is None else ():
        rows = (quantities == name) & (link.low < numbers[:, 0]) & (numbers[:, 0] < link.high)
        centre = link.forward(numbers[rows, 0])
        reach = z_value(0.95) * numbers[rows, 1] / link.slope(centre)
        with np.errstate(over="ignore"):
            numbers[rows, 2:] = link.inverse([centre - reach, centre + reach]).T
    # The fit's own parameters keep their intervals from the link scale.
    own = dict(zip(params.index, params[COLUMNS].to_numpy(), strict=True)) if at is None else {}
    for row, name in zip(numbers, quantities, strict=True):
        if name in own and math.isclose(row[0], own[name][0]):
            row[:] = own[name]
    return pd.DataFrame(numbers, table.index, table.columns)
