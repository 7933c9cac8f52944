"""Cohorts' trajectories, as Matthias et al. (2018) draw them, in the real environment or in a steady one."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from jaxgrowth.errors import ModelError, listing
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.times import SLACK
from jaxgrowth.model.new_rows import NO_EFFECTS, Applied, NewRows, read_new_rows
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import COLOURS
from jaxgrowth.report.lines import typical_values
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predict import Interval, bands
from jaxgrowth.results.result import Result, trusted

_COLUMNS = 4
_PER_YEAR = 12
_BANDS: dict[Interval, float] = {"prediction": 0.12, "confidence": 0.4}


def trajectories(
    fit: Result, cohorts: Iterable[int] | None = None, *, figure: FigureBase | None = None
) -> np.ndarray:
    """A panel for each cohort of a `cohort_growth` fit: its fish, and its length through the months it lived.

    The dark band is the 95% interval of the curve, and the light one that of single fish, whatever the gear.
    The dashed curve has every condition at its mean and no random effects.
    """
    found = trusted(fit)
    prepared, rows = found.prepared, found.prepared.frame
    if prepared.history is None:
        raise ModelError(f"Trajectories need a fit of cohort_growth, not of {prepared.spec.curve.name}.")
    born = cohort_of(prepared)
    chosen = np.unique(born).tolist() if cohorts is None else np.atleast_1d(np.array(cohorts)).tolist()
    if not chosen or (absent := [cohort for cohort in chosen if cohort not in born]):
        raise ModelError(
            f"No fish hatched in {listing(chosen and absent)}. The cohorts are "
            f"{listing(np.unique(born), 60)}."
        )
    grid = drawing.wrapped(figure, len(chosen), _COLUMNS, (2.4, 1.8), sharex=True, sharey=True)
    ages, mean = _mean_curve(found)
    gear = next((rows.labels[name] for name in prepared.spec.observation.columns), None)
    colours = np.resize(COLOURS[1:], len(gear.levels))[gear.codes] if gear else np.full(len(born), "0.3")
    for ax, cohort in zip(grid, chosen, strict=False):
        own = born == cohort
        for interval, alpha in _BANDS.items():
            age, band = _cohort_curve(found, own, interval)
            drawing.band(ax, age, band, alpha=alpha)
        fish = rows.inputs[0][own], rows.response[own]
        ax.scatter(*fish, 4, colours[own], alpha=0.35, linewidths=0, rasterized=True)
        ax.plot(age, band["estimate"], color=COLOURS[0], linewidth=1.2)
        ax.plot(ages, mean, "--", color="black", linewidth=0.8)
        ax.set_title(str(cohort), fontsize="medium")
    if gear:
        keys = [grid[0].scatter([], [], 10, colour) for colour in np.resize(COLOURS[1:], len(gear.levels))]
        drawing.legend(grid[0], list(zip(keys, gear.levels, strict=True)), "lower right")
    grid[0].figure.supxlabel("age (years)", fontsize="medium")
    grid[0].figure.supylabel(drawing.literal(prepared.spec.response), fontsize="medium")
    return grid


def all_cohorts(found: Estimates, ax: Axes | None) -> Axes:
    """Every cohort's curve on one plot, over the fish."""
    prepared, rows, born = found.prepared, found.prepared.frame, cohort_of(found.prepared)
    ax = drawing.axes(ax, "age (years)", prepared.spec.response)
    drawing.cloud(ax, rows.inputs[0], rows.response, rows.fish)
    for cohort in np.unique(born):
        age, band = _cohort_curve(found, born == cohort, "confidence")
        (line,) = ax.plot(age, band["estimate"], color=COLOURS[0], linewidth=0.7, alpha=0.7)
    (mean,) = ax.plot(*_mean_curve(found), "--", color=COLOURS[1], linewidth=1.6)
    drawing.legend(ax, [(line, "cohorts"), (mean, "with every condition at its mean")], "lower right")
    return ax


def _ages(oldest: float) -> np.ndarray:
    return np.append(np.arange(0.01, oldest, 1 / _PER_YEAR), oldest)


def _mean_curve(found: Estimates) -> tuple[np.ndarray, np.ndarray]:
    ages = _ages(found.prepared.frame.inputs[0].max())
    calm, hatched = steady(found, ages[-1])
    return ages, along_life(calm, typical_values(found.prepared), hatched, ages)["estimate"].to_numpy()


def _cohort_curve(found: Estimates, own: np.ndarray, interval: Interval) -> tuple:
    """A cohort's curve, with the effects over time and those of any grouping that all its fish share."""
    prepared, rows = found.prepared, found.prepared.frame
    codes = {name: labels.codes[own] for name, labels in rows.labels.items()}
    shared = {name: rows.labels[name].levels[part[0]] for name, part in codes.items() if np.ptp(part) == 0}
    effects = Applied(
        tuple(term.grouping for term in prepared.spec.random if shared.keys() >= set(term.columns)),
        tuple(component.grouping for component in prepared.components),
    )
    means = {name: np.average(values[own], weights=rows.fish[own]) for name, values in rows.numbers.items()}
    hatched = float(np.median(_hatch_dates(prepared)[own]))
    ages = _ages(rows.inputs[1][own].max() - hatched)
    held = typical_values(prepared) | means | shared
    return ages, along_life(found, held, hatched, ages, effects, interval)


def _hatch_dates(prepared: Prepared) -> np.ndarray:
    age, date = prepared.frame.inputs
    return date - age


def cohort_of(prepared: Prepared) -> np.ndarray:
    return np.floor(_hatch_dates(prepared) + SLACK).astype(int)


def along_life(
    found: Estimates,
    held: Mapping[str, object],
    hatched: float,
    ages: np.ndarray,
    effects: Applied = NO_EFFECTS,
    interval: Interval = "confidence",
) -> pd.DataFrame:
    """The prediction at exact `ages`, for a fish with the `held` covariates and levels."""
    prepared = found.prepared
    table, parameters = pd.DataFrame(dict(held), index=range(len(ages))), prepared.spec.parameters
    fish = read_new_rows(prepared, table, parameters, effects.fish, inputs=False, new_groups=True)
    lives = (ages, hatched + ages)
    rows = NewRows(fish.index, fish.kept, lives, fish.covariates._replace(lives=lives), effects)
    return rows.line_up(bands(found, rows, interval))


def steady(
    found: Estimates, years: float, changes: Mapping[str, float] | None = None
) -> tuple[Estimates, float]:
    """The fit with each condition held at its mean or as in `changes`, and a date of hatching within it."""
    prepared = found.prepared
    assert prepared.history is not None
    series, quantities = prepared.history.environment, prepared.history.quantities()
    birthday = float(np.median((_hatch_dates(prepared) + SLACK) % 1))
    hatched = np.ceil(series.origin - birthday - SLACK) + birthday
    size = int((years + 2) * series.per_year)
    year, month = np.divmod(series.first + np.arange(size), series.per_year)
    columns = {
        name: values.mean() if name in quantities else pd.Series(values).mode()[0]
        for name, values in series.columns.items()
    }
    table = pd.DataFrame({"year": year, **columns, **(changes or {})})
    under = prepared.under(table.assign(month=month + 1) if series.per_year > 1 else table)
    assert under.history is not None
    # The years pass, but a trend over them stays at its mean, and a factor at its first level.
    steps = under.history.covariates
    still = {
        factor: values._replace(codes=0 * values.codes) if isinstance(values, Labels) else 0 * values
        for factor, values in steps.factors.items()
        if "year" in factor.columns
    }
    history = under.history._replace(covariates=steps._replace(factors=steps.factors | still))
    return dataclasses.replace(found, prepared=dataclasses.replace(under, history=history)), float(hatched)
