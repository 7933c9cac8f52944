"""Ages and sizes that follow from fitted curves, with delta-method errors.

In each function `at` is a table or dict of covariates or levels, and gives a row of results for each of its
own. A fit with fixed terms needs it. `effects` is as for `Fit.predict`. Fits are taken to be independent, and
must share their units.
"""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.analysis.arguments import check_units, fit_of
from jaxgrowth.analysis.roots import age_at, age_of_maximum
from jaxgrowth.curves.curve import Values
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import ModelError, listing, positive, several, warn
from jaxgrowth.io.frames import At, takes_tables
from jaxgrowth.links import IDENTITY
from jaxgrowth.model.new_rows import Effects
from jaxgrowth.results.derived import derive, require_usual_shape
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.result import Result

_UNREACHED = "the growth curve never reaches that length. Check that the units agree."


@takes_tables
def age_at_length(
    growth: Result,
    length: float | Iterable[float],
    *,
    at: At = None,
    effects: Effects = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The age at which the curve first reaches each `length`; NaN, with a warning, if it never does."""
    found = fit_of(growth, "growth")
    lengths = [positive("length", value) for value in several(length) or [None]]
    functions = {value: functools.partial(age_at, found, value) for value in lengths}
    table = _derive(functions, [found], at, effects, confidence, _UNREACHED)
    if at is not None and len(functions) == 1:
        return table
    return table.rename_axis(["length", *table.index.names[1:]])


def length_at_maturity(
    maturity: Result, share: float = 0.5, *, at: At = None, effects: Effects = None, confidence: float = 0.95
) -> pd.DataFrame:
    """The length at which `share` of fish are mature, L50 + logit(share) / slope. For L95, pass 0.95."""
    functions = {_name("L", share): functools.partial(on_ogive, share)}
    return _derive(functions, [fit_of(maturity, "maturity at length")], at, effects, confidence)


def age_at_maturity(
    maturity: Result,
    growth: Result | None = None,
    share: float = 0.5,
    *,
    at: At = None,
    effects: Effects = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The age at which `growth` reaches the length at maturity, or that of an ogive fitted to ages."""
    ogive, name = fit_of(maturity, "maturity at length", "maturity at age"), _name("A", share)
    if ogive.prepared.spec.of_age:
        if growth is not None:
            raise ModelError("This ogive is already by age, so it takes no growth fit.")
        return _derive({name: functools.partial(on_ogive, share)}, [ogive], at, effects, confidence)
    if growth is None:
        raise ModelError("This ogive is by length, so an age needs a growth fit too.")
    found = fit_of(growth, "growth")
    check_units(found, ogive)

    def age(mature: Values, grown: Values) -> np.ndarray:
        return age_at(found, on_ogive(share, mature), grown)

    return _derive({name: age}, [ogive, found], at, effects, confidence, _UNREACHED)


def weight_at_maturity(
    maturity: Result,
    condition: Result,
    share: float = 0.5,
    *,
    at: At = None,
    effects: Effects = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The weight that `condition` gives to the length at maturity: the median, under `lognormal`."""
    ogive, found = fit_of(maturity, "maturity at length"), fit_of(condition, "condition")
    check_units(ogive, found)

    def weight(mature: Values, values: Values) -> np.ndarray:
        return evaluate(found.prepared.spec.curve, IDENTITY, [on_ogive(share, mature)], values)

    why = "the length at maturity is below zero."
    return _derive({_name("W", share): weight}, [ogive, found], at, effects, confidence, why)


def age_of_maximum_biomass(
    growth: Result,
    condition: Result | float = 3.0,
    *,
    mortality: float,
    at: At = None,
    effects: Effects = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The age at which a cohort weighs most, for an instantaneous `mortality` Z that is taken as exact.

    `condition` is an `allometric` fit or its exponent b; pass 1 if `growth` is in weight. For the von
    Bertalanffy curve the age is t0 + ln(1 + b K / Z) / K.
    """
    fits, Z = [fit_of(growth, "growth")], positive("mortality", mortality)
    if isinstance(condition, Result):
        fits.append(fit_of(condition, "condition"))
        if "b" not in fits[1].prepared.spec.curve.parameters:
            raise ModelError("The condition fit has no exponent b. Pass an allometric fit, or a number.")
    exponent = {} if isinstance(condition, Result) else {"b": np.asarray(positive("b", condition))}

    def age(grown: Values, weight: Values = exponent) -> np.ndarray:
        return age_of_maximum(fits[0], Z / weight["b"], grown)

    why = "the cohort's weight only rises, or only falls, with age."
    return _derive({"age_of_maximum_biomass": age}, fits, at, effects, confidence, why)


def _name(letter: str, share: float) -> str:
    return f"{letter}{100 * positive('share', share, below=1):g}"


def on_ogive(share: float, values: Values) -> np.ndarray:
    """The length or the age at which that `share` of fish are mature."""
    return values["L50" if "L50" in values else "A50"] + special.logit(share) / values["slope"]


def _derive(
    functions: dict,
    fits: Sequence[Estimates],
    at: At,
    effects: Effects,
    confidence: float,
    why_undefined: str = "",
) -> pd.DataFrame:
    """A row for each function; with `at`, a block of rows for each."""
    for found in fits:
        require_usual_shape(found)
        if at is None and (columns := found.prepared.spec.covariates):
            raise ModelError(
                f"The result depends on {listing(columns)}. Give its levels or values in at=, as "
                f"in at={{{columns[0]!r}: [...]}}."
            )
    undefined: list[bool] = []

    def every(*values: Values) -> dict | np.ndarray:
        results = {key: function(*values) for key, function in functions.items()}
        # The first call is at the estimates themselves.
        undefined.append(any(np.isnan(result).any() for result in results.values()))
        return next(iter(results.values())) if at is not None and len(results) == 1 else results

    table = derive(every, fits, at, effects, confidence, built_in=True)
    if undefined[0]:
        warn(f"A result is NaN, because {why_undefined}")
    return table
