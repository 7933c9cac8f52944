"""Inputs for Stock Synthesis 3.30, which takes centimetres and kilograms."""

import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxgrowth.analysis.arguments import CENTIMETRES, GRAMS
from jaxgrowth.analysis.life_history import on_ogive
from jaxgrowth.analysis.schedules import Biology, levels_of, response
from jaxgrowth.curves.curve import Values
from jaxgrowth.curves.growth import every_form
from jaxgrowth.errors import ModelError, listing, non_negative, one_of, positive, warn, whole_number
from jaxgrowth.io.frames import At, as_one_row
from jaxgrowth.io.names import plain
from jaxgrowth.io.output import write_whole
from jaxgrowth.results.derived import derive
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.result import Result

_KG = {unit: GRAMS[unit] / 1000 for unit in ("g", "kg", "lb")}
_GROWTH = ("L_at_Amin", "L_at_Amax", "VonBert_K", "CV_young", "CV_old")
_OF_MALES = (*_GROWTH, "Wtlen_1", "Wtlen_2")
_PARAMETERS = {"Fem": (*_OF_MALES, "Mat50%", "Mat_slope"), "Mal": _OF_MALES}
_KEYS = ["year", "season", "sex", "growth_pattern", "birth_season", "fleet"]


@dataclass(frozen=True, eq=False)
class StockSynthesis:
    """For one season and one growth pattern.

    Attributes:
        wtatage: the rows of `wtatage.ss`, in kg, with a column for each age. Fleet -2 is the females' mature
            weight at spawning, -1 the weight at mid-year, and 0 that at its start.
        parameters: `estimate`, `se`, `lower` and `upper` by the control file's names, without random effects.
    """

    wtatage: pd.DataFrame
    parameters: pd.DataFrame

    def write_wtatage(self, path: str | os.PathLike[str]) -> None:
        """A failure leaves any old file whole."""
        ages = self.wtatage.shape[1] - len(_KEYS)
        rows = [*self.wtatage.itertuples(index=False), (-9999, 1, 1, 1, 1, 0, *[0] * ages)]
        lines = [f"{ages - 1} # maximum age", "# " + " ".join(map(str, self.wtatage.columns))]
        lines += [" ".join(f"{x:.6g}" for x in row) for row in rows]
        write_whole(path, "\n".join([*lines, ""]).encode())


def stock_synthesis(
    growth: Result,
    condition: Result,
    maturity: Result,
    *,
    length_unit: Literal["mm", "cm", "m", "in"],
    weight_unit: Literal["g", "kg", "lb"],
    max_age: int,
    years: Iterable[int] | None = None,
    sexes: Sequence[Any] | None = None,
    fleets: int | Sequence[float] = 1,
    sampled: float = 0.0,
    spawning: float = 0.0,
    reference_ages: tuple[float, float] | None = None,
    min_length: float | None = None,
    at: At = None,
    year: str = "year",
    sex: str = "sex",
    fill_forward: bool = False,
) -> StockSynthesis:
    """Weights at age and biological parameters, from fits with ages in years. See also `at_age`.

    Args:
        length_unit, weight_unit: those of the fits.
        years: by default, all that the fits know of.
        sexes: the values of the column sex for females and, in a model of two sexes, for males.
        fleets: their number, for catches at mid-year; or each one's time of year.
        sampled, spawning: times of year, from 0 to 1. For whole ages from a survey in July, `sampled` is 0.5.
        reference_ages: the control file's Amin and Amax. The default is 1 and `max_age`.
        min_length: as for `at_age`, in `length_unit`.
        at: a value for each other covariate.
        year, sex: the names of those columns in the fits.
        fill_forward: whether the last year also stands for all later ones.
    """
    one_of("length_unit", length_unit, CENTIMETRES)
    one_of("weight_unit", weight_unit, _KG)
    if condition is None or maturity is None:
        raise ModelError("stock_synthesis needs all three fits.")
    biology, oldest = Biology.of(growth, condition, maturity, min_length), whole_number("max_age", max_age, 1)
    cm, kg = CENTIMETRES[length_unit], _KG[weight_unit]
    _check_units(biology, cm, kg)
    listed = levels_of(biology.fits, year, years=True) if years is None else years
    calendar = sorted({whole_number("A year", y, 1) for y in listed}) if isinstance(listed, Iterable) else []
    if not calendar:
        raise ModelError("years= needs the assessment's years, such as range(1990, 2026).")
    if sexes is None and (known := levels_of(biology.fits, sex, years=False)):
        raise ModelError(
            f"The fits depend on sex ({listing(known)}). Give the females' value and the males' as sexes=."
        )
    one_or_two = isinstance(sexes, list | tuple) and len(set(sexes)) == len(sexes) in (1, 2)
    if sexes is not None and not one_or_two:
        raise ModelError(
            "sexes= takes the females' value, and the males' if they are apart, as in ['F', 'M']."
        )
    catches = list(fleets) if isinstance(fleets, Iterable) else [0.5] * whole_number("fleets", fleets, 1)
    times = [spawning, 0.5, 0.0, *catches]
    for time in (time for time in (sampled, *times) if time != 0):
        positive("A time of year", time, below=1)

    both, others = list(sexes or ["F"]), as_one_row(at)
    if clash := {"year", "age", plain(year), plain(sex)}.intersection(map(plain, others)):
        raise ModelError(f"at= is for other covariates than {listing(sorted(clash))}.")
    named = {"cohort", *map(plain, (year, sex, *others))}
    terms = (component.source for fit in biology.fits for component in fit.prepared.components)
    if groupings := {term.grouping for term in terms if set(map(plain, term.columns)) - named}:
        warn(
            f"The effects of {listing(sorted(groupings))} are left out. If one is the year or the sex, name "
            "it with year= or sex=."
        )
    combinations = itertools.product(calendar, range(len(both)), range(len(times)))
    keys = pd.DataFrame(combinations, columns=["year", "sex", "fleet"])
    rows = keys.merge(pd.DataFrame({"age": range(oldest + 1)}), how="cross")
    # A fish of age 0 spawns nothing, so it needs no length then.
    unborn = ((rows["fleet"] == 0) & (rows["age"] == 0)).to_numpy()
    given = rows[["year"]].assign(age=rows["age"] + unborn, **others)
    given[year], given[sex] = rows["year"], [both[i] for i in rows["sex"]]
    found = biology.table(given, np.array(times)[rows["fleet"]] - sampled, None, 0.95)["estimate"]
    spawned = found["mature_weight"].to_numpy() * ~unborn * (rows["sex"] == 0)
    weights = np.where(rows["fleet"] == 0, spawned, found["weight"]).reshape(len(keys), -1) * kg
    keys[["season", "growth_pattern", "birth_season"]] = 1
    keys = keys.assign(sex=keys["sex"] + 1, fleet=keys["fleet"] - 2)
    keys["year"] *= np.where(bool(fill_forward) & (keys["year"] == calendar[-1]), -1, 1)

    ages = (1, oldest) if reference_ages is None else reference_ages
    if np.shape(ages) != (2,) or positive("Amax", ages[1]) <= non_negative("Amin", ages[0]):
        raise ModelError(f"reference_ages takes a younger and an older age, not {ages!r}.")
    by_sex = pd.DataFrame({sex: both, "year": calendar[-1], year: calendar[-1]} | others)
    parameters = _parameters(biology, by_sex, np.array(ages) - sampled, cm, kg)
    return StockSynthesis(pd.concat([keys[_KEYS], pd.DataFrame(weights)], axis=1), parameters)


def _check_units(biology: Biology, cm: float, kg: float) -> None:
    """A wrong unit moves Fulton's factor, which is about 1, a thousandfold."""
    assert biology.condition is not None
    rows, spec = biology.condition.prepared.frame, biology.condition.prepared.spec
    factor = np.median(1e5 * kg * rows.response / (cm * rows.numbers[spec.inputs[0].columns[0]]) ** 3)
    if not 0.03 < factor < 12:
        raise ModelError(
            f"In those units a fish of 1 m would weigh {10 * factor:.2g} kg. Check length_unit and "
            "weight_unit."
        )


def _parameters(
    biology: Biology, by_sex: pd.DataFrame, ages: np.ndarray, cm: float, kg: float
) -> pd.DataFrame:
    growth, condition, maturity = biology.fits
    curve, parts = growth.prepared.spec.curve, dict[str, Any]()
    (_, pace), (offset, _), (zero, slope) = map(_straight, biology.fits)
    if condition.prepared.spec.curve.name != "allometric" or offset:
        raise ModelError("Stock Synthesis needs weight as a power of length. Fit allometric(length).")
    unit = 1 if maturity.prepared.spec.of_age else cm
    if usual := curve.forms is every_form and curve.name != "somers":
        for age, end, scatter in zip(ages, ("L_at_Amin", "L_at_Amax"), ("CV_young", "CV_old"), strict=True):
            whole, lengths_alone = max(np.floor(age), 0), biology._replace(condition=None, maturity=None)
            found = lengths_alone.table(by_sex.assign(age=whole), age - whole, False, 0.95)
            parts |= {end: cm * found.loc["length"], scatter: found.loc["length_cv"]}
    else:
        warn(f"{curve.name} is no von Bertalanffy curve, so its parameters are left out.")

    def every(grown: Values, weighed: Values, mature: Values) -> dict[str, np.ndarray]:
        found = {"VonBert_K": pace * (curve.standard or dict)(grown)["K"]} if usual else {}
        found |= {"Wtlen_1": kg * response(condition, np.array(1 / cm), weighed), "Wtlen_2": weighed["b"]}
        half = on_ogive(0.5, mature)
        return found | {"Mat50%": unit * (half - zero) / slope, "Mat_slope": -mature["slope"] * slope / unit}

    rows = biology.with_ages(by_sex.assign(age=np.floor(ages[1])))
    rest = derive(every, biology.fits, rows, False, 0.95, built_in=True, spread=True)
    parts |= {name: rest.loc[name] for name in rest.index.unique(0)}
    table = dict[str, pd.Series]()
    for i, sex in enumerate(list(_PARAMETERS)[: len(by_sex)]):
        table |= {f"{name}_{sex}_GP_1": parts[name].iloc[i] for name in _PARAMETERS[sex] if name in parts}
    return pd.DataFrame(table).T.rename_axis("parameter")


def _straight(fit: Estimates) -> tuple[float, float]:
    """The curve's input as an intercept and a slope on its column."""
    given = fit.prepared.spec.inputs[0]
    x = given.evaluate({given.columns[0]: np.arange(3.0)}, np.ones(1), fit.prepared.frame.moments)
    if not (np.isfinite(x).all() and np.isclose(x[2] - x[1], x[1] - x[0], 1e-9, 0)):
        raise ModelError(
            f"Stock Synthesis has no curve of {given.label}. An input may only be shifted or rescaled."
        )
    return x[0], x[1] - x[0]
