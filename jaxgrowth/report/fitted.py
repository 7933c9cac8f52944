"""The fitted curve over the data: against its input, or as a Ford-Walford plot."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxgrowth.data.cohort import OLDEST
from jaxgrowth.errors import ModelError, whole_number
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.report import drawing
from jaxgrowth.report.cohorts import all_cohorts
from jaxgrowth.report.drawing import COLOURS, GUIDE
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
    rows, column = found.prepared.frame, input_column(found.prepared)
    ax, drawn = _begin(found.prepared, by, ax, column, found.prepared.spec.response)
    x, colours = rows.numbers[column], np.empty(len(rows.fish), dtype="U7")
    for line, colour in zip(drawn, COLOURS, strict=False):
        colours[line.rows] = colour
    drawing.cloud(ax, x, rows.response, rows.fish, colours if len(drawn) > 1 else None)
    _draw(ax, found, drawn, x, predictions=len(drawn) <= _MOST_PREDICTION_BANDS)
    return _with_limits(ax, found)


def _with_limits(ax: Axes, found: Estimates) -> Axes:
    for name, value in zip(found.prepared.spec.observation.names, found.prepared.observed, strict=True):
        ax.axhline(value, **drawing.GUIDE)
        style: dict = {"size": "x-small", "ha": "right", "va": "bottom"}
        ax.text(1, value, drawing.literal(name), transform=ax.get_yaxis_transform(), **style)
    return ax


def ogive(fit: Result, *, by: By = None, bins: int = 25, ax: Axes | None = None) -> Axes:
    """The ogive with its 95% confidence band, over the share mature in at most `bins` bins.

    A point's size shows its number of fish, and its bar a 95% Wilson interval. `by` is as for `curve`.
    """
    found = trusted(fit)
    if not found.prepared.spec.family.binary:
        name = found.prepared.spec.curve.name
        raise ModelError(f"An ogive needs a fit of maturity, not of {name}. Use plots.curve.")
    whole_number("bins", bins, 1)
    rows, column = found.prepared.frame, input_column(found.prepared)
    (ax, drawn), x = _begin(found.prepared, by, ax, column, "share mature"), rows.numbers[column]
    for (_, own, *_), colour in zip(drawn, COLOURS if len(drawn) > 1 else ["0.25"], strict=False):
        drawing.proportions(ax, x[own], rows.response[own], rows.fish[own], bins, colour)
    _draw(ax, found, drawn, x, predictions=False)
    ax.set_ylim(-0.03, 1.03)
    return ax


def _begin(prepared: Prepared, by: By, ax: Axes | None, x: str, y: str) -> tuple[Axes, list[Line]]:
    """The axes, under a title that says where the covariates are held, and the curves to draw on them."""
    (drawn, held), ax = lines(prepared, by), drawing.axes(ax, x, y)
    ax.set_title(drawing.literal(held), loc="right", fontsize="small")
    return ax, drawn


def _draw(ax: Axes, found: Estimates, drawn: list[Line], x: np.ndarray, predictions: bool) -> None:
    """Each curve runs over the range of its own fish."""
    entries: list[tuple] = []
    keys: dict = {}
    for line, colour in zip(drawn, COLOURS, strict=False):
        grid = np.linspace(x[line.rows].min(), x[line.rows].max(), STEPS)
        if input_column(found.prepared) in found.prepared.frame.labels:
            grid = np.unique(x[line.rows])  # as a factor, it has no values in between
        band = along(found, line, grid)
        shade = drawing.band(ax, grid, band, colour)
        entries.append((*ax.plot(grid, band["estimate"], color=colour, linewidth=1.6), line.label or "fit"))
        keys.setdefault("95% confidence", shade)
        if predictions:
            limits = along(found, line, grid, "prediction")[["lower", "upper"]].to_numpy()
            keys.setdefault("95% prediction", ax.plot(grid, limits, ":", color=colour, linewidth=1.2)[0])
    # Most curves bend down and leave the lower right empty; weight at length bends up.
    where = "upper left" if found.prepared.spec.curve.name in ("allometric", "exponential") else "lower right"
    drawing.legend(ax, [*entries, *((artist, label) for label, artist in keys.items())], where)


def ford_walford(fit: Result, *, by: By = None, ax: Axes | None = None) -> Axes:
    """Length at each age against length a year before, for a von Bertalanffy fit to ages in years.

    The line starts at L1 on the vertical axis, rises to (L1, L2) with slope p_y, and then with slope p to
    meet the diagonal at Linf. The points are the mean lengths of successive age classes.
    This is the complete plot of He and Stewart, which shows the first two years too. `by` is as for `curve`.
    """
    prepared = trusted(fit).prepared
    if fault := why_no_walford(prepared):
        raise ModelError(fault)
    response, entries = prepared.spec.response, []
    ax, drawn = _begin(prepared, by, ax, f"{response} at age t", f"{response} at age t + 1")
    for line, colour in zip(drawn, COLOURS, strict=False):
        forms = fit.forms(pd.DataFrame([line.held]), effects=line.effects)["estimate"]
        L1, G, Linf, p_y, p = (forms[name].item() for name in ("L1", "G", "Linf", "p_y", "p"))
        (path,) = ax.plot([0, L1, Linf], [L1, L1 + G, Linf], color=colour)
        before, after = _successive_lengths(prepared, line.rows)
        ax.scatter(before, after, 22, colour, linewidths=0, zorder=3, clip_on=False)
        entries.append((path, line.label or f"L1 {L1:.4g}, p_y {p_y:.3f}, p {p:.3f}, Linf {Linf:.4g}"))
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set(xlim=(0, None), ylim=(0, None))
    drawing.legend(ax, entries, "lower right")
    return ax


def why_no_walford(prepared: Prepared) -> str | None:
    """Why this fit has no Ford-Walford plot, or None."""
    spec = prepared.spec
    if spec.curve.forms is None or not spec.curve.name.startswith(("von_bertalanffy", "somers")):
        return f"A Ford-Walford plot needs a von Bertalanffy fit, not one of {spec.curve.name}."
    if spec.bent_by:
        return f"A Ford-Walford plot needs parameters that do not change with {spec.bent_by[0]}."
    if prepared.frame.inputs[0].max() > OLDEST or not len(_successive_lengths(prepared, slice(None))[0]):
        column = input_column(prepared)
        return f"A Ford-Walford plot needs successive ages in years, which {column} does not give."
    return None


def _successive_lengths(prepared: Prepared, chosen: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
    """Mean lengths that are about a year apart, from age 1 on. The length before age 1 counts as zero."""
    rows = prepared.frame
    age, length, fish = (values[chosen] for values in (rows.inputs[0], rows.response, rows.fish))
    bin_of = np.unique(np.floor(age), return_inverse=True)[1]
    ages, lengths = (drawing.means(bin_of, values, fish) for values in (age, length))
    ages, lengths = np.append(0, ages[ages >= 1]), np.append(0, lengths[ages >= 1])
    successive = np.abs(np.diff(ages) - 1) < 0.2
    return lengths[:-1][successive], lengths[1:][successive]
