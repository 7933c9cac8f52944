"""The curve for given fish, with confidence or prediction intervals."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Values
from jaxgrowth.data.components import for_rows
from jaxgrowth.errors import ModelError, listing, one_of, warn
from jaxgrowth.families.family import Family
from jaxgrowth.formula.specification import Specification
from jaxgrowth.model.new_rows import Effects, NewRows, own_rows, read_new_rows
from jaxgrowth.results.delta import COLUMNS, linearise, z_value
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predictors import Predictors, predictors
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
    left_out = {t.grouping for t in prepared.components if t.parameter in prepared.spec.curve.timed} - set(
        rows.groupings.steps
    )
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


def _under(found: Estimates, environment: pd.DataFrame, table: pd.DataFrame | None) -> Estimates:
    prepared = (found := found.under(environment)).prepared
    assert prepared.history is not None
    rows, series, steps = prepared.frame, prepared.history.environment, prepared.history.covariates
    if table is None:
        series.require(rows.inputs[1] - rows.inputs[0], rows.inputs[1], rows.kept_index)
    unseen = [
        f"The fit has no effect of {term.grouping} for some steps. It is taken as its expected value, "
        "with no uncertainty."
        for term in prepared.components
        if term.parameter in prepared.spec.curve.timed and for_rows(term, steps, ())[1].any()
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
    if found.draws is not None:
        needed = _needed(spec, interval, statistic)
        return bands_by_draw(found, rows, needed, interval == "prediction", statistic == "mean", confidence)
    one_fish, family, scale = interval == "prediction", spec.family, spec.family.scale
    source = predictors(found, rows.covariates, _needed(spec, interval, statistic), rows.groupings, one_fish)

    def population(values: Values) -> Family:
        # Where a parameter is not needed, any value will do.
        return found.prepared.response.population(
            rows.inputs, {**dict.fromkeys(family.parameter_names(), 1.0), **values}
        )

    def locate(values: Values) -> dict[str, np.ndarray]:
        fish = population(values)
        median = np.where(fish.defined, fish.location, np.nan)
        return {"median": median, "mean": scale.forward(fish.mean()) if family.skewed else median}

    located = linearise(locate, source)
    estimate = located[statistic][0]
    centre, (slopes,) = located["median" if one_fish else statistic]
    se = np.sqrt(source.variance(slopes))
    limits = [centre - z * se, centre + z * se]
    with np.errstate(all="ignore"):
        if one_fish:
            fish = population(_with_unseen_spread(family, source))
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
