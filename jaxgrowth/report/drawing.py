"""What the plots share: axes, colours, literal text, and clouds of fish."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import FigureBase
from numpy.typing import ArrayLike
from scipy import special

from jaxgrowth.errors import expect, printable

# Okabe and Ito's colours, which colour-blind readers can tell apart, and three more of Paul Tol's.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
COLOURS = (*_OKABE_ITO, "#332288", "#999933", "#882255")
GUIDE: dict = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}
Z = float(special.ndtri(0.975))
MOST_POINTS = 3000
_GREYS = LinearSegmentedColormap.from_list("fish", ["0.88", "0.3"])
_BINS = 90
_LONGEST = 48


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        # Only now, so that a caller with axes of its own needs no pyplot and no screen.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    expect(ax, Axes, "ax= takes one set of matplotlib axes")
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(
    figure: FigureBase | None, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> np.ndarray:
    """A grid of axes on `figure`, or on a new one with panels of that `size` in inches."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(columns * size[0] + 0.6, rows * size[1] + 0.5), layout="constrained")
    expect(figure, FigureBase, "figure= takes a matplotlib figure")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return grid


def wrapped(
    figure: FigureBase | None, count: int, columns: int, size: tuple[float, float], **options: Any
) -> np.ndarray:
    """So many panels as a flat array, in rows of at most `columns`."""
    grid = panels(figure, -(-count // columns), min(columns, count), size, **options).ravel()
    for ax in grid[count:]:
        ax.remove()
    return grid[:count]


def colour(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


def band(ax: Axes, x: ArrayLike, table: pd.DataFrame, colour: str = COLOURS[0], alpha: float = 0.25) -> Any:
    """Shade between the `lower` and `upper` limits of a table."""
    return ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=alpha, linewidth=0)


def literal(text: str) -> str:
    """A name from the data that matplotlib will not typeset as mathematics, nor let crowd out the plot."""
    text = printable(text)
    half = _LONGEST // 2
    return (text if len(text) <= _LONGEST else f"{text[:half]}…{text[-half:]}").replace("$", r"\$")


def legend(ax: Axes, entries: list[tuple], where: str, title: str = "") -> None:
    """Entries are pairs of an artist and its label."""
    if entries:
        handles, labels = zip(*entries, strict=True)
        options: dict = {"loc": where, "fontsize": "small", "title_fontsize": "small", "framealpha": 0.85}
        ax.legend(handles, list(map(literal, labels)), title=title, edgecolor="0.8", **options)


def cloud(
    ax: Axes, x: np.ndarray, y: np.ndarray, fish: np.ndarray, colours: np.ndarray | None = None
) -> None:
    """A point for each row or, where they would hide each other, the number of fish in small bins."""
    if len(x) <= MOST_POINTS:
        size = np.clip(2000 / len(x), 6, 20) * (np.sqrt(fish / np.median(fish)) if np.ptp(fish) else 1)
        alpha = float(np.clip(15 / np.sqrt(len(x)), 0.3, 0.8))
        shades = "0.4" if colours is None else colours
        ax.scatter(x, y, size, shades, alpha=alpha, linewidths=0, rasterized=len(x) > 300)
        return
    counts, across, up = np.histogram2d(x, y, [_edges(x, strips=True), _edges(y, strips=False)], weights=fish)
    scale, occupied = LogNorm(1, max(counts.max(), 10)), np.ma.masked_equal(counts.T, 0)
    mesh = ax.pcolormesh(across, up, occupied, cmap=_GREYS, norm=scale, rasterized=True)
    ax.use_sticky_edges = False
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0.25, 0.02, 0.5)), label="fish", format="%g")
    bar.minorticks_off()


def _edges(values: np.ndarray, strips: bool) -> np.ndarray:
    """Bins that hold as many steps each of a rounded measurement, lest the rounding show as stripes."""
    distinct, counts = np.unique(values, return_counts=True)
    span, least = np.ptp(distinct), np.diff(distinct).min() if len(distinct) > 1 else 1.0
    if strips and span <= 40 * least:
        return (distinct[:, None] + np.array([-0.3, 0.3]) * least).ravel()
    # A sample rounded to centimetres may still have a few fish measured in millimetres.
    order = np.argsort(-counts, kind="stable")
    common = np.sort(distinct[order[: 1 + np.searchsorted(np.cumsum(counts[order]), 0.8 * len(values))]])
    step = min(np.median(np.diff(common)), max(span / 30, least)) if len(common) > 1 else least
    width, origin = step * max(1.0, np.round(span / _BINS / step)), common[0] - step / 2
    first, last = np.floor((distinct[[0, -1]] - origin) / width)
    return origin + width * np.arange(first, last + 2)


def bins(x: np.ndarray, most: int) -> np.ndarray:
    """Each row's bin: one for each value if there are few, or else `most` of equal width."""
    distinct, codes = np.unique(x, return_inverse=True)
    if len(distinct) > most:
        codes = np.minimum((x - distinct[0]) / np.ptp(distinct) * most, most - 1).astype(int)
    return np.unique(codes, return_inverse=True)[1]


def means(bin_of: np.ndarray, values: np.ndarray, fish: np.ndarray) -> np.ndarray:
    return np.bincount(bin_of, values * fish) / np.bincount(bin_of, fish)


def proportions(
    ax: Axes, x: np.ndarray, mature: np.ndarray, fish: np.ndarray, most: int, colour: str
) -> None:
    """The share mature in bins of `x`, with Wilson's 95% interval."""
    bin_of = bins(x, most)
    n, share = np.bincount(bin_of, fish), means(bin_of, mature, fish)
    centre = (n * share + Z**2 / 2) / (n + Z**2)
    reach = Z * np.sqrt(n * share * (1 - share) + Z**2 / 4) / (n + Z**2)
    place = means(bin_of, x, fish)
    ax.vlines(place, centre - reach, centre + reach, colour, linewidth=0.8, alpha=0.5)
    ax.scatter(place, share, 8 + 32 * np.sqrt(n / n.max()), colour, linewidths=0, zorder=3)
