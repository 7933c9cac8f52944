"""Plots that show whether the model suits the fish."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from jaxgrowth.errors import check_known
from jaxgrowth.io.names import among
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import COLOURS, GUIDE
from jaxgrowth.results.result import Result, trusted

_QUANTILES = 600
_BINS = 25


def residuals(
    fit: Result,
    against: Literal["fitted", "normal"] | str = "fitted",
    *,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The quantile residuals of `Fit.residuals`, with their means in bins, and outliers circled.

    `against` is `fitted`, a numeric column of the model such as the age, or `normal` for a Q-Q plot.
    """
    rows = trusted(fit).prepared.frame
    table = fit.residuals(seed=seed).iloc[rows.kept]
    choices = {**rows.numbers, "fitted": table["fitted"].to_numpy()}
    against = among(known := [*choices, "normal"], against)
    check_known(against, known, f"against= cannot be {against!r}.")
    ax, y = drawing.axes(ax, against, "quantile residual"), table["quantile"].to_numpy()
    # A tail too small for a float is still drawn, at the last quantile that one can hold.
    y = np.nan_to_num(y, posinf=38.5, neginf=-38.5)
    if against == "normal":
        _quantiles(ax, y, rows.fish)
        return ax
    x = choices[against]
    drawing.cloud(ax, x, y, rows.fish)
    ax.axhline(0, **GUIDE)
    bin_of = drawing.bins(x, int(np.clip(np.sqrt(len(x)) / 2, 2, _BINS)))
    place, mean = (drawing.means(bin_of, values, rows.fish) for values in (x, y))
    entries = [(*ax.plot(place, mean, ".-", color=COLOURS[0], linewidth=1.2), "mean")]
    drawing.legend(ax, entries + _outliers(ax, x, y, table), "upper right")
    return ax


def observed_predicted(fit: Result, *, ax: Axes | None = None) -> Axes:
    """Each fish against its fitted value, random effects included; for maturity, shares in bins."""
    prepared = trusted(fit).prepared
    table, response = fit.residuals().iloc[prepared.frame.kept], prepared.spec.response
    x, y = table["fitted"].to_numpy(), table["observed"].to_numpy()
    if prepared.spec.family.binary:
        ax = drawing.axes(ax, "predicted share mature", "observed share mature")
        drawing.proportions(ax, x, y, prepared.frame.fish, 10, COLOURS[0])
    else:
        ax = drawing.axes(ax, f"predicted {response}", f"observed {response}")
        drawing.cloud(ax, x, y, prepared.frame.fish)
        drawing.legend(ax, _outliers(ax, x, y, table), "lower right")
    ax.axline((x.mean(), x.mean()), slope=1, color=COLOURS[0], linewidth=1.2, linestyle="--")
    return ax


def _outliers(ax: Axes, x: np.ndarray, y: np.ndarray, table: pd.DataFrame) -> list[tuple]:
    if not (flagged := table["outlier"].to_numpy()).any():
        return []
    circles = ax.scatter(x[flagged], y[flagged], 24, facecolors="none", edgecolors=COLOURS[1], linewidths=0.8)
    return [(circles, f"{flagged.sum():,} outlier{'s' if flagged.sum() > 1 else ''}")]


def _quantiles(ax: Axes, residual: np.ndarray, fish: np.ndarray) -> None:
    order = np.argsort(residual)
    expected = special.ndtri((np.cumsum(fish[order]) - fish[order] / 2) / fish.sum())
    # Points that would lie on top of each other are thinned, which keeps every one in the tails.
    shown = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], _QUANTILES)))
    shown = shown if len(order) > _QUANTILES else np.arange(len(order))
    ax.scatter(expected[shown], residual[order][shown], 10, COLOURS[0], linewidths=0)
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set_xlabel("standard normal quantile")
