"""Plots of a posterior's draws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from jaxgrowth.bayes.checks import replicate_fish
from jaxgrowth.bayes.posterior import Posterior
from jaxgrowth.errors import check_known, expect, several
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import COLOURS
from jaxgrowth.results.result import trusted

MOST = 24
_COLUMNS = 3


def trace(
    posterior: Posterior, names: Sequence[str] | None = None, *, figure: FigureBase | None = None
) -> np.ndarray:
    """Each chain's draws in order, a panel for each of `names`, with divergences ticked along the bottom.

    The default is the first 24 sampled parameters. Unlike other plots, this takes chains that have failed.
    """
    draws = _chosen(posterior, names)
    diverged = np.nonzero(posterior._statistics.get("diverging", np.zeros((1, 1))))[1]
    grid = _panels(figure, draws)
    for ax, (name, column) in zip(grid, draws.items(), strict=True):
        ax.set_title(drawing.literal(str(name)), loc="left", fontsize="medium")
        ax.set_prop_cycle(color=COLOURS)
        ax.plot(column.unstack("chain").to_numpy(), linewidth=0.4, alpha=0.7, rasterized=True)
        ax.plot(diverged, [0.03] * len(diverged), "|", color="black", transform=ax.get_xaxis_transform())
    return grid


def intervals(
    posterior: Posterior, names: Sequence[str] | None = None, *, figure: FigureBase | None = None
) -> np.ndarray:
    """The median with 50% and 95% intervals, under a histogram of the draws. `names` is as for `trace`."""
    draws = _chosen(posterior, names)
    trusted(posterior)
    grid = _panels(figure, draws)
    for ax, (name, column) in zip(grid, draws.items(), strict=True):
        low, left, median, right, high = np.quantile(column, [0.025, 0.25, 0.5, 0.75, 0.975])
        counts, edges = np.histogram(column, 40, tuple(np.quantile(column, [0.002, 0.998])))
        ax.stairs(counts / counts.max(), edges, fill=True, color=COLOURS[0], alpha=0.3)
        ax.hlines([-0.15, -0.15], [low, left], [high, right], COLOURS[0], linewidths=[1.2, 4])
        ax.plot(median, -0.15, "o", color="white", markeredgecolor=COLOURS[0], markersize=6)
        ax.set(xlabel=drawing.literal(str(name)), yticks=[], ylim=(-0.35, 1.05))
        ax.spines["left"].set_visible(False)
    return grid


def predictive(posterior: Posterior, *, draws: int = 50, seed: int = 0, ax: Axes | None = None) -> Axes:
    """The distribution of the responses, over those of replicates; for maturity, the share mature in bins."""
    _chosen(posterior, None)
    prepared = trusted(posterior).prepared
    rows, simulated = replicate_fish(trusted(posterior), draws, seed)
    y = np.vstack([prepared.frame.response[rows], simulated])
    if prepared.spec.family.binary:
        ax = drawing.axes(ax, prepared.spec.inputs[0].label, "share mature")
        x = prepared.frame.inputs[0][rows]
        bin_of, ones = drawing.bins(x, 15), np.ones(len(x))
        shares_mature = [drawing.means(bin_of, part, ones) for part in y]
        across, up = np.broadcast_arrays(drawing.means(bin_of, x, ones), shares_mature)
    else:
        ax, shares = drawing.axes(ax, prepared.spec.response, "share of fish below"), np.linspace(0, 1, 201)
        picks = np.sort(y, axis=1)[:, (shares * (len(rows) - 1)).round().astype(int)]
        across, up = np.broadcast_arrays(picks, shares)
        # Draws from a wide prior would otherwise squeeze the data out of sight.
        low, high = np.nanmin(picks[0]), np.nanmax(picks[0])
        ax.set_xlim(max(np.nanmin(picks), 2 * low - high), min(np.nanmax(picks), 2 * high - low))
    replicates = ax.plot(across[1:].T, up[1:].T, color=COLOURS[0], linewidth=0.7, alpha=0.3)
    (observed,) = ax.plot(across[0], up[0], color="black", linewidth=1.3)
    source = "prior" if posterior._sampler.method == "prior" else "posterior"
    drawing.legend(ax, [(observed, "observed"), (replicates[0], f"from the {source}")], "lower right")
    return ax


def _chosen(posterior: Posterior, names: Sequence[str] | None) -> pd.DataFrame:
    draws = expect(posterior, Posterior, "This plot needs a posterior from jg.sample").draws
    names = list(several(names or list(posterior.priors)[:MOST]))
    for name in names:
        check_known(name, list(draws), f"There is no parameter {name!r}.")
    return draws[names]


def _panels(figure: FigureBase | None, draws: pd.DataFrame) -> np.ndarray:
    grid = drawing.wrapped(figure, len(draws.columns), _COLUMNS, (3.2, 1.4))
    for ax in grid:
        ax.tick_params(labelsize="small")
    return grid
