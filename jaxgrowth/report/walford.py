"""The complete Ford-Walford plot of He and Stewart, which shows the first two years of growth as well."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxgrowth.errors import ModelError
from jaxgrowth.inference.result import Fit, trusted
from jaxgrowth.model.survey import Survey
from jaxgrowth.report import drawing
from jaxgrowth.report.drawing import COLOURS, GUIDE
from jaxgrowth.report.lines import By, Line, input_column, lines

_OLDEST = 250


def ford_walford(fit: Fit, *, by: By = None, ax: Axes | None = None) -> Axes:
    """Length at each age against length a year before, for a von Bertalanffy fit to ages in years.

    The line starts at L1 on the vertical axis, rises to (L1, L2) with slope p_y, and then with slope p to
    meet the diagonal at Linf. The points are the mean lengths at successive whole ages, to which other ages
    are rounded. `by` is as for `curve`.
    """
    survey = trusted(fit).survey
    if fault := unsuited(survey):
        raise ModelError(fault)
    (drawn, held), response = lines(survey, by), survey.spec.response
    ax, entries = drawing.axes(ax, f"{response} at age t", f"{response} at age t + 1"), []
    for line, colour in zip(drawn, COLOURS, strict=False):
        forms = fit.forms(pd.DataFrame([line.held]), effects=line.effects)["estimate"]
        L1, G, Linf, p_y, p = (forms[name].item() for name in ("L1", "G", "Linf", "p_y", "p"))
        (path,) = ax.plot([0, L1, Linf], [L1, L1 + G, Linf], color=colour)
        ax.scatter(*_pairs(survey, line), 22, colour, linewidths=0, zorder=3, clip_on=False)
        entries.append((path, line.label or f"L1 {L1:.4g}, p_y {p_y:.3f}, p {p:.3f}, Linf {Linf:.4g}"))
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set_title(drawing.literal(held), loc="right", fontsize="small")
    drawing.legend(ax, entries, "lower right")
    return ax


def unsuited(survey: Survey) -> str | None:
    """Why this fit has no Ford-Walford plot, or None."""
    spec = survey.spec
    if spec.curve.forms is None or not spec.curve.name.startswith(("von_bertalanffy", "somers")):
        return f"A Ford-Walford plot needs a von Bertalanffy fit, not one of {spec.curve.name}."
    if survey.rows.inputs[0].max() > _OLDEST:
        return f"A Ford-Walford plot needs ages in years, and {input_column(survey)} cannot be."
    return None


def _pairs(survey: Survey, line: Line) -> tuple[np.ndarray, np.ndarray]:
    """Mean lengths a year apart. The length before age 1 counts as zero."""
    age, length, fish = (
        v[line.rows] for v in (survey.rows.inputs[0], survey.rows.response, survey.rows.fish)
    )
    ages, bin_of = np.unique(np.floor(age + 0.5), return_inverse=True)
    mean = np.append(0, drawing.means(bin_of, length, fish)[ages > 0])
    successive = np.diff(np.append(0, ages[ages > 0])) == 1
    return mean[:-1][successive], mean[1:][successive]
