"""A fit as one HTML page that needs no other file and runs no script."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

import jaxgrowth
from jaxgrowth.bayes.posterior import Posterior
from jaxgrowth.errors import printable
from jaxgrowth.io.output import write_whole
from jaxgrowth.report import chains, plots
from jaxgrowth.report.cohorts import cohort_of
from jaxgrowth.report.fitted import why_no_walford
from jaxgrowth.results import summary
from jaxgrowth.results.result import Result, checked_fit

_MOST_OUTLIERS = 50
# Text stays text, so that the browser supplies any script's glyphs. The salt makes the page reproducible.
_STYLE: list = ["default", {"svg.fonttype": "none", "svg.hashsalt": "jaxgrowth"}]


def write_report(fit: Result, path: str | os.PathLike[str]) -> None:
    """Write the summary, warnings, plots and outliers as one self-contained HTML page.

    A fit that cannot be trusted gets a page that says why. A failure leaves any old file whole.
    """
    checked_fit(fit)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxgrowth.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    outliers, effects = (_outliers(fit), summary.effects_table(fit)) if fit.usable else ([], [])
    page = templates.get_template("page.html").render(
        fit=fit,
        summary=summary.as_html(fit, warnings=False),
        pictures=[_picture(*plot) for plot in _plots(fit)],
        n_outliers=len(outliers[1:]),
        most_outliers=_MOST_OUTLIERS,
        outliers=summary.html_table(outliers[: 1 + _MOST_OUTLIERS]) if outliers[1:] else "",
        effects=summary.html_table(effects) if effects[1:] else "",
        version=jaxgrowth.__version__,
    )
    write_whole(path, page.encode())


def _plots(fit: Result) -> Iterator[tuple]:
    """Captions and plots, with the height in inches of those that have several panels."""
    if fit.usable:
        yield from _plots_of_fit(fit)
    if isinstance(fit, Posterior) and fit.params["estimate"].notna().all():
        height = 0.4 + 1.4 * -(-min(len(fit.priors), chains.MOST) // 3)
        if fit.usable:
            yield "The fish, and replicates of them from the draws.", partial(plots.predictive, fit)
            yield "The draws, with medians and 50% and 95% intervals.", partial(plots.intervals, fit), height
        yield "The chains. They should overlap, with no trends.", partial(plots.trace, fit), height


def _plots_of_fit(fit: Result) -> Iterator[tuple]:
    prepared = fit._estimates.prepared
    population = ", with random effects at zero" if prepared.components and not prepared.history else ""
    data = "the share mature in bins" if prepared.spec.family.binary else "the fish"
    yield f"The fitted curve{population}, over {data}.", partial(plots.curve, fit)
    yield "Observed against predicted.", partial(plots.observed_predicted, fit)
    caption = "Residuals. If the model is right, they form a level band about zero."
    yield caption, partial(plots.residuals, fit)
    caption = "Residuals against the normal distribution that they should follow."
    yield caption, partial(plots.residuals, fit, "normal")
    if not why_no_walford(prepared):
        yield "The complete Ford-Walford plot, with mean lengths at age.", partial(plots.ford_walford, fit)
    for component in prepared.components:
        caption = f"Effects of {component.grouping} on {component.name}, with 95% intervals."
        yield caption, partial(plots.random_effects, fit, component.grouping, component.name)
    if prepared.history:
        for name in prepared.history.quantities():
            caption = f"Length at age 1 if {name} were steady, with the rest at their means."
            yield caption, partial(plots.covariate_effect, fit, name)
        height = 0.6 + 1.8 * -(-len(set(cohort_of(prepared))) // 4)
        caption = "Each cohort, with 95% bands for its curve and for single fish."
        yield caption, partial(plots.trajectories, fit), height


def _picture(caption: str, draw: Callable[..., object], height: float | None = None) -> dict[str, Any]:
    content = io.BytesIO()
    with matplotlib.style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        figure = Figure((11.4, height) if height else (5.6, 3.9), layout="constrained")
        draw(**{"figure": figure} if height else {"ax": figure.add_subplot()})
        figure.savefig(content, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return {"caption": caption, "svg": base64.b64encode(content.getvalue()).decode(), "wide": bool(height)}


def _outliers(fit: Result) -> summary.Table:
    """The table of outliers, with the most extreme first."""
    frame, spec = fit._estimates.prepared.frame, fit._estimates.prepared.spec
    table = fit.residuals().iloc[frame.kept]
    inputs = {name: frame.numbers[name] for given in spec.inputs for name in given.columns}
    values = np.column_stack([*inputs.values(), table[["observed", "fitted", "quantile"]]])
    flagged = sorted(np.flatnonzero(table["outlier"]).tolist(), key=lambda i: -abs(values[i, -1]))
    rows = ([str(table.index[i]), *(f"{value:.5g}" for value in values[i])] for i in flagged)
    return [["Row", *inputs, "observed", "fitted", "quantile residual"], *rows]
