"""The columns of a linear predictor, for the fish of a fit or for new ones."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.data.frame import Covariates
from jaxgrowth.errors import ModelError
from jaxgrowth.formula.algebra import contrasts
from jaxgrowth.formula.expressions import Expression
from jaxgrowth.formula.parsing import Linear, ParameterFormula
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import combine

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
        if isinstance(values, Labels) and level is not None:
            return f"{factor.label}={values.levels[level]}"
        return factor.label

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
    _check_size(parameter, linear, groups)
    counts = {f: len(own.levels) for f in linear.factors if isinstance(own := groups.factors[f], Labels)}
    columns: list[Column] = []
    for block in contrasts([(), *linear.terms] if linear.intercept else linear.terms, counts):
        choices = [
            [(factor, level) for level in (range(reduced, counts[factor]) if factor in counts else [None])]
            for factor, reduced in block.items()
        ]
        # The levels of the first factor change fastest.
        columns += [column[::-1] for column in itertools.product(*choices[::-1])]
    return tuple(columns)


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
