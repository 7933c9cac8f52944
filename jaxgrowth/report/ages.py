"""Plots of keys, length-frequency mixtures and age readings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from scipy import stats

from jaxgrowth.ageing import AgeLengthKey, Agreement, Mixture, Progression
from jaxgrowth.errors import ModelError, expect
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import GUIDE

_MOST_PANELS = 24


def age_length_key(key: AgeLengthKey, group: Any = None, *, ax: Axes | None = None) -> Axes:
    """The share of each age in each length bin. If the key has groups, `group` is a value or a tuple."""
    expect(key, AgeLengthKey, "Expected the result of jg.ageing.age_length_key")
    table: Any = key.table
    if table.index.nlevels > 1:
        known = list(table.index.droplevel(-1).unique())
        if group not in known:
            raise ModelError(f"The key has groups, so choose one, such as group={known[0]!r}.")
        table = table.loc[group]
    table = table.loc[:, table.any()]
    lower = table.index.to_numpy()
    width = key._bins.lower(key._bins.of(lower) + 1) - lower
    width[np.isinf(width)] = width[0] if len(width) > 1 else 1
    ax, below, entries = drawing.axes(ax, key._columns[0], "share of the bin"), np.zeros(len(lower)), []
    for i, (age, shares) in enumerate(table.items()):
        colour = colormaps["viridis"](i / max(table.shape[1] - 1, 1))
        ink = "w" if colour[1] < 0.65 else "k"
        bars = ax.bar(lower, shares, width, below, align="edge", color=colour, edgecolor="w", linewidth=0.4)
        for x, y, share in zip(lower + width / 2, below + shares / 2, shares, strict=True):
            if share > 0.08 and len(lower) <= 40:
                ax.text(x, y, str(age), size="xx-small", ha="center", va="center", color=ink)
        below = below + shares.to_numpy()
        entries.append((bars, str(age)))
    beside: dict = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "x-small", "frameon": False}
    ax.legend(*zip(*entries[::-1], strict=True), title="age", ncols=1 + len(entries) // 20, **beside)
    ax.set_ylim(0, 1)
    return ax


def mixture(result: Mixture, *, ax: Axes | None = None) -> Axes:
    """The length frequency under the fitted age classes and their sum."""
    expect(result, Mixture, "Expected the result of jg.ageing.mixture")
    if not result.usable or len(result._data.ages) > 1:
        raise ModelError(
            "This plots a usable mixture of one sample. For several dates, use plots.progression."
        )
    ax, ages = drawing.axes(ax, "length", "fish"), result.components["age"]
    lines = _frequency(ax, result, 0, result.components, np.arange(len(ages)))
    drawing.legend(ax, list(zip(lines, (f"{age:g}" for age in ages), strict=True)), "upper right", "age")
    return ax


def progression(result: Progression, *, figure: FigureBase | None = None) -> np.ndarray:
    """A panel for each date, in which a cohort keeps its colour."""
    expect(result, Progression, "Expected the result of jg.ageing.modal_progression")
    dates = list(result.modes.groupby("date"))
    if len(dates) > _MOST_PANELS:
        raise ModelError(
            f"A plot can show {_MOST_PANELS} dates, not {len(dates)}. Draw your own from `modes`."
        )
    grid, entries = drawing.panels(figure, len(dates), 1, (5.8, 1.1), sharex=True), dict[int, Any]()
    for i, ((date, modes), ax) in enumerate(zip(dates, grid.flat, strict=True)):
        fit, sample = (result.fits[0], i) if len(result.fits) == 1 else (result.fits[i], 0)
        colours = (modes["cohort"] - result.modes["cohort"].min()).to_numpy()
        lines = _frequency(ax, fit, sample, modes, colours)
        entries |= dict(zip(modes["cohort"], lines, strict=False))
        title = f"{date:%Y-%m-%d}" if isinstance(date, pd.Timestamp) else str(date)
        title += "" if fit.usable else f" ({fit.status})"
        ax.text(1, 1, title, size="small", ha="right", va="top", transform=ax.transAxes)
        ax.set_ylabel("fish")
    grid[-1, 0].set_xlabel("length")
    if entries:
        beside: dict = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small", "frameon": False}
        grid[0, 0].legend([entries[c] for c in sorted(entries)], sorted(entries), title="cohort", **beside)
    return grid


def _frequency(ax: Axes, fit: Mixture, sample: int, components: pd.DataFrame, colours: np.ndarray) -> list:
    lengths, fish, width = fit._data.lengths[sample], fit._data.fish[sample], fit._data.width
    if width is None:
        step = np.diff(np.unique(lengths)).min(initial=np.ptp(lengths) or 1)
        width, first = step * np.ceil((np.ptp(lengths) or 1) / 60 / step), lengths.min() - step / 2
    else:
        lengths, first = lengths + width / 2, lengths.min()
    edges = np.arange(first, lengths.max() + width, width)
    ax.stairs(np.histogram(lengths, edges, weights=fish)[0], edges, fill=True, color="0.85")
    if not fit.usable:
        return []
    x = np.linspace(edges[0] - width, edges[-1] + width, 400)
    densities = stats.norm.pdf(x[:, None], components["mean"], components["sd"])
    curves = width * components["number"].to_numpy() * densities
    ax.plot(x, curves.sum(axis=1), color="0.15", linewidth=1)
    return [ax.plot(x, y, color=drawing.colour(i))[0] for y, i in zip(curves.T, colours, strict=True)]


def age_bias(result: Agreement, *, ax: Axes | None = None) -> Axes:
    """The mean of each other reading at each age of the first, with 95% intervals."""
    expect(result, Agreement, "Expected the result of jg.ageing.reader_agreement")
    ax = drawing.axes(ax, result.reference, "mean age read")
    readings = result.bias["reading"].unique()
    entries = []
    for i, name in enumerate(readings):
        own = result.bias[result.bias["reading"] == name]
        x = own["age"] + 0.5 * ((i + 0.5) / len(readings) - 0.5)
        style: dict = {"fmt": "o", "color": drawing.colour(i), "markersize": 4, "linewidth": 1}
        entries.append((ax.errorbar(x, own["mean"], own["upper"] - own["mean"], **style), name))
    if entries:
        ages = result.bias[["age", "mean"]].to_numpy()
        ax.set_ylim(ages.min() - 1.5, ages.max() + 1.5)
        ax.axline((ages.min(),) * 2, slope=1, **GUIDE)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    drawing.legend(ax, entries, "upper left")
    return ax
