"""The fitted curve over the data."""

import numbers

import numpy as np
from matplotlib.axes import Axes

from jaxgrowth.errors import ModelError
from jaxgrowth.report import drawing
from jaxgrowth.report.cohorts import all_cohorts
from jaxgrowth.report.drawing import COLOURS
from jaxgrowth.report.lines import STEPS, By, Line, along, input_column, lines
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.result import Result, trusted

_MOST_PREDICTION_BANDS = 3


def curve(fit: Result, *, by: By = None, ax: Axes | None = None) -> Axes:
    """The curve over the fish, with its 95% confidence band and, for up to three curves, prediction limits.

    Above 3,000 rows the fish are shown as counts in bins. A fit of maturity gives its `ogive`, and one of
    `cohort_growth` a line for each cohort.

    Args:
        by: the factors or groupings whose levels get a curve each, up to ten; `[]` for one curve. The default
            is the fixed factors. Other random effects are zero, other factors are at their commonest level,
            and covariates at their means, which the title states.
    """
    found = trusted(fit)
    if found.prepared.spec.family.binary:
        return ogive(fit, by=by, ax=ax)
    if found.prepared.history:
        if by is not None:
            raise ModelError("A fit of cohort_growth has a curve for each cohort, so it takes no by=.")
        return _with_limits(all_cohorts(found, ax), found)
    ax, drawn, x = _begin(found, by, ax, found.prepared.spec.response)
    rows, colours = found.prepared.frame, np.empty(len(x), dtype="U7")
    for line, colour in zip(drawn, COLOURS, strict=False):
        colours[line.rows] = colour
    drawing.cloud(ax, x, rows.response, rows.fish, colours if len(drawn) > 1 else None)
    _draw(ax, found, drawn, x, predictions=len(drawn) <= _MOST_PREDICTION_BANDS)
    return _with_limits(ax, found)


def _with_limits(ax: Axes, found: Estimates) -> Axes:
    for name, value in zip(found.prepared.spec.observation.names, found.prepared.observed, strict=True):
        ax.axhline(value, **drawing.GUIDE)
        ax.text(
            1,
            value,
            drawing.literal(name),
            size="x-small",
            ha="right",
            va="bottom",
            transform=ax.get_yaxis_transform(),
        )
    return ax


def ogive(fit: Result, *, by: By = None, bins: int = 25, ax: Axes | None = None) -> Axes:
    """The ogive with its 95% confidence band, over the share mature in at most `bins` bins.

    A point's size shows its number of fish, and its bar a 95% Wilson interval. `by` is as for `curve`.
    """
    found = trusted(fit)
    if not found.prepared.spec.family.binary:
        raise ModelError(
            f"An ogive needs a fit of maturity, not of {found.prepared.spec.curve.name}. Use plots.curve."
        )
    if not isinstance(bins, numbers.Integral) or bins < 1:
        raise ModelError(f"bins must be a whole number, 1 or more, not {bins!r}.")
    ax, drawn, x = _begin(found, by, ax, "share mature")
    rows = found.prepared.frame
    for (_, own, *_), colour in zip(drawn, COLOURS if len(drawn) > 1 else ["0.25"], strict=False):
        drawing.proportions(ax, x[own], rows.response[own], rows.fish[own], bins, colour)
    _draw(ax, found, drawn, x, predictions=False)
    ax.set_ylim(-0.03, 1.03)
    return ax


def _begin(found: Estimates, by: By, ax: Axes | None, y: str) -> tuple[Axes, list[Line], np.ndarray]:
    (drawn, held), column = lines(found.prepared, by), input_column(found.prepared)
    ax = drawing.axes(ax, column, y)
    ax.set_title(drawing.literal(held), loc="right", fontsize="small")
    return ax, drawn, found.prepared.frame.numbers[column]


def _draw(ax: Axes, found: Estimates, drawn: list[Line], x: np.ndarray, predictions: bool) -> None:
    """Each curve runs over the range of its own fish."""
    entries: list[tuple] = []
    keys: dict = {}
    for line, colour in zip(drawn, COLOURS, strict=False):
        grid = np.linspace(x[line.rows].min(), x[line.rows].max(), STEPS)
        if input_column(found.prepared) in found.prepared.frame.labels:
            grid = np.unique(x[line.rows])  # as a factor, it has no values in between
        band = along(found, line, grid)
        shade = ax.fill_between(grid, band["lower"], band["upper"], color=colour, alpha=0.25, linewidth=0)
        entries.append((*ax.plot(grid, band["estimate"], color=colour, linewidth=1.6), line.label or "fit"))
        keys.setdefault("95% confidence", shade)
        if predictions:
            limits = along(found, line, grid, "prediction")[["lower", "upper"]].to_numpy()
            keys.setdefault("95% prediction", ax.plot(grid, limits, ":", color=colour, linewidth=1.2)[0])
    # Most curves bend down and leave the lower right empty; weight at length bends up.
    where = "upper left" if found.prepared.spec.curve.name in ("allometric", "exponential") else "lower right"
    drawing.legend(ax, [*entries, *((artist, label) for label, artist in keys.items())], where)
