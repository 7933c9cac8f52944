"""Length, weight and maturity at age, by year and sex."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.analysis.arguments import check_units, fit_of
from jaxgrowth.curves.curve import Values
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import DataError, ModelError, is_number, listing, positive
from jaxgrowth.families.family import Family
from jaxgrowth.io.columns import Labels, as_numbers, find
from jaxgrowth.io.frames import At, as_rows, as_vector
from jaxgrowth.io.names import plain, spellings
from jaxgrowth.links import IDENTITY
from jaxgrowth.model.new_rows import Effects
from jaxgrowth.results.derived import derive, require_usual_shape
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.result import Result

_MOST_ROWS = 200_000


class Biology(NamedTuple):
    """Fits of one stock. Methods take each fit's parameters, by row."""

    growth: Estimates
    condition: Estimates | None
    maturity: Estimates | None
    min_length: float | None

    @classmethod
    def of(
        cls, growth: Result, condition: Result | None, maturity: Result | None, min_length: float | None
    ) -> "Biology":
        found = cls(
            fit_of(growth, "growth"),
            None if condition is None else fit_of(condition, "condition"),
            None if maturity is None else fit_of(maturity, "maturity at length", "maturity at age"),
            None if min_length is None else positive("min_length", min_length),
        )
        for fit in found.fits:
            require_usual_shape(fit)
            if len(columns := fit.prepared.spec.inputs[0].columns) > 1:
                raise ModelError(
                    f"The curve's input must come from one column, not from {listing(columns)}. Add the "
                    "exact age to the table, and fit that."
                )
        check_units(*found.fits)
        return found

    @property
    def fits(self) -> list[Estimates]:
        return [fit for fit in self[:3] if isinstance(fit, Estimates)]

    def lengths(self, age: Any, values: Values) -> Family:
        """The distribution of lengths at an age, which is NaN where the curve is not above zero."""
        curve, family = response(self.growth, age, values, mean=False), self.growth.prepared.spec.family
        least = self.min_length
        curve = np.where(curve > 0, curve, np.nan) if least is None else np.fmax(curve, least)
        return family(family.scale.forward(curve), *(values[name] for name in family.parameter_names()))

    def means(self, age: np.ndarray, shift: np.ndarray | float, *values: Values) -> dict[str, np.ndarray]:
        """The means over the lengths above zero. An ogive of age takes the whole age."""
        lengths, totals = self.lengths(age + shift, values[0]), dict[str, Any]()
        (sizes, weights), mean = lengths.nodes(65), lengths.mean()
        totals["length_cv"] = (sizes / mean - 1) ** 2
        if self.condition:
            totals["weight"] = response(self.condition, sizes, values[1])
        if self.maturity:
            by_age = self.maturity.prepared.spec.of_age
            totals["maturity"] = response(self.maturity, age if by_age else sizes, values[-1])
        if self.condition and self.maturity:
            totals["mature_weight"] = totals["weight"] * totals["maturity"]
        found = {name: np.sum(weights * part, axis=0) for name, part in totals.items()}
        found = {"length": mean} | found | {"length_cv": np.sqrt(found["length_cv"])}
        return {name: np.where(np.isnan(mean), np.nan, part) for name, part in found.items()}

    def with_ages(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with their `age` under the fits' own names for it too, and their cohort if needed."""
        age = rows["age"].to_numpy(float)
        aliases = [name for fit in self.fits for name in _age_columns(fit) if not spellings(rows, name)]
        rows, frames = rows.assign(**dict.fromkeys(aliases, age)), [fit.prepared.frame for fit in self.fits]
        dated = any("cohort" in frame.labels and not frame.cohort_from for frame in frames)
        if dated and spellings(rows, "year") and not spellings(rows, "cohort"):
            rows["cohort"] = as_numbers(find(rows, "year")) - np.floor(age)
        if rows.isna().any(axis=None):
            raise DataError("at= has a missing value.")
        return rows

    def table(self, rows: pd.DataFrame, shift: Any, effects: Effects, confidence: float) -> pd.DataFrame:
        """The means with their errors, by quantity and row. `rows` have an `age`."""
        age, shifts = rows["age"].to_numpy(float), np.broadcast_to(shift, len(rows))

        def means(*values: Values) -> dict[str, np.ndarray]:
            size = len(next(iter(values[0].values())))
            ages, moves, parts = np.resize(age, size), np.resize(shifts, size), []
            for own in np.array_split(np.arange(size), size // 20_000 + 1):
                part = ({name: value[own] for name, value in fit.items()} for fit in values)
                parts.append(self.means(ages[own], moves[own], *part))
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

        rows = self.with_ages(rows)
        found = derive(means, self.fits, rows, effects, confidence, built_in=True, spread=True)
        if (lacking := found["estimate"]["length"].isna().to_numpy()).any():
            raise ModelError(
                "The growth curve gives a length of zero or less at age "
                f"{listing(f'{x:g}' for x in np.unique((age + shifts)[lacking]))}. Set min_length= for such "
                "fish, leave those ages out, or fit a curve that starts above zero."
            )
        return found


def response(fit: Estimates, x: Any, values: Values, mean: bool = True) -> np.ndarray:
    """The mean response, or else the curve, where the column of the curve's input is `x`."""
    spec = fit.prepared.spec
    given = spec.inputs[0].evaluate({spec.inputs[0].columns[0]: x}, np.ones(1), fit.prepared.frame.moments)
    if mean and spec.family.skewed:
        return fit.prepared.response.population([given], values).mean()
    return evaluate(spec.curve, IDENTITY, [given], values)


def _age_columns(fit: Estimates) -> tuple[str, ...]:
    spec = fit.prepared.spec
    return (*fit.prepared.frame.cohort_from[1:], *(spec.inputs[0].columns if spec.of_age else ()))


def levels_of(fits: Iterable[Estimates], column: str, years: bool) -> list[Any] | None:
    """The years or the sexes that the fits know of; None if they use none."""
    seen, fixed = set[Any](), []
    for prepared in (fit.prepared for fit in fits):
        rows, factors = prepared.frame, prepared.groups.factors
        for name in (name for name in rows.labels if plain(name) == plain(column)):
            seen.update(levels := rows.labels[name].levels)
            if any(factor.label == name and isinstance(own, Labels) for factor, own in factors.items()):
                fixed.append(set(levels))
        for name in (name for name in rows.numbers if plain(name) == plain(column)):
            seen.update(np.unique(rows.numbers[name]))
        if years and "cohort" in rows.labels and prepared.spec.of_age:
            cohorts = as_numbers(pd.Series(rows.labels["cohort"].levels, name="cohort"))
            seen.update(np.unique(cohorts[rows.labels["cohort"].codes] + np.floor(rows.inputs[0])))
    known = sorted(set.intersection(*fixed) if fixed else seen, key=str)
    if years and known:
        whole = np.unique(as_numbers(pd.Series(known, name=column)).astype(int))
        return whole.tolist() if fixed else list(range(whole[0], whole[-1] + 1))
    return known or None


def at_age(
    growth: Result,
    condition: Result | None = None,
    maturity: Result | None = None,
    *,
    ages: Iterable[float],
    at: At = None,
    shift: float = 0.0,
    min_length: float | None = None,
    effects: Effects = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Means at age that allow for the spread of lengths, in the fits' own units. The fits are independent.

    Each row of `at` and each `age` has a `length`, `length_cv`, `weight`, `maturity` and `mature_weight`,
    which is the mean of their product. Each has its error and limits, as in `weight_se` and `weight_lower`.

    Args:
        at: the covariates and groupings. The default is every year and sex that the fits know of. A cohort is
            the year less the age.
        shift: the years from when the fish were measured, such as -0.5 for the start of a year with a summer
            survey.
        min_length: the least mean length. Without it, an age at which the curve is not above zero is an
            error.
        effects: as for `Fit.predict`.
    """
    biology = Biology.of(growth, condition, maturity, min_length)
    if not len(listed := as_vector(ages)) or not np.all((listed >= 0) & (listed < np.inf)):
        raise ModelError(f"ages takes a list of ages, such as range(0, 16), not {ages!r}.")
    if not is_number(shift) or not -1 <= shift <= 1:
        raise ModelError(f"shift takes a part of a year, from -1 to 1, not {shift!r}.")
    if at is None:
        levels = {name: levels_of(biology.fits, name, name == "year") for name in ("year", "sex")}
        known = {name: own for name, own in levels.items() if own}
        at = pd.DataFrame(list(itertools.product(*known.values())), columns=list(known))
    if spellings(at := as_rows(at), "age") or not 0 < len(at) * len(listed) <= _MOST_ROWS:
        raise ModelError(
            f"at= needs rows, no column of ages, and with the ages at most {_MOST_ROWS:,} combinations."
        )
    rows = at.merge(pd.DataFrame({"age": listed}), how="cross")
    found = biology.table(rows, shift, effects, confidence)
    for name, part in found.groupby(level=0, sort=False):
        for column, values in part.items():
            limited = values.clip(0, 1 if name == "maturity" else None)
            rows[str(name) if column == "estimate" else f"{name}_{column}"] = limited.to_numpy()
    return rows
