"""Plots of one term's effects: a random term by level, or a covariate with the others at their means."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxgrowth.data.components import Component, one_component
from jaxgrowth.errors import ModelError, check_known, listing
from jaxgrowth.io.frames import At, as_one_row
from jaxgrowth.io.names import among
from jaxgrowth.model.new_rows import read_new_rows
from jaxgrowth.report import drawing
from jaxgrowth.report.cohorts import along_life, steady
from jaxgrowth.report.drawing import COLOURS, GUIDE, Z
from jaxgrowth.report.lines import input_column, typical_values
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predict import bands
from jaxgrowth.results.result import Result, trusted
from jaxgrowth.terms.series import series_and_times

_MOST_NAMED = 40
_POINTS = 41


def random_effects(
    fit: Result, grouping: str | None = None, parameter: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One term's effects on the link scale, each with 1.96 conditional SDs either side.

    `grouping` and `parameter` choose the term, if there are several. Years and other whole numbers are drawn
    on their own scale; more than 40 other levels are sorted by size and not named. A level that is pinned or
    has no fish is hollow.
    """
    prepared = trusted(fit).prepared
    i = one_component(prepared.components, grouping, parameter)
    component, table = prepared.components[i], fit.random_effects.iloc[prepared.levels[i]]
    estimate, reach = table["estimate"].to_numpy(), Z * table["sd"].to_numpy()
    link, count = fit.model.links[component.parameter], len(component.levels)
    scale = "" if link == "identity" else f"{link} "
    ax = drawing.axes(ax, component.grouping, f"effect on {scale}{component.name}")

    ax.axhline(0, **GUIDE)
    several_series = not component.source.kind.independent_levels and len(component.source.columns) > 1
    if several_series and (component.steps == 0).sum() <= len(COLOURS):
        _several_series(ax, component, estimate, reach)
        return ax

    x = np.asarray(pd.to_numeric(pd.Series(component.levels), errors="coerce"), dtype=float)
    series = count > 6 and np.isfinite(x).all() and not np.any(x % 1) and count - 1 <= np.ptp(x) < 2 * count
    if series:
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    elif count <= _MOST_NAMED:
        x, names = np.arange(count), list(map(drawing.literal, component.levels))
        crowded = count * max(map(len, names)) > 45
        ax.set_xticks(x, names, rotation=90 * crowded, fontsize="small" if crowded else "medium")
        ax.set_xlim(-0.6, count - 0.4)
    else:
        x = 1 + np.argsort(np.argsort(estimate))
        ax.set_xlabel(f"{drawing.literal(component.grouping)}, ranked")

    ax.vlines(x, estimate - reach, estimate + reach, COLOURS[0], linewidth=1, alpha=0.6)
    faces = np.where(component.informed, COLOURS[0], "white")
    ax.scatter(x, estimate, np.clip(1000 / count, 4, 24), faces, edgecolors=COLOURS[0], zorder=3)
    return ax


def _several_series(ax: Axes, component: Component, estimate: np.ndarray, reach: np.ndarray) -> None:
    names, times = series_and_times(component.levels)
    entries = []
    for name, colour in zip(dict.fromkeys(names), COLOURS, strict=False):
        x, y, half = times[names == name].astype(int), estimate[names == name], reach[names == name]
        ax.fill_between(x, y - half, y + half, color=colour, alpha=0.15, linewidth=0)
        entries.append((*ax.plot(x, y, ".-", color=colour, linewidth=1), str(name)))
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel(drawing.literal(component.source.columns[-1]))
    drawing.legend(ax, entries, "best", drawing.literal(":".join(component.source.columns[:-1])))


def covariate_effect(
    fit: Result,
    covariate: str,
    *,
    age: float | None = None,
    growth: Result | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """The curve and its 95% band against `covariate`, within two SDs of its mean and within its range.

    Other covariates are at their means, factors at their commonest level and random effects at zero.

    Args:
        covariate: a numeric column of the fish or, for `cohort_growth`, of the environment. A condition
            is then held at each value throughout life.
        age: for a growth fit, the exact age at which to show the length; 1 by default for `cohort_growth`.
        growth: for a fit of weight or maturity at length, the fit whose length at `age` to use, as exact.
        at: other columns to hold at given values, such as `{"age_class": "0"}`.
    """
    found = trusted(fit)
    prepared, column = found.prepared, input_column(found.prepared)
    conditions = prepared.history.quantities() if prepared.history else {}
    choices = {k: v for k, v in prepared.frame.numbers.items() if k not in prepared.spec.input_columns}
    choices |= conditions
    covariate = among(choices, covariate)
    check_known(covariate, choices, f"{covariate!r} is not a numeric covariate of this fit.", "It has none.")
    held, given = typical_values(prepared), as_one_row(at)
    if unknown := given.keys() - held.keys() - conditions.keys():
        raise ModelError(f"at= names {listing(sorted(unknown))}, which the model does not use.")
    age = 1.0 if age is None and (prepared.history or growth is not None) else age
    if age is not None:
        if not (isinstance(age, int | float | np.number) and 0 < age < 1000):
            raise ModelError(f"age must be a number above 0, not {age!r}.")
        if (growth is None) != (prepared.spec.curve.inputs[0] == "age"):
            raise ModelError(
                "Give growth= with a fit to lengths, and only with one, to say what length an age has."
            )
        given[column] = age if growth is None else _size(trusted(growth), {}, age)["estimate"].item()

    values = choices[covariate]
    fish = None if covariate in conditions else prepared.frame.fish
    reach = np.average(values, weights=fish) + 2 * np.sqrt(np.cov(values, aweights=fish)) * np.array([-1, 1])
    grid = np.linspace(max(reach[0], values.min()), min(reach[1], values.max()), _POINTS)
    own_age = age if growth is None else None
    band = pd.concat([_size(found, given | {covariate: value}, own_age) for value in grid])
    where = f"age {age:g}" if age is not None else f"{column} {(held | given)[column]:.4g}"
    ax = drawing.axes(ax, covariate, f"{prepared.spec.response} at {where}")
    drawing.band(ax, grid, band)
    ax.plot(grid, band["estimate"].to_numpy(), color=COLOURS[0])
    return ax


def _size(found: Estimates, given: dict[str, Any], age: float | None) -> pd.DataFrame:
    prepared = found.prepared
    held = typical_values(prepared) | given | ({} if age is None else {input_column(prepared): age})
    if prepared.history is None:
        rows = read_new_rows(prepared, pd.DataFrame([held]), prepared.spec.curve.parameters, False)
        return rows.line_up(bands(found, rows, "confidence"))
    assert age is not None
    changes = {name: value for name, value in given.items() if name in prepared.history.environment.columns}
    calm, hatched = steady(found, age, changes)
    return along_life(calm, held, hatched, np.array([float(age)]))
