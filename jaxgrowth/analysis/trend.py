"""Straight-line trends over the years."""

import numpy as np
import pandas as pd

from jaxgrowth.analysis.arguments import by_year
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.results.least_squares import regress


@takes_tables
def trends(table: pd.DataFrame) -> pd.DataFrame:
    """The straight-line trend of each column over the years, which are the index or a column named year.

    Returns a row for each column: the `n` years that have a value, their `mean`, the `slope` per year with
    its `se`, 95% limits `lower` and `upper` and `p_value`, and `r2`. With fewer than three years there is no
    slope. Years are taken to be independent.
    """
    table, lines = by_year(table), {}
    for name, column in table.items():
        known = column.dropna()
        if len(known) > 2:
            line = regress(known.to_numpy(), known.index.to_numpy(dtype=float)[:, None])
            lines[name] = [*line.table(pd.Index([name])).iloc[0], line.r2]
    columns = ["slope", "se", "lower", "upper", "p_value", "r2"]
    rows = [lines.get(name, [np.nan] * len(columns)) for name in table.columns]
    summary = pd.DataFrame({"n": table.count(), "mean": table.mean()})
    return summary.join(pd.DataFrame(rows, index=table.columns, columns=columns))
