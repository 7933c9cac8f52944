"""Plots of a life cycle, its projections and its sensitivities."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from jaxgrowth import population
from jaxgrowth.errors import ModelError, expect, several, suggest
from jaxgrowth.population.analyses import checked_cycle
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import COLOURS, GUIDE, Z

_MOST_SITES = 24
_STYLES = {
    "seasonal": ("-", "k"),
    "lower quartile": ("--", COLOURS[0]),
    "median": (":", COLOURS[2]),
    "upper quartile": ("-.", COLOURS[1]),
}


def _table(cycle: population.LifeCycle, temperatures: Any) -> pd.DataFrame:
    low, high = checked_cycle(cycle).temperature_range
    span = np.linspace(low, high, 51)
    return population.vital_rates(cycle, span if temperatures is None else temperatures).sort_index()


def growth_rate(cycle: population.LifeCycle, temperatures: Any = None, *, ax: Axes | None = None) -> Axes:
    """Lambda against temperature, with its 95% band if the life cycle has draws."""
    table = _table(cycle, temperatures)
    ax = drawing.axes(ax, "temperature (°C)", f"λ per {cycle.step:g} days")
    ax.axhline(1, **GUIDE)
    if "lower" in table:
        drawing.band(ax, table.index, table)
    ax.plot(table["growth_rate"], color=COLOURS[0])
    return ax


def vital_rates(
    cycle: population.LifeCycle, temperatures: Any = None, *, figure: FigureBase | None = None
) -> np.ndarray:
    """Each stage's duration and survival, and its chances P of staying and G of moving on."""
    table, grid = _table(cycle, temperatures), drawing.panels(figure, 2, 2, (3.6, 2.6), sharex=True)
    labels = {"days": "days in the stage", "survival": "survival through it"}
    labels |= {chance: f"{chance}, per step" for chance in "PG"}
    for ax, (kind, label) in zip(grid.flat, labels.items(), strict=True):
        for i, name in enumerate(cycle._names[:-1] if kind == "G" else cycle._names):
            values = table[f"{kind}_{name}"]
            ax.plot(values.where(values > 0) if kind == "G" else values, color=drawing.colour(i))
        ax.set(ylabel=label, yscale="log" if kind in ("days", "G") else "linear")
    for ax in grid[1]:
        ax.set_xlabel("temperature (°C)")
    drawing.legend(grid[1, 1], list(zip(grid[0, 0].lines, cycle._names, strict=True)), "lower right")
    return grid


def projection(
    result: population.Projection, sites: Iterable[Any] | None = None, *, figure: FigureBase | None = None
) -> np.ndarray:
    """The adults through time, with a panel for each site, up to 24, and a line for each scenario."""
    expect(result, population.Projection, "Expected the result of jg.population.project")
    known = list(result.summary["site"].unique())
    chosen = known if sites is None else list(several(sites))
    for site in (site for site in chosen if site not in known):
        raise ModelError(f"The projection has no site {site!r}. {suggest(str(site), known)}")
    if not 0 < len(chosen) <= _MOST_SITES:
        raise ModelError(
            f"A plot can show 1 to {_MOST_SITES} sites, not {len(chosen):,}. Choose some with sites=."
        )
    columns = int(np.ceil(np.sqrt(len(chosen))))
    grid = drawing.panels(figure, -(-len(chosen) // columns), columns, (3.6, 2.6))
    for ax, site in zip(grid.flat, chosen, strict=False):
        own, entries = result.table[result.table["site"] == site], []
        for name, (style, colour) in _STYLES.items():
            rows = own[own["scenario"] == name]
            entries.append((ax.plot(rows["day"], rows["log10_adults"], style, color=colour)[0], name))
        ax.set(title=drawing.literal(str(site)), xlabel="day", ylabel="adults")
        ax.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter="$10^{{{x:g}}}$")
        drawing.legend(ax, entries if ax is grid[0, 0] else [], "upper left")
    for ax in grid.flat[len(chosen) :]:
        ax.set_axis_off()
    return grid


def sensitivities(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The Monte Carlo sensitivities ± 1.96 errors, beside the exact elasticities."""
    if not isinstance(table, pd.DataFrame) or not {"sensitivity", "se", "elasticity"} <= set(table.columns):
        raise ModelError("Expected the table from jg.population.sensitivity.")
    ax = drawing.axes(ax, "relative change in λ over that in the parameter", "")
    places = -np.arange(len(table))
    bars = ax.barh(places, table["sensitivity"], xerr=Z * table["se"], color=COLOURS[5], ecolor="0.35")
    (points,) = ax.plot(table["elasticity"], places, "D", color=COLOURS[1], markersize=4)
    ax.axvline(0, **GUIDE)
    ax.set_yticks(places, [drawing.literal(str(name)) for name in table.index])
    drawing.legend(ax, [(bars, "Monte Carlo"), (points, "exact elasticity")], "lower right")
    return ax
