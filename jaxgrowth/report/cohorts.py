"""Cohorts' trajectories, as Matthias et al. (2018) draw them."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from jaxgrowth.errors import ModelError, listing
from jaxgrowth.model.new_rows import Applied
from jaxgrowth.report import drawing, lives
from jaxgrowth.report.drawing import COLOURS
from jaxgrowth.report.lines import lines
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predict import Interval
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
    born = lives.cohorts(prepared)
    chosen = np.unique(born).tolist() if cohorts is None else np.atleast_1d(np.array(cohorts)).tolist()
    if not chosen or (absent := [cohort for cohort in chosen if cohort not in born]):
        raise ModelError(
            f"No fish hatched in {listing(chosen and absent)}. The cohorts are "
            f"{listing(np.unique(born), 60)}."
        )
    columns = min(_COLUMNS, len(chosen))
    grid = drawing.panels(
        figure, -(-len(chosen) // columns), columns, (2.4, 1.8), sharex=True, sharey=True
    ).ravel()
    ages, mean = _mean_curve(found)
    gear = next((rows.labels[name] for name in prepared.spec.observation.columns), None)
    colours = np.array(COLOURS[1:])[gear.codes % (len(COLOURS) - 1)] if gear else np.full(len(born), "0.3")
    for ax, cohort in zip(grid, chosen, strict=False):
        own = born == cohort
        for interval, alpha in _BANDS.items():
            age, band = _cohort_curve(found, own, interval)
            ax.fill_between(age, band["lower"], band["upper"], color=COLOURS[0], alpha=alpha, linewidth=0)
        ax.scatter(
            rows.inputs[0][own],
            rows.response[own],
            4,
            colours[own],
            alpha=0.35,
            linewidths=0,
            rasterized=True,
        )
        ax.plot(age, band["estimate"], color=COLOURS[0], linewidth=1.2)
        ax.plot(ages, mean, "--", color="black", linewidth=0.8)
        ax.set_title(str(cohort), fontsize="medium")
    for ax in grid[len(chosen) :]:
        ax.remove()
    if gear:
        keys = [
            grid[0].scatter([], [], 10, COLOURS[1 + i % (len(COLOURS) - 1)]) for i in range(len(gear.levels))
        ]
        drawing.legend(grid[0], list(zip(keys, gear.levels, strict=True)), "lower right")
    grid[0].figure.supxlabel("age (years)", fontsize="medium")
    grid[0].figure.supylabel(drawing.literal(prepared.spec.response), fontsize="medium")
    return grid[: len(chosen)]


def all_cohorts(found: Estimates, ax: Axes | None) -> Axes:
    """Every cohort's curve on one plot, over the fish."""
    prepared, rows, born = found.prepared, found.prepared.frame, lives.cohorts(found.prepared)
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
    ages, ((line,), _) = _ages(found.prepared.frame.inputs[0].max()), lines(found.prepared, [])
    calm, hatched = lives.steady(found, ages[-1])
    return ages, lives.along_life(calm, line.held, hatched, ages)["estimate"].to_numpy()


def _cohort_curve(found: Estimates, own: np.ndarray, interval: Interval) -> tuple:
    """With the effects over time, and those of any grouping that all the cohort's fish share."""
    prepared, rows, ((line,), _) = found.prepared, found.prepared.frame, lines(found.prepared, [])
    shared = {
        name: levels[codes[own][0]]
        for name, (codes, levels) in rows.labels.items()
        if np.ptp(codes[own]) == 0
    }
    effects = Applied(
        tuple(term.grouping for term in prepared.spec.random if shared.keys() >= set(term.columns)),
        tuple(term.grouping for term in prepared.components),
    )
    means = {name: np.average(values[own], weights=rows.fish[own]) for name, values in rows.numbers.items()}
    hatched = float(np.median(lives.hatch_dates(prepared)[own]))
    ages = _ages(rows.inputs[1][own].max() - hatched)
    return ages, lives.along_life(found, line.held | means | shared, hatched, ages, effects, interval)
