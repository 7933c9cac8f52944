"""The curve for given fish, with confidence or prediction intervals."""

import warnings
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.curves.curve import Values
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import FitWarning, ModelError, listing, one_of
from jaxgrowth.families.distribution import SCALES
from jaxgrowth.families.family import Family
from jaxgrowth.formula.specification import Specification
from jaxgrowth.model.components import match_levels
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
        message = (
            f"The interval leaves out the variation in growth between levels of {listing(sorted(left_out))}."
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    result = bands(found, rows, interval, statistic, confidence)
    if len(undefined := rows.kept[np.isnan(result["estimate"])]):
        warnings.warn(
            f"The prediction is NaN for {len(undefined):,} of the rows, first row "
            f"{rows.index[undefined[0]]}: the {prepared.spec.family.name} family has no value for the curve "
            "there, as before t0.",
            FitWarning,
            stacklevel=3,
        )
    return rows.line_up(result)


def _under(found: Estimates, environment: pd.DataFrame, table: pd.DataFrame | None) -> Estimates:
    prepared = (found := found.under(environment)).prepared
    assert prepared.history is not None
    rows, series, steps = prepared.frame, prepared.history.environment, prepared.history.covariates
    if table is None:
        series.require(rows.inputs[1] - rows.inputs[0], rows.inputs[1], rows.kept_index)
    unseen = [
        f"The fit has no effect of {term.grouping} for some steps. It is taken as zero, with no uncertainty."
        for term in prepared.components
        if term.parameter in prepared.spec.curve.timed and np.any(match_levels(term, steps, ())[0] < 0)
    ]
    for message in dict.fromkeys([*series.repairs, *unseen]):
        warnings.warn(message, FitWarning, stacklevel=4)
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
    family, link = spec.family, SCALES[spec.family.scale]
    source = predictors(
        found, rows.covariates, _needed(spec, interval, statistic), rows.groupings, interval == "prediction"
    )

    def locate(values: Values) -> dict[str, np.ndarray]:
        median = evaluate(spec.curve, family.scale, rows.inputs, values)
        median = np.where(median > 0, median, np.nan) if family.name == "normal_cv" else median
        return {
            "median": median,
            "mean": median + mean_offset(family, values) if statistic == "mean" else median,
        }

    located = linearise(locate, source)
    estimate = located[statistic][0]
    centre, (slopes,) = located[statistic if interval == "confidence" else "median"]
    se = np.sqrt(source.variance(slopes))
    reach = z * se
    with np.errstate(all="ignore"):
        if interval == "prediction":
            scatter, quantile, sd = _scatter(family, source, centre, confidence)
            se, reach = np.hypot(se, sd), np.hypot(reach, quantile * scatter)
        columns = (
            link.inverse(estimate),
            link.slope(estimate) * se,
            link.inverse(centre - reach),
            link.inverse(centre + reach),
        )
    return dict(zip(COLUMNS, columns, strict=True))


def mean_offset(family: Family, values: Values) -> np.ndarray | float:
    """How far the mean lies above the curve, on the family's scale."""
    return values["sigma"] ** 2 / 2 if family.scale == "log" else 0.0


def _needed(spec: Specification, interval: Interval, statistic: Statistic) -> tuple[str, ...]:
    whole = interval == "prediction" or (statistic == "mean" and spec.family.scale == "log")
    return spec.parameters if whole else spec.curve.parameters


def _scatter(
    family: Family, source: Predictors, location: np.ndarray, confidence: float
) -> tuple[np.ndarray, np.ndarray | float, np.ndarray]:
    """The scale of one fish's error, its quantile in units of that scale, and its SD."""
    assert family.spread is not None
    values = source.natural()
    # An unseen level may have another spread too. On the log link this is the root of its mean square.
    relative = source.links[family.spread].slope(source.values[family.spread]) / values[family.spread]
    scale = family.sd(location, values[family.spread]) * np.exp(
        source.unseen_variance({family.spread: relative})
    )
    if not family.tails:
        return scale, z_value(confidence), scale
    df = values[family.tails]
    return scale, special.stdtrit(df, 0.5 + confidence / 2), scale * np.sqrt(df / np.maximum(df - 2, 0))
