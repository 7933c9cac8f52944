"""Indices of condition, for each row of a table."""

import numpy as np
import pandas as pd

from jaxgrowth.analysis.arguments import CENTIMETRES, GRAMS, fit_of
from jaxgrowth.errors import one_of, warn
from jaxgrowth.io.columns import as_numbers, find, refuse
from jaxgrowth.io.frames import as_table, takes_tables
from jaxgrowth.io.names import spellings
from jaxgrowth.model.new_rows import Effects, NewRows, own_rows, read_new_rows
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predict import bands
from jaxgrowth.results.result import Result


@takes_tables
def fulton_condition(
    condition: Result,
    data: pd.DataFrame | None = None,
    *,
    length_unit: str,
    weight_unit: str = "g",
    effects: Effects = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Fulton's K, 100 g / cm^3, for each row of `data`; by default for the table that was fitted.

    `estimate`, `se`, `lower` and `upper` are of the fitted weight at that length. `observed` is the fish's
    own K, and is there if `data` has weights. `length_unit` is that of the curve's input, after any
    arithmetic. `effects` is as for `Fit.predict`.
    """
    found = fit_of(condition, "condition")
    one_of("length_unit", length_unit, CENTIMETRES)
    one_of("weight_unit", weight_unit, GRAMS)
    rows = _rows(found, data, effects)
    columns = bands(found, rows, "confidence", confidence=confidence)
    if data is None or spellings(as_table(data), found.prepared.spec.response):
        columns["observed"] = _weights(found, data, rows)
    scale = 100 * GRAMS[weight_unit] / (CENTIMETRES[length_unit] * rows.inputs[0]) ** 3
    # From a pipefish to a pufferfish K is within these limits, and a wrong unit moves it a thousandfold.
    if len(scale) and not 0.01 < (typical := np.median(scale * columns["estimate"])) < 30:
        length, weight = found.prepared.spec.inputs[0].label, found.prepared.spec.response
        units = f"{length} is in {length_unit}, and {weight} in {weight_unit}"
        warn(f"K is about {typical:.2g}. Check that {units}.")
    return rows.line_up({name: scale * weight for name, weight in columns.items()})


@takes_tables
def relative_condition(
    condition: Result, data: pd.DataFrame | None = None, *, effects: Effects = False, confidence: float = 0.95
) -> pd.DataFrame:
    """Le Cren's Kn, each fish's weight over the fitted weight at its length, with the error of the latter.

    The fitted weight is the population's, unless `effects` names groupings or is True.
    """
    found = fit_of(condition, "condition")
    rows = _rows(found, data, effects)
    weight, fitted = _weights(found, data, rows), bands(found, rows, "confidence", confidence=confidence)
    ratio = weight / fitted["estimate"]
    with np.errstate(divide="ignore"):
        limits = {"lower": weight / fitted["upper"], "upper": weight / np.maximum(fitted["lower"], 0)}
        return rows.line_up({"estimate": ratio, "se": ratio * fitted["se"] / fitted["estimate"]} | limits)


def _rows(found: Estimates, data: pd.DataFrame | None, effects: Effects) -> NewRows:
    if data is None:
        return own_rows(found.prepared, effects)
    return read_new_rows(found.prepared, data, found.prepared.spec.curve.parameters, effects)


def _weights(found: Estimates, data: pd.DataFrame | None, rows: NewRows) -> np.ndarray:
    if data is None:
        return found.prepared.frame.response
    column = find(data, found.prepared.spec.response)
    weights = as_numbers(column)
    refuse(column, (weights <= 0) | np.isinf(weights), "a weight must be finite and above zero.")
    return weights[rows.kept]
