"""Growth rates over short spans of time."""

from typing import Literal

import numpy as np
import pandas as pd

from jaxgrowth.ageing import tables
from jaxgrowth.errors import ModelError, one_of, warn
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.times import YEAR, holds_dates


@takes_tables
def growth_rates(
    data: pd.DataFrame,
    *,
    initial: str,
    final: str,
    time: tables.Columns,
    per: Literal["year", "day"] | None = None,
) -> pd.DataFrame:
    """For each row of lengths or weights: the `change`, that as a `percent`, and three rates.

    They are `absolute`, change / time; `relative`, that over the initial size; and `instantaneous`,
    log(final / initial) / time. A row with a missing value or no time elapsed has none, with a `FitWarning`.

    Args:
        time: the column of time elapsed, in any unit; or the two columns of its start and end.
        per: the unit of time between two dates. The default is the year.
    """
    first, second = (tables.numbers(data, name, "size") for name in (initial, final))
    span = tables.elapsed(data, time)
    if per is not None:
        one_of("per", per, ("year", "day"))
        if not holds_dates(tables.column(data, tables.names_of("time", time)[0])):
            raise ModelError("per= is for two columns of dates. Other times keep their own unit.")
        span = np.round(span * YEAR) if per == "day" else span
    span[span == 0], change = np.nan, second - first
    if lacking := np.isnan(change + span).sum():
        warn(f"Rows with a missing value, or no time elapsed, have no rates: {lacking:,}.")
    rates = {
        "absolute": change / span,
        "relative": change / first / span,
        "instantaneous": np.log(second / first) / span,
    }
    return pd.DataFrame({"change": change, "percent": 100 * change / first} | rates, data.index)
