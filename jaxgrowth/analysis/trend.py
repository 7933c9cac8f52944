"""Straight-line trends over the years."""

import numpy as np
import pandas as pd

from jaxgrowth.analysis.arguments import by_year
from jaxgrowth.results.regression import regress


def trends(table: pd.DataFrame) -> pd.DataFrame:
    """The straight-line trend of each column over the years, which are the index or a column named year.

    Returns a row for each column: the `n` years that have a value, their `mean`, the `slope` per year with
    its `se`, 95% limits `lower` and `upper` and `p_value`, and `r2`. With fewer than three years there is no
    slope. Years are taken to be independent.
    """
    table, columns = by_year(table), ["slope", "se", "lower", "upper", "p_value", "r2"]
    lines = np.full((len(table.columns), len(columns)), np.nan)
    for row, (name, column) in zip(lines, table.items(), strict=True):
        if len(known := column.dropna()) > 2:
            line = regress(known.to_numpy(), known.index.to_numpy(dtype=float)[:, None])
            row[:] = [*line.table(pd.Index([name])).iloc[0], line.r2]
    summary = pd.DataFrame({"n": table.count(), "mean": table.mean()})
    return summary.join(pd.DataFrame(lines, index=table.columns, columns=columns))
