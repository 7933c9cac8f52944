"""Ages and sizes that follow from fitted curves, with delta-method errors.

In each function `at` is a table or dict of covariates or levels, and gives a row of results for each of its
own. A fit with fixed terms needs it. `effects` is as for `Fit.predict`. Fits are taken to be independent, and
must share their units.
"""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import elementwise

from jaxgrowth.analysis.arguments import check_units, fit_of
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
# In units of the oldest age: fine enough to see seasons, and reaching far beyond the data either way.
_GRID = np.concatenate([-np.geomspace(100, 1e-3, 32), np.linspace(0, 1, 512), np.geomspace(1.01, 1000, 96)])
_CHUNK = 512
_OfAge = Callable[[np.ndarray, np.ndarray, Values], np.ndarray]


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
    functions = {value: functools.partial(_age_at, found, value) for value in lengths}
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
        return _age_at(found, on_ogive(share, mature), grown)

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
        return _age_of_maximum(fits[0], Z / weight["b"], grown)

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


def _age_at(found: Estimates, length: np.ndarray | float, values: Values) -> np.ndarray:
    """The first age at which the curve rises through `length`, or NaN."""

    def excess(age: np.ndarray, length: np.ndarray, values: Values) -> np.ndarray:
        return evaluate(found.prepared.spec.curve, IDENTITY, [age], values) - length

    return _solve_for_age(found, excess, lambda age, *_: -age, length, values)


def _age_of_maximum(found: Estimates, rate: np.ndarray, values: Values) -> np.ndarray:
    """The age at which length times exp(-rate age) has its highest maximum, or NaN."""
    curve = found.prepared.spec.curve

    def decline(age: np.ndarray, rate: np.ndarray, values: Values) -> np.ndarray:
        length, growth = (evaluate(curve, IDENTITY, [age], values, slope) for slope in (False, True))
        return rate * length - growth

    def height(age: np.ndarray, rate: np.ndarray, values: Values) -> np.ndarray:
        return np.log(evaluate(curve, IDENTITY, [age], values)) - rate * age

    return _solve_for_age(found, decline, height, rate, values)


def _solve_for_age(
    found: Estimates, function: _OfAge, merit: _OfAge, target: np.ndarray | float, values: Values
) -> np.ndarray:
    """Of the ages at which `function` rises through zero, the one with the most `merit`.

    A grid brackets each such age, and a root finder makes it exact.
    """
    names = found.prepared.spec.curve.parameters
    grid = _GRID[:, None] * (np.abs(found.prepared.frame.inputs[0]).max() or 1)
    arguments = np.array(np.broadcast_arrays(target, *(values[name] for name in names)))
    cases, case = np.unique(arguments.reshape(len(arguments), -1), axis=1, return_inverse=True)

    def call(of_age: _OfAge, age: np.ndarray, target: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        return of_age(age, target, dict(zip(names, parameters, strict=True)))

    ages = np.full(cases.shape[1], np.nan)
    for first in range(0, len(ages), _CHUNK):
        chunk = cases[:, first : first + _CHUNK]
        signs = call(function, grid, *chunk)
        step, which = np.nonzero((signs[:-1] < 0) & (signs[1:] >= 0))
        brackets, args = (grid[step, 0], grid[step + 1, 0]), tuple(chunk[:, which])
        roots = elementwise.find_root(lambda *at: call(function, *at), brackets, args=args).x
        merits = call(merit, roots, *args)
        # In rising order of merit, so that the best is written last.
        for i in np.argsort(merits)[: np.count_nonzero(~np.isnan(merits))]:
            ages[first + which[i]] = roots[i]
    return ages[case].reshape(arguments.shape[1:])
