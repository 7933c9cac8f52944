"""The results of a simulation study."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import FigureBase

from jaxgrowth.errors import ModelError, expect, several, suggest
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import GUIDE, Z
from jaxgrowth.studies.study import Study

_MOST = 8
_MEASURES = {"bias": ("bias", 0.0), "rmse": ("RMSE", 0.0), "coverage": ("coverage of 95% intervals", 0.95)}
_MARKERS = "os^Dv"


def study(
    result: Study, parameters: str | Iterable[str] | None = None, *, figure: FigureBase | None = None
) -> np.ndarray:
    """Bias, RMSE and coverage by scenario and model, and last the share of fits that are usable.

    Bars reach 1.96 Monte Carlo errors. The default `parameters` are the first eight that have a truth.
    """
    table = expect(result, Study, "Expected the result of jg.studies.run").performance.reset_index()
    known = list(dict.fromkeys(table["parameter"][table["truth"].notna()]))
    names = known[:_MOST] if parameters is None else list(several(parameters))
    for name in (name for name in names if name not in known):
        raise ModelError(f"The study has no true value of {name!r}. {suggest(name, known)}")
    scenarios, models = (list(dict.fromkeys(table[key])) for key in ("scenario", "model"))
    width = max(2.4, 0.2 * len(scenarios) * len(models))
    grid = drawing.panels(figure, len(_MEASURES), len(names) + 1, (width, 2.1))
    labels = list(map(drawing.literal, scenarios))
    slanted = {"rotation": 30, "ha": "right"} if len(labels) * max(map(len, labels)) > 24 else {}

    def draw(row: int, column: int, chosen: np.ndarray, measure: str, guide: float) -> list[tuple]:
        ax, entries = grid[row, column], []
        ax.axhline(guide, **GUIDE)
        for i, model in enumerate(models):
            own = table[chosen & (table["model"] == model)]
            x = own["scenario"].map(scenarios.index).to_numpy(float) + 0.6 * ((i + 0.5) / len(models) - 0.5)
            style = {"fmt": _MARKERS[i % len(_MARKERS)], "color": drawing.colour(i), "markersize": 4}
            values, errors = (own[name].where(np.isfinite) for name in (measure, f"{measure}_mcse"))
            entries.append((ax.errorbar(x, values, Z * errors, linewidth=1, **style), model))
        ax.set_xlim(-0.5, len(scenarios) - 0.5)
        ax.set_xticks(range(len(scenarios)), labels, **slanted)
        ax.tick_params(labelbottom=row == len(_MEASURES) - 1, labelsize="small")
        return entries

    for column, name in enumerate(names):
        grid[0, column].set_title(drawing.literal(name))
        for row, (measure, (label, guide)) in enumerate(_MEASURES.items()):
            draw(row, column, (table["parameter"] == name).to_numpy(), measure, guide)
            grid[row, 0].set_ylabel(label)
    entries = draw(2, -1, ~table.duplicated(["scenario", "model"]).to_numpy(), "convergence", 1)
    grid[2, -1].set_ylabel("share of fits usable")
    grid[2, -1].set_ylim(min(0.9, table["convergence"].min() - 0.1), 1.01)
    for ax in grid[:2, -1]:
        ax.set_axis_off()
    drawing.legend(grid[0, -1], entries, "upper left", "model")
    return grid
