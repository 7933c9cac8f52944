"""Reading the columns that a curve's inputs are made from, some of which may be dates."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import as_numbers
from jaxgrowth.io.times import SLACK, as_times, as_years, shares_of_year


def read_inputs(spec: Specification, column: Callable[[str], pd.Series]) -> dict[str, np.ndarray]:
    """The columns that the curve's inputs are made from, as numbers."""
    readers: dict[str, Callable[[pd.Series], np.ndarray]] = dict.fromkeys(spec.input_columns, as_numbers)
    for given, quantity in zip(spec.inputs, spec.curve.inputs, strict=True):
        if quantity == "date" and given.bare:
            readers[given.label] = as_years
        elif quantity == "duration" and given.difference:
            readers |= dict.fromkeys(given.columns, as_times)
    if isinstance(spec.birthday, str):
        readers[spec.birthday] = shares_of_year
    return {name: read(column(name)) for name, read in readers.items()}


def hatching(
    spec: Specification, age: np.ndarray, date: np.ndarray, numbers: Mapping[str, np.ndarray]
) -> np.ndarray:
    """When each fish hatched, if the whole years of `age` count the birthdays that it has had since."""
    birthday = numbers[spec.birthday] if isinstance(spec.birthday, str) else spec.birthday or 0.0
    return np.floor(date - birthday + SLACK) - np.floor(age + SLACK) + birthday
