"""Checks of the fits, numbers and tables that the analyses take."""

import numpy as np
import pandas as pd

from jaxgrowth.data.components import one_component
from jaxgrowth.errors import DataError, ModelError, warn
from jaxgrowth.formula.specification import Role
from jaxgrowth.io.columns import as_numbers, refuse
from jaxgrowth.io.frames import as_table
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.result import Result, trusted

CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54}
GRAMS = {"mg": 1e-3, "g": 1.0, "kg": 1e3, "lb": 453.59237}


def fit_of(fit: Result, *roles: Role) -> Estimates:
    """The estimates of a usable fit that describes one of the `roles`."""
    found = trusted(fit)
    if not any(map((spec := found.prepared.spec).describes, roles)):
        raise ModelError(f"A fit of {' or '.join(roles)} is needed here, not one of {spec.curve.name}.")
    return found


def numeric(table: pd.DataFrame) -> pd.DataFrame:
    """A table of floats, each finite or missing."""
    table = as_table(table)
    if table.empty:
        raise DataError("The table has no rows." if len(table.columns) else "The table has no columns.")
    if table.columns.has_duplicates:
        raise DataError(f"More than one column is named {table.columns[table.columns.duplicated()][0]!r}.")
    columns = [as_numbers(column, " Leave out columns of labels.") for _, column in table.items()]
    for (_, column), values in zip(table.items(), columns, strict=True):
        refuse(column, np.isinf(values), "a finite number is needed.")
    return pd.DataFrame(np.transpose(columns), index=table.index, columns=table.columns)


def by_year(table: pd.DataFrame) -> pd.DataFrame:
    """`numeric`, indexed by the column named year, in any letter case, if there is one."""
    table = as_table(table)
    named = [name for name in table.columns if str(name).casefold() == "year"]
    if len(named) > 1:
        raise DataError("More than one column is named year.")
    if not named and isinstance(table.index, pd.RangeIndex) and table.index.start == 0:
        raise DataError("The table needs a column named year, or the years as its index.")
    column = table[named[0]] if named else pd.Series(table.index.to_numpy(), name="year")
    years = as_numbers(column)
    refuse(column, ~np.isfinite(years), "every row needs a year.")
    refuse(column, column.duplicated().to_numpy(), "that year has another row. Give one row per year.")
    index = pd.Index(years.astype(int) if np.all(years % 1 == 0) else years, name="year")
    return numeric(table.drop(columns=named).set_axis(index))


def effects_of(fit: Result, grouping: str, parameter: str | None) -> pd.Series:
    """One variance component's estimates by level, without the levels that are pinned or have no fish."""
    found = trusted(fit)
    i = one_component(found.prepared.components, grouping, parameter)
    component, effects = found.prepared.components[i], found.effects[found.prepared.levels[i]]
    index = pd.Index(component.levels, name=grouping)
    return pd.Series(effects, index, name=component.name)[component.informed]


def check_units(*fits: Estimates) -> None:
    """Check that the fits' lengths are of one order of size. A growth fit must come first."""
    largest = []
    for prepared in (fit.prepared for fit in fits):
        spec = prepared.spec
        if prepared is fits[0].prepared and spec.describes("growth"):
            largest.append((spec.response, np.quantile(prepared.frame.response, 0.99)))
        elif not spec.of_age:
            name = spec.inputs[0].columns[0]
            largest.append((name, np.quantile(prepared.frame.numbers[name], 0.99)))
    for name, size in largest[1:]:
        if not 0.5 < size / largest[0][1] < 2:
            both = f"The largest of {name} and {largest[0][0]} differ greatly."
            if not 0.2 < size / largest[0][1] < 5:
                raise ModelError(f"{both} They seem to be in different units: fit all in one.")
            warn(f"{both} Check that they are in the same unit.")
