"""The random effects, level by level."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxgrowth.data.components import Component, one_component
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import COLOURS, GUIDE, Z
from jaxgrowth.results.result import Result, trusted
from jaxgrowth.terms.series import series_and_times

_MOST_NAMED = 40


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
    ax = drawing.axes(
        ax, component.grouping, f"effect on {'' if link == 'identity' else link + ' '}{component.name}"
    )

    ax.axhline(0, **GUIDE)
    if (
        not component.source.kind.independent_levels
        and len(component.source.columns) > 1
        and (component.steps == 0).sum() <= len(COLOURS)
    ):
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
