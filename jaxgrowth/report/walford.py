"""The complete Ford-Walford plot of He and Stewart, which shows the first two years of growth as well."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxgrowth.data.cohort import OLDEST
from jaxgrowth.errors import ModelError
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import COLOURS, GUIDE
from jaxgrowth.report.lines import By, input_column, lines
from jaxgrowth.results.result import Result, trusted


def ford_walford(fit: Result, *, by: By = None, ax: Axes | None = None) -> Axes:
    """Length at each age against length a year before, for a von Bertalanffy fit to ages in years.

    The line starts at L1 on the vertical axis, rises to (L1, L2) with slope p_y, and then with slope p to
    meet the diagonal at Linf. The points are the mean lengths of successive age classes.
    `by` is as for `curve`.
    """
    prepared = trusted(fit).prepared
    if fault := unsuited(prepared):
        raise ModelError(fault)
    (drawn, held), response = lines(prepared, by), prepared.spec.response
    ax, entries = drawing.axes(ax, f"{response} at age t", f"{response} at age t + 1"), []
    for line, colour in zip(drawn, COLOURS, strict=False):
        forms = fit.forms(pd.DataFrame([line.held]), effects=line.effects)["estimate"]
        L1, G, Linf, p_y, p = (forms[name].item() for name in ("L1", "G", "Linf", "p_y", "p"))
        (path,) = ax.plot([0, L1, Linf], [L1, L1 + G, Linf], color=colour)
        ax.scatter(*_pairs(prepared, line.rows), 22, colour, linewidths=0, zorder=3, clip_on=False)
        entries.append((path, line.label or f"L1 {L1:.4g}, p_y {p_y:.3f}, p {p:.3f}, Linf {Linf:.4g}"))
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set_title(drawing.literal(held), loc="right", fontsize="small")
    drawing.legend(ax, entries, "lower right")
    return ax


def unsuited(prepared: Prepared) -> str | None:
    """Why this fit has no Ford-Walford plot, or None."""
    spec = prepared.spec
    if spec.curve.forms is None or not spec.curve.name.startswith(("von_bertalanffy", "somers")):
        return f"A Ford-Walford plot needs a von Bertalanffy fit, not one of {spec.curve.name}."
    if spec.bent_by:
        return f"A Ford-Walford plot needs parameters that do not change with {spec.bent_by[0]}."
    if prepared.frame.inputs[0].max() > OLDEST or not len(_pairs(prepared, slice(None))[0]):
        column = input_column(prepared)
        return f"A Ford-Walford plot needs successive ages in years, which {column} does not give."
    return None


def _pairs(prepared: Prepared, chosen: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
    """Mean lengths that are about a year apart, from age 1 on. The length before age 1 counts as zero."""
    rows = prepared.frame
    age, length, fish = (values[chosen] for values in (rows.inputs[0], rows.response, rows.fish))
    bin_of = np.unique(np.floor(age), return_inverse=True)[1]
    ages, lengths = (drawing.means(bin_of, values, fish) for values in (age, length))
    ages, lengths = np.append(0, ages[ages >= 1]), np.append(0, lengths[ages >= 1])
    successive = np.abs(np.diff(ages) - 1) < 0.2
    return lengths[:-1][successive], lengths[1:][successive]
