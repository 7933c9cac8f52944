"""The curve for given fish, with confidence or prediction intervals."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Values
from jaxgrowth.data.components import Component, for_rows
from jaxgrowth.errors import ModelError, listing, one_of, warn
from jaxgrowth.families.family import Family
from jaxgrowth.formula.specification import Specification
from jaxgrowth.model.new_rows import Effects, NewRows, new_matrices, own_rows, read_new_rows
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.results.delta import COLUMNS, Predictors, linearise, predictors, z_value
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.sampled import bands_by_draw

Interval = Literal["confidence", "prediction"]
Statistic = Literal["median", "mean"]


def predict(
    found: Estimates,
    table: pd.DataFrame | None,
    interval: Interval,
    effects: Effects,
    statistic: Statistic,
    confidence: float,
    environment: pd.DataFrame | None,
) -> pd.DataFrame:
    if environment is not None:
        found = _under(found, environment, table)
    prepared = found.prepared
    one_of("interval", interval, get_args(Interval))
    one_of("statistic", statistic, get_args(Statistic))
    if interval == "prediction" and prepared.spec.family.binary:
        raise ModelError(
            "One fish is mature or not, so there is no prediction interval. Use interval='confidence'."
        )
    if table is None:
        rows = own_rows(prepared, effects)
    else:
        needed = _needed(prepared.spec, interval, statistic)
        rows = read_new_rows(prepared, table, needed, effects, new_groups=interval == "prediction")
    left_out = {own.grouping for own in _over_steps(prepared)} - set(rows.groupings.steps)
    if left_out and interval == "prediction":
        warn(
            f"The interval leaves out the variation in growth between levels of {listing(sorted(left_out))}."
        )
    result = bands(found, rows, interval, statistic, confidence)
    if len(undefined := rows.kept[np.isnan(result["estimate"])]):
        warn(
            f"The prediction is NaN for {len(undefined):,} of the rows, first row "
            f"{rows.index[undefined[0]]}: the {prepared.spec.family.name} family has no value for the curve "
            "there, as before t0."
        )
    return rows.line_up(result)


def _over_steps(prepared: Prepared) -> list[Component]:
    """The variance components that act on the steps of an environment, and not on fish."""
    return [own for own in prepared.components if own.parameter in prepared.spec.curve.timed]


def _under(found: Estimates, environment: pd.DataFrame, table: pd.DataFrame | None) -> Estimates:
    prepared = (found := found.under(environment)).prepared
    assert prepared.history is not None
    rows, series, steps = prepared.frame, prepared.history.environment, prepared.history.covariates
    if table is None:
        series.require(rows.inputs[1] - rows.inputs[0], rows.inputs[1], rows.kept_index)
    unseen = [
        f"The fit has no effect of {component.grouping} for some steps. It is taken as its expected value, "
        "with no uncertainty."
        for component in _over_steps(prepared)
        if for_rows(component, steps, ())[1].any()
    ]
    for message in dict.fromkeys([*series.repairs, *unseen]):
        warn(message)
    return found


def bands(
    found: Estimates,
    rows: NewRows,
    interval: Interval,
    statistic: Statistic = "median",
    confidence: float = 0.95,
) -> dict[str, np.ndarray]:
    """The four columns for `rows`. Intervals are made on the family's scale."""
    spec, z = found.prepared.spec, z_value(confidence)
    needed, one_fish = _needed(spec, interval, statistic), interval == "prediction"
    if found.draws is not None:
        return bands_by_draw(found, rows, needed, one_fish, statistic == "mean", confidence)
    family, scale = spec.family, spec.family.scale
    matrices, new = new_matrices(found.prepared, rows.covariates, needed, rows.groupings, one_fish)
    source = predictors(found, matrices, new)

    def locate(values: Values) -> dict[str, np.ndarray]:
        fish = found.population(rows.inputs, values)
        median = np.where(fish.defined, fish.location, np.nan)
        return {"median": median, "mean": scale.forward(fish.mean()) if family.skewed else median}

    located = linearise(locate, source)
    estimate = located[statistic][0]
    centre, (slopes,) = located["median" if one_fish else statistic]
    se = np.sqrt(source.variance(slopes))
    limits = [centre - z * se, centre + z * se]
    with np.errstate(all="ignore"):
        if one_fish:
            fish = found.population(rows.inputs, _with_unseen_spread(family, source))
            errors = {side: scale.forward(fish.quantile(side * z)) - centre for side in (-1, 1)}
            limits = [centre + side * np.hypot(z * se, error) for side, error in errors.items()]
            se = np.hypot(se, fish.sd)
        columns = (scale.inverse(estimate), scale.slope(estimate) * se, *map(scale.inverse, limits))
    return dict(zip(COLUMNS, columns, strict=True))


def _needed(spec: Specification, interval: Interval, statistic: Statistic) -> tuple[str, ...]:
    whole = interval == "prediction" or (statistic == "mean" and spec.family.skewed)
    return spec.parameters if whole else spec.curve.parameters


def _with_unseen_spread(family: type[Family], source: Predictors) -> Values:
    """An unseen level may have another spread too. On the log link this gives the root of its mean square."""
    values, spread = source.natural(), family.spread or ""
    relative = source.links[spread].slope(source.values[spread]) / values[spread]
    return values | {spread: values[spread] * np.exp(source.unseen_variance({spread: relative}))}
