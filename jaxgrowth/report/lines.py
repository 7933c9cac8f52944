"""Which curves to draw for a fit, and their values along its input."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError, check_known, listing
from jaxgrowth.formula.parsing import ParameterFormula
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import combine
from jaxgrowth.io.names import among
from jaxgrowth.model.new_rows import read_new_rows
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.report.drawing import COLOURS
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predict import Interval, bands

By = str | Sequence[str] | None
STEPS = 200


class Line(NamedTuple):
    """The curve of some of the fish: their `rows`, and the value of every column that a prediction needs."""

    label: str
    rows: np.ndarray
    held: dict[str, str | float]
    effects: tuple[str, ...]


def input_column(prepared: Prepared) -> str:
    """The column along which a curve is drawn: the one that its first input follows most closely."""
    rows = prepared.frame

    def closeness(name: str) -> float:
        return abs(np.cov(rows.numbers[name], rows.inputs[0], ddof=0)[0, 1]) / (rows.numbers[name].std() or 1)

    return max(prepared.spec.inputs[0].columns, key=closeness)


def typical_values(prepared: Prepared) -> dict[str, Any]:
    """The mean of each numeric column, and the commonest level of each factor."""
    rows = prepared.frame
    typical: dict = {name: float(np.average(x, weights=rows.fish)) for name, x in rows.numbers.items()}
    for name in _factors(prepared, prepared.spec.fish_formulas):
        typical[name] = rows.labels[name].levels[np.bincount(rows.labels[name].codes, rows.fish).argmax()]
    return typical


def lines(prepared: Prepared, by: By) -> tuple[list[Line], str]:
    """A line for each combination of the columns in `by`, and a note of the covariates that are held."""
    rows, factors = prepared.frame, _factors(prepared, prepared.spec.fish_formulas)
    names, column = _split(prepared, by), input_column(prepared)
    columns = {component.grouping: component.source.columns for component in prepared.components}
    effects = tuple(grouping for grouping, own in columns.items() if set(own) <= set(names))
    applied = {name for grouping in effects for name in columns[grouping]}
    for name in (name for name in names if name not in (*applied, *factors)):
        if name in prepared.spec.observation.columns:
            raise ModelError(f"{name} only has size limits, and no curves of its own.")
        whole = next(grouping for grouping, own in columns.items() if name in own)
        raise ModelError(f"{name} acts only as a part of {whole}, so it has no curves of its own.")
    codes, labels = _combinations(prepared, names)
    if len(labels) > len(COLOURS):
        raise ModelError(
            f"{listing(names)} would make {len(labels):,} curves, and a plot can show {len(COLOURS)}. Use "
            "plots.random_effects, or draw your own from fit.predict."
        )
    typical, found = typical_values(prepared), []
    for i, label in enumerate(labels):
        own = np.flatnonzero(codes == i)
        levels = {name: rows.labels[name].levels[rows.labels[name].codes[own[0]]] for name in names}
        found.append(Line(label, own, typical | levels, effects))
    held = [
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in typical.items()
        if name not in (*names, column)
    ]
    return found, f"at {listing(held)}" if held else ""


def along(found: Estimates, line: Line, x: np.ndarray, interval: Interval = "confidence") -> pd.DataFrame:
    """The prediction for the line's fish at each `x`."""
    prepared = found.prepared
    table = pd.DataFrame(line.held | {input_column(prepared): x})
    rows = read_new_rows(prepared, table, prepared.spec.parameters, line.effects, new_groups=True)
    return rows.line_up(bands(found, rows, interval))


def _factors(prepared: Prepared, formulas: Sequence[ParameterFormula]) -> list[str]:
    """The columns that are factors in those formulas."""
    values = prepared.groups.factors
    labels = (f.label for formula in formulas for f in formula.factors if isinstance(values[f], Labels))
    return list(dict.fromkeys(labels))


def _combinations(prepared: Prepared, names: Sequence[str]) -> Labels:
    own = {name: prepared.frame.labels[name] for name in names}
    columns = [Labels(codes, tuple(f"{name}={x}" for x in levels)) for name, (codes, levels) in own.items()]
    return combine(columns, len(prepared.group), ", ")


def _split(prepared: Prepared, by: By) -> list[str]:
    """The columns asked for, or else as many of the curve's factors as there are colours for."""
    known = prepared.frame.labels
    if by is None:
        names: list[str] = []
        for name in _factors(prepared, prepared.spec.curve_formulas):
            count = len(_combinations(prepared, [*names, name]).levels)
            if name != input_column(prepared) and count <= len(COLOURS):
                names.append(name)
        return names
    listed = by if isinstance(by, list | tuple) else [by] if by in known else str(by).split(":")
    names = [among(known, str(name)) for name in listed]
    for name in names:
        problem = f"by= takes the model's factors and groupings, not {name!r}."
        check_known(name, known, problem, "The model has none.")
    return names
