"""Deriving `cohort` for a table that has no such column."""

import numpy as np
import pandas as pd

from jaxgrowth.data.inputs import hatching, read_inputs
from jaxgrowth.errors import DataError, suggest
from jaxgrowth.formula.expressions import Expression, Names
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import as_numbers, find, refuse
from jaxgrowth.io.names import spellings
from jaxgrowth.io.times import SLACK

# Older than any fish but the Greenland shark: such ages are in days.
OLDEST = 250


def derive_cohort(spec: Specification, table: pd.DataFrame) -> tuple[pd.Series, tuple[str, ...], str]:
    """Year minus whole years of age; the columns that it comes from; and a note that says so."""
    if spec.curve.timed:
        numbers = read_inputs(spec, lambda name: find(table, name))
        ages, dates = (given.evaluate(numbers, np.ones(len(table)), {}) for given in spec.inputs)
        year = np.floor(hatching(spec, ages, dates, numbers) + SLACK)
        hatched = pd.Series(year, table.index, name="cohort")
        return hatched, spec.input_columns, "cohort is derived as the year of hatching."
    years, age = spellings(table, "year"), _age(spec, table)
    if len(years) != 1 or age is None:
        raise DataError(
            "The table has no column 'cohort', and deriving one needs exactly one column named 'year' and an "
            f"age. {suggest('cohort' if len(years) == 1 else 'year', table.columns)}"
        )
    numbers = {name: as_numbers(find(table, name)) for name in age.columns}
    ages = age.evaluate(numbers, np.ones(len(table)), {})
    shown = pd.Series(ages, index=table.index, name=age.label)
    refuse(shown, ages < 0, "an age cannot be negative. If that is a code for missing, leave it empty.")
    refuse(shown, ages > OLDEST, "deriving 'cohort' needs ages in years. Add a cohort column to the table.")
    cohort = pd.Series(as_numbers(find(table, years[0])) - np.floor(ages), index=table.index, name="cohort")
    note = f"cohort is derived as {years[0]} minus the whole years of {age.label}."
    return cohort, (years[0], *age.columns), note


def _age(spec: Specification, table: pd.DataFrame) -> Expression | None:
    """The curve's own age, or else the one column named for it."""
    if "age" in spec.curve.inputs:
        return spec.inputs[spec.curve.inputs.index("age")]
    columns = spellings(table, "age") or spellings(table, "age_years")
    names = Names()
    return names.expression(names.mask(f"`{columns[0]}`")) if len(columns) == 1 else None
