"""An environment as the formulas of K and the increment read it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.data.frame import Covariates, checked
from jaxgrowth.environment.series import Environment, read_environment
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.formula.expressions import Expression, Moments
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels, as_labels, known_levels


class History(NamedTuple):
    """`covariates` are by step, and standardised by `scales`. A hinge holds what is inside it."""

    environment: Environment
    covariates: Covariates
    scales: dict[Expression, tuple[float, float]]
    moments: Moments

    def bent(self, hinge: float | None) -> Covariates:
        """The covariates with every hinge at that threshold, or with None as 1."""
        factors = dict(self.covariates.factors)
        for factor in (factor for factor in self.scales if factor.hinge):
            inside = np.asarray(factors[factor])
            factors[factor] = np.ones_like(inside) if hinge is None else np.maximum(inside - hinge, 0)
        return self.covariates._replace(factors=factors)

    def quantities(self) -> dict[str, np.ndarray]:
        """The environment's columns that are neither factors nor groupings."""
        labels = {f.label for f in self.covariates.factors if f.categorical} | set(self.covariates.groupings)
        return {name: values for name, values in self.environment.columns.items() if name not in labels}

    def notes(self, spec: Specification) -> list[str]:
        series = self.environment
        scales = {factor.inside: f"{mean:.5g} and {sd:.5g}" for factor, (mean, sd) in self.scales.items()}
        listed = "; ".join(f"{name}, {numbers}" for name, numbers in scales.items())
        assumed = "Fish are taken to hatch on 1 January. Set birthday= if they do not."
        return [
            *([assumed] if spec.birthday is None else []),
            f"Growth takes {'monthly' if series.per_year > 1 else 'yearly'} steps, from "
            f"{series.period(series.first, series.first + series.size - 1)}."
            + (f" Covariates are standardised by their means and SDs: {listed}." if scales else ""),
        ]


def environment_for(spec: Specification, table: object) -> Environment | None:
    if not spec.curve.timed:
        if table is not None:
            raise ModelError(
                f"environment= is for cohort_growth, not {spec.curve.name}. For the conditions before "
                "capture, see jg.analysis.preceding_means."
            )
        return None
    if table is None:
        raise ModelError("cohort_growth needs environment=, a table with a row for each month or year.")
    formulas = spec.timed_formulas
    factors = [factor for formula in formulas for factor in formula.factors]
    groupings = [name for formula in formulas for term in formula.random for name in term.columns]
    names = dict.fromkeys([*(name for factor in factors for name in factor.columns), *groupings])
    return read_environment(table, names, [*groupings, *(f.label for f in factors if f.categorical)])


def read_history(spec: Specification, environment: Environment, fitted: History | None = None) -> History:
    """With `fitted`, in the standard units and the levels of that history."""
    columns, size = environment.table(), environment.size
    index = pd.Index([environment.name(environment.first + i) for i in range(size)])
    scales, moments = ({}, {}) if fitted is None else (fitted.scales, fitted.moments)
    factors: dict[Expression, np.ndarray | Labels] = {}
    for factor in dict.fromkeys(factor for formula in spec.timed_formulas for factor in formula.factors):
        if factor.categorical:
            column = pd.Series(columns[factor.label], index, name=factor.label)
            known = fitted and fitted.covariates.factors[factor]
            factors[factor] = (
                known_levels(column, known.levels) if isinstance(known, Labels) else as_labels(column)
            )
            continue
        values = checked(factor.inside, factor.evaluate(columns, np.ones(size), moments), index, "any")
        if factor not in scales:
            if np.ptp(values) == 0:
                raise DataError(f"{factor.inside} does not vary in the environment, so it explains nothing.")
            scales[factor] = float(values.mean()), float(values.std(ddof=1))
        factors[factor] = (values - scales[factor][0]) / scales[factor][1]
    names = (name for formula in spec.timed_formulas for term in formula.random for name in term.columns)
    groupings = {name: as_labels(pd.Series(columns[name])) for name in names}
    return History(environment, Covariates(size, factors, groupings), scales, moments)
