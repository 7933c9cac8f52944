"""The columns of a linear predictor, for the fish of a fit or for new ones."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.data.frame import Covariates
from jaxgrowth.errors import ModelError
from jaxgrowth.formula.expressions import Expression
from jaxgrowth.formula.parsing import Linear, ParameterFormula
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import distinct

MAX_COLUMNS = 500

# A product of covariates and, where a level's number is given, of indicators. An intercept is the empty one.
Column = tuple[tuple[Expression, int | None], ...]


class Design(NamedTuple):
    """Coefficients by name, their columns, and those columns' values [groups, coefficients]."""

    names: tuple[str, ...]
    columns: tuple[Column, ...]
    matrix: np.ndarray


def design(parameter: str, linear: Linear, groups: Covariates) -> Design:
    """Treatment contrasts against each factor's first level, reduced so that no term repeats another."""
    columns = _columns(parameter, linear, groups) if linear.terms else ((),)

    def part(factor: Expression, level: int | None) -> str:
        values = groups.factors[factor]
        return (
            f"{factor.label}={values.levels[level]}"
            if isinstance(values, Labels) and level is not None
            else factor.label
        )

    names = tuple(
        f"{parameter}[{':'.join(part(*p) for p in column)}]" if column else parameter for column in columns
    )
    if len(set(names)) < len(names):
        raise ModelError(f"The formula for {parameter} names one factor both with and without C().")
    return Design(names, columns, design_matrix(columns, groups))


def design_matrix(columns: Sequence[Column], covariates: Covariates) -> np.ndarray:
    matrix = np.ones((len(columns), covariates.size))
    for product, column in zip(matrix, columns, strict=True):
        for factor, level in column:
            values = covariates.factors[factor]
            product *= values.codes == level if isinstance(values, Labels) else values
    return matrix.T


def _columns(parameter: str, linear: Linear, groups: Covariates) -> tuple[Column, ...]:
    from formulaic import model_matrix

    _check_size(parameter, linear, groups)
    # formulaic sees only generated names and level numbers, never text from the user or the data.
    factors = linear.factors
    frame = pd.DataFrame(
        {
            f"f{i}": pd.Categorical([0], range(len(values.levels))) if isinstance(values, Labels) else [0.0]
            for i, values in enumerate(groups.factors[factor] for factor in factors)
        }
    )
    terms = [":".join(f"f{factors.index(factor)}" for factor in term) for term in linear.terms]
    matrix = model_matrix(" + ".join([str(int(linear.intercept)), *terms]), frame, output="numpy", context={})
    return tuple(
        tuple(
            (factors[int(i)], int(level) if level else None)
            for i, level in re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name)
        )
        for name in matrix.model_spec.column_names
    )


def _check_size(parameter: str, linear: Linear, groups: Covariates) -> None:
    widths = {
        ":".join(factor.label for factor in term): math.prod(
            len(values.levels) for factor in term if isinstance(values := groups.factors[factor], Labels)
        )
        for term in linear.terms
    }
    if sum(widths.values()) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise ModelError(
            f"The formula for {parameter} has about {sum(widths.values()):,} fixed-effect columns, "
            f"and the limit is {MAX_COLUMNS}. {widest} alone has {widths[widest]:,} levels: make it a random "
            f"effect, (1|{widest})."
        )


def strata(formulas: Iterable[ParameterFormula], covariates: Covariates) -> Labels:
    """Each row's combination of the fixed factors in `formulas`, named as in "sex=F, area=3"."""
    columns = {
        factor.label: Labels(values.codes, tuple(f"{factor.label}={level}" for level in values.levels))
        for formula in formulas
        for factor in formula.fixed.factors
        if isinstance(values := covariates.factors[factor], Labels)
    }
    return combine(list(columns.values()), covariates.size, ", ")


def combine(columns: Sequence[Labels], size: int, separator: str) -> Labels:
    """The combinations of levels that occur."""
    codes, first = distinct(columns, size)
    parts = [np.array(column.levels, dtype=object)[column.codes[first]] for column in columns]
    return Labels(
        codes, tuple(map(separator.join, zip(*parts, strict=True))) if parts else ("",) * len(first)
    )
