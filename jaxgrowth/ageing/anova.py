"""Linear models of back-calculated growth, with or without an effect for each fish."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.ageing import tables
from jaxgrowth.ageing.linear import LinearModel
from jaxgrowth.errors import DataError, ModelError, whole_number
from jaxgrowth.inference.fit import Fit, fit
from jaxgrowth.inference.groups import Columns, Groups
from jaxgrowth.io.columns import as_labels
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.mle.coordinates import orthogonalise
from jaxgrowth.model.model import Model
from jaxgrowth.model.prepared import prepare


@dataclass(frozen=True, eq=False)
class Anova:
    """A linear model of growth. If `fit` is not usable, its tests and means are NaN.

    Attributes:
        tests: by term: `df` and `df_error`; the `sum_sq`, `f` and `p_value` with all other terms in the
            model (type III); and those with only the terms above it, as `sequential_f` (type I). If a
            combination of levels has no fish, a main effect is not adjusted for its interaction (type II).
        means: least-squares means, with their errors and 95% limits.
        ages: the same for each age, averaged over the levels.
        differences: each level's mean less the first's, with `p_value` adjusted by Holm's method.
        fit: the maximum-likelihood fit, whose one parameter `mean` has the terms.
        dropped: the rows left out, counted by reason.
    """

    tests: pd.DataFrame
    means: pd.DataFrame
    ages: pd.DataFrame
    differences: pd.DataFrame
    fit: Fit
    dropped: dict[str, int]


class _Term(NamedTuple):
    name: str
    formula: str
    ages: np.ndarray  # [ages, columns]
    levels: np.ndarray  # [levels, columns]

    def at(self, age: np.ndarray, level: np.ndarray) -> np.ndarray:
        return (self.ages[age][:, :, None] * self.levels[level][:, None]).reshape(len(age), -1)

    def crossed(self, by: "_Term") -> "_Term":
        """The interaction of this term of age with a term of the levels."""
        return _Term(f"{self.name}:{by.name}", f"{self.formula}:{by.formula}", self.ages, by.levels)


@takes_tables
def increment_effects(
    data: pd.DataFrame,
    by: str = "year",
    *,
    interaction: bool = False,
    fish: Columns = "fish",
    increment: str = "increment",
    age: str = "age",
) -> Anova:
    """Split yearly increments into an effect of age and one of the year or period in which they grew.

    `means` has each level of `by`, averaged over the ages with equal weights. Each fish has a random
    intercept; with `fish=None`, its increments are taken to be independent, as in Weisberg and Frie (1987).
    `interaction` lets the effect of `by` differ with age.
    """
    rows, dropped = _read(data, increment, age, by, fish)
    ages, levels = (_contrasts(rows[name].nunique()) for name in (age, by))
    of_age = _Term(age, f"C(`{age}`)", ages, np.ones((len(levels), 1)))
    of_level = _Term(by, f"C(`{by}`)", np.ones((len(ages), 1)), levels)
    terms = [of_age, of_level, *([of_age.crossed(of_level)] if interaction else [])]
    return _analyse(rows, terms, dropped, at_each_age=False)


@takes_tables
def compare_groups(
    data: pd.DataFrame,
    by: str,
    *,
    degree: int = 2,
    fish: Columns = "fish",
    length: str = "length",
    age: str = "age",
) -> Anova:
    """Compare length at age between groups by analysis of covariance, with a polynomial in age for each.

    The interactions test whether the groups grow alike. `means` and `differences` are by level and age.
    `degree` is the polynomial's, and `fish` is as for `increment_effects`.
    """
    rows, dropped = _read(data, length, age, by, fish)
    ages, levels = np.unique(rows[age])[:, None], _contrasts(rows[by].nunique())
    if whole_number("degree", degree, 1) >= len(ages):
        raise DataError(f"A polynomial of degree {degree} needs more than {len(ages)} ages.")
    of_level, alike = _Term(by, f"C(`{by}`)", np.ones_like(ages), levels), np.ones((len(levels), 1))
    powers = [_Term(age, f"`{age}`", ages, alike)]
    powers += [_Term(f"{age}^{k}", f"I(`{age}`^{k})", ages**k, alike) for k in range(2, degree + 1)]
    terms = [of_level, *powers, *(power.crossed(of_level) for power in powers)]
    return _analyse(rows, terms, dropped, at_each_age=True)


def _read(
    data: pd.DataFrame, response: str, age: str, by: str, fish: Columns
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The response, the age, the level and, if there is one, a number for the fish."""
    values = {response: tables.numbers(data, response), age: tables.numbers(data, age, "age")}
    level, who = tables.column(data, by), Groups.read(data, fish, "fish")
    if len({response, age, by, "fish"}) < 4:
        raise ModelError("The response, the age, by and 'fish' must be four different columns.")
    kept, dropped = tables.complete_rows(values, who, {f"missing {by}": as_labels(level).codes < 0})
    rows = pd.DataFrame(values | {by: level.array, "fish": who.codes}, data.index).iloc[kept]
    if not fish or rows["fish"].is_unique:  # with one row each, a fish's effect cannot be told from error
        rows = rows.drop(columns="fish")
    for name in (name for name in (age, by) if rows[name].nunique() < 2):
        raise DataError(f"{name} has only one value, so there is nothing to compare.")
    return rows, dropped


def _contrasts(levels: int) -> np.ndarray:
    return np.vstack([np.eye(levels - 1), -np.ones(levels - 1)])


def _linear(age: Any, mean: Any) -> Any:
    return mean


def _fit(rows: pd.DataFrame, terms: list[_Term]) -> Fit:
    """Coefficients that the others explain, as for levels that never meet, are held at zero."""
    parts = [*(term.formula for term in terms), *(["(1|fish)"] if "fish" in rows.columns else [])]
    formulas = f"`{rows.columns[0]}` ~ linear(`{rows.columns[1]}`)", f"mean ~ {' + '.join(parts)}"
    design = prepare(Model(*formulas, curve=_linear)._spec, rows, None).designs[0]
    aliased = np.array(design.names)[orthogonalise(design.matrix)[1].any(axis=1)]
    return fit(Model(*formulas, curve=_linear, fixed=dict.fromkeys(aliased, 0)), rows)


def _analyse(rows: pd.DataFrame, terms: list[_Term], dropped: dict[str, int], at_each_age: bool) -> Anova:
    """Generalised least squares, at the fit's ratio of the two variances."""
    fitted, (response, age_name, by) = _fit(rows, terms), rows.columns[:3]
    ages, age = np.unique(rows[age_name], return_inverse=True)
    level = as_labels(rows[by]).take(slice(None)).codes

    def design(age: np.ndarray, level: np.ndarray) -> np.ndarray:
        return np.hstack([np.ones((len(age), 1)), *(term.at(age, level) for term in terms)])

    owner = np.repeat(np.arange(-1, len(terms)), [1, *(t.ages.shape[1] * t.levels.shape[1] for t in terms)])
    estimate, fish = fitted.params["estimate"], rows["fish"].to_numpy() if "fish" in rows.columns else None
    ratio = (estimate.get("sd(mean|fish)", 0) / estimate["sigma"]) ** 2 if fitted.usable else np.nan
    model, tests = LinearModel(design(age, level), rows[response].to_numpy(), owner, fish, ratio), {}
    for i, term in enumerate(terms):
        holders = [j for j, other in enumerate(terms) if term.name in other.name.split(":")]
        others = [j for j in range(len(terms)) if j != i and (model.complete or j not in holders)]
        adjusted, in_turn = model.test(i, others), model.test(i, list(range(i)))
        tests[term.name] = adjusted | {f"sequential_{k}": in_turn[k] for k in ("sum_sq", "f", "p_value")}

    levels = pd.Index(rows[by].iloc[np.unique(level, return_index=True)[1]])
    each_level, each_age = np.indices((len(levels), len(ages))).reshape(2, -1)
    grid = design(each_age, each_level).reshape(len(levels), len(ages), -1)
    age_index = pd.Index(ages, name=age_name)

    def by_level(own: pd.Index, cells: np.ndarray) -> pd.DataFrame:
        return model.estimates(pd.MultiIndex.from_product([own, age_index]) if at_each_age else own, cells)

    cells = grid if at_each_age else grid.mean(axis=1)
    differences = by_level(levels[1:], cells[1:] - cells[0])
    return Anova(
        pd.DataFrame(tests.values(), pd.Index(list(tests), name="term")),
        by_level(levels, cells).drop(columns="p_value"),
        model.estimates(age_index, grid.mean(axis=0)).drop(columns="p_value"),
        differences.assign(p_value=tables.holm(differences["p_value"].to_numpy())),
        fitted,
        dropped,
    )
