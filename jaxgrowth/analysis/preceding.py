"""The conditions that a fish lived through before it was caught."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxgrowth.environment.series import read_environment
from jaxgrowth.errors import positive, several, warn
from jaxgrowth.io.columns import find
from jaxgrowth.io.frames import as_table, takes_tables
from jaxgrowth.io.times import as_years, check_years


@takes_tables
def preceding_means(
    fish: pd.DataFrame,
    environment: pd.DataFrame,
    columns: Sequence[str],
    *,
    date: str = "date",
    years: float = 1,
) -> pd.DataFrame:
    """The mean of each of the environment's `columns` over the `years` up to each fish's `date` of capture.

    The environment is monthly or yearly, as for `cohort_growth`; part of a step counts for that part. The
    result has the index of `fish`, and NaN where the date is missing.
    """
    fish = as_table(fish)
    years, names = positive("years", years), list(several(columns))
    series, end = read_environment(environment, names), as_years(find(fish, date))
    check_years(date, end, fish.index)
    series.require(end - years, end, fish.index, "whose preceding period began before it starts")
    for repair in series.repairs:
        warn(repair)
    edges, means = series.origin + np.arange(series.size + 1) / series.per_year, {}
    for name in names:
        total = np.append(0, np.cumsum(series.table()[name])) / series.per_year
        means[name] = (np.interp(end, edges, total) - np.interp(end - years, edges, total)) / years
    return pd.DataFrame(means, index=fish.index)
