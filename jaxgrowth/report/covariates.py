"""What one covariate does to size, with the others at their means."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxgrowth.errors import ModelError, listing, suggest
from jaxgrowth.io.frames import At, as_one_row
from jaxgrowth.io.names import among
from jaxgrowth.model.new_rows import read_new_rows
from jaxgrowth.report import drawing, lives
from jaxgrowth.report.drawing import COLOURS
from jaxgrowth.report.lines import input_column, lines
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predict import bands
from jaxgrowth.results.result import Result, trusted

_POINTS = 41


def covariate_effect(
    fit: Result,
    covariate: str,
    *,
    age: float | None = None,
    growth: Result | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """The curve and its 95% band against `covariate`, within two SDs of its mean and within its range.

    Other covariates are at their means, factors at their commonest level and random effects at zero.

    Args:
        covariate: a numeric column of the fish or, for `cohort_growth`, of the environment. A condition
            is then held at each value throughout life.
        age: for a growth fit, the exact age at which to show the length; 1 by default for `cohort_growth`.
        growth: for a fit of weight or maturity at length, the fit whose length at `age` to use, as exact.
        at: other columns to hold at given values, such as `{"age_class": "0"}`.
    """
    found = trusted(fit)
    prepared, column = found.prepared, input_column(found.prepared)
    conditions = prepared.history.quantities() if prepared.history else {}
    choices = {
        name: v for name, v in prepared.frame.numbers.items() if name not in prepared.spec.input_columns
    } | conditions
    if (covariate := among(choices, covariate)) not in choices:
        hint = suggest(str(covariate), choices) if choices else "It has none."
        raise ModelError(f"{covariate!r} is not a numeric covariate of this fit. {hint}")
    held, given = _typical(found), as_one_row(at)
    if unknown := given.keys() - held.keys() - conditions.keys():
        raise ModelError(f"at= names {listing(sorted(unknown))}, which the model does not use.")
    age = 1.0 if age is None and (prepared.history or growth is not None) else age
    if age is not None:
        if not (isinstance(age, int | float | np.number) and 0 < age < 1000):
            raise ModelError(f"age must be a number above 0, not {age!r}.")
        if (growth is None) != (prepared.spec.curve.inputs[0] == "age"):
            raise ModelError(
                "Give growth= with a fit to lengths, and only with one, to say what length an age has."
            )
        given[column] = age if growth is None else _size(trusted(growth), {}, age)["estimate"].item()

    values = choices[covariate]
    fish = None if covariate in conditions else prepared.frame.fish
    reach = np.average(values, weights=fish) + 2 * np.sqrt(np.cov(values, aweights=fish)) * np.array([-1, 1])
    grid = np.linspace(max(reach[0], values.min()), min(reach[1], values.max()), _POINTS)
    band = pd.concat(
        [_size(found, given | {covariate: value}, age if growth is None else None) for value in grid]
    )
    where = f"age {age:g}" if age is not None else f"{column} {(held | given)[column]:.4g}"
    ax = drawing.axes(ax, covariate, f"{prepared.spec.response} at {where}")
    ax.fill_between(grid, band["lower"], band["upper"], color=COLOURS[0], alpha=0.25, linewidth=0)
    ax.plot(grid, band["estimate"].to_numpy(), color=COLOURS[0])
    return ax


def _typical(found: Estimates) -> dict[str, Any]:
    (line,), _ = lines(found.prepared, [])
    return line.held


def _size(found: Estimates, given: dict[str, Any], age: float | None) -> pd.DataFrame:
    prepared = found.prepared
    held = _typical(found) | given | ({} if age is None else {input_column(prepared): age})
    if prepared.history is None:
        rows = read_new_rows(prepared, pd.DataFrame([held]), prepared.spec.curve.parameters, False)
        return rows.line_up(bands(found, rows, "confidence"))
    assert age is not None
    calm, hatched = lives.steady(
        found, age, {k: v for k, v in given.items() if k in prepared.history.environment.columns}
    )
    return lives.along_life(calm, held, hatched, np.array([float(age)]))
