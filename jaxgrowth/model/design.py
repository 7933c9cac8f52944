"""Each parameter's fixed-effect columns and random-effect levels, with one row per group of fish."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError
from jaxgrowth.model.cells import distinct
from jaxgrowth.model.columns import Labels
from jaxgrowth.model.formula import ParameterFormula
from jaxgrowth.model.rows import Rows

MAX_COLUMNS = 500


class Design(NamedTuple):
    """A parameter's coefficients by name, and the matrix [groups, coefficients] that they multiply."""

    names: tuple[str, ...]
    matrix: np.ndarray


class RandomTerm(NamedTuple):
    """Random intercepts on a parameter, with each group's index into `levels`."""

    parameter: str
    grouping: str
    levels: tuple[str, ...]
    codes: np.ndarray

    @property
    def sd_name(self) -> str:
        return f"sd({self.parameter}|{self.grouping})"


def random_terms(formula: ParameterFormula, rows: Rows, examples: np.ndarray) -> list[RandomTerm]:
    terms = []
    for names in formula.groupings:
        codes, levels = _combine([rows.groupings[name] for name in names], examples, ":")
        terms.append(RandomTerm(formula.parameter, ":".join(names), levels, codes))
    return terms


def strata(formulas: Iterable[ParameterFormula], rows: Rows, examples: np.ndarray) -> Labels:
    """Each group's combination of the fixed factors in `formulas`, named as in "sex=F, area=3"."""
    columns = {
        factor.label: Labels(values.codes, tuple(f"{factor.label}={level}" for level in values.levels))
        for formula in formulas
        for factor in formula.factors
        if isinstance(values := rows.factors[factor], Labels)
    }
    return _combine(list(columns.values()), examples, ", ")


def _combine(columns: list[Labels], examples: np.ndarray, separator: str) -> Labels:
    columns = [Labels(column.codes[examples], column.levels) for column in columns]
    codes, first = distinct(columns, len(examples))
    return Labels(codes, tuple(separator.join(c.levels[c.codes[i]] for c in columns) for i in first))


def fixed_design(formula: ParameterFormula, rows: Rows, examples: np.ndarray) -> Design:
    """Treatment contrasts against each factor's first level, reduced so that no term repeats another."""
    if not formula.terms:
        return Design((formula.parameter,), np.ones((len(examples), 1)))
    from formulaic import model_matrix

    _check_size(formula, rows)
    # formulaic sees only generated names and level numbers, never text from the user or the data.
    factors = formula.factors
    values = [rows.factors[factor] for factor in factors]
    frame = pd.DataFrame(
        {
            f"f{i}": pd.Categorical(v.codes[examples]) if isinstance(v, Labels) else v[examples]
            for i, v in enumerate(values)
        }
    )
    terms = [":".join(f"f{factors.index(factor)}" for factor in term) for term in formula.terms]
    matrix = model_matrix(
        " + ".join([str(int(formula.intercept)), *terms]), frame, output="numpy", context={}
    )

    def restore(found: re.Match[str]) -> str:
        name, value = factors[int(found[1])].label, values[int(found[1])]
        return f"{name}={value.levels[int(found[2])]}" if isinstance(value, Labels) else name

    names = tuple(
        formula.parameter
        if column == "Intercept"
        else formula.parameter + "[" + re.sub(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", restore, column) + "]"
        for column in matrix.model_spec.column_names
    )
    if len(set(names)) < len(names):
        raise ModelError(f"The formula for {formula.parameter} names one factor both with and without C().")
    return Design(names, np.asarray(matrix, dtype=float))


def _check_size(formula: ParameterFormula, rows: Rows) -> None:
    widths = {
        ":".join(factor.label for factor in term): math.prod(
            len(values.levels) for factor in term if isinstance(values := rows.factors[factor], Labels)
        )
        for term in formula.terms
    }
    if sum(widths.values()) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise ModelError(
            f"The formula for {formula.parameter} has about {sum(widths.values()):,} fixed-effect columns, "
            f"and the limit is {MAX_COLUMNS}. {widest} alone has {widths[widest]:,} levels: make it a random "
            f"effect, (1|{widest})."
        )
