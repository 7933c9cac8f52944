"""Ordinary regressions on a few dozen years."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.analysis.arguments import by_year


class Regression(NamedTuple):
    """The slopes, without the intercept."""

    slopes: np.ndarray
    covariance: np.ndarray
    df: int
    r2: float

    def table(self, index: pd.Index, combinations: np.ndarray | None = None) -> pd.DataFrame:
        """The slopes, or the rows of `combinations` times them, with 95% t intervals and t tests."""
        rows = np.eye(len(self.slopes)) if combinations is None else combinations
        estimate, se = rows @ self.slopes, np.sqrt(np.sum(rows @ self.covariance * rows, axis=1))
        reach = special.stdtrit(self.df, 0.975) * se
        with np.errstate(all="ignore"):
            p_value = 2 * special.stdtr(self.df, -np.abs(estimate / se))
        columns = {"estimate": estimate, "se": se, "lower": estimate - reach, "upper": estimate + reach}
        return pd.DataFrame(columns | {"p_value": p_value}, index=index)


def regress(y: np.ndarray, x: np.ndarray) -> Regression:
    """`x` is [rows, predictors], of full rank beside an intercept, and leaves a degree of freedom."""
    y, x, df = y - y.mean(), x - x.mean(axis=0), len(y) - x.shape[1] - 1
    inverse = np.linalg.pinv(x)
    squares = np.sum((y - x @ (inverse @ y)) ** 2)
    return Regression(inverse @ y, inverse @ inverse.T * squares / df, df, 1 - squares / (y @ y or np.nan))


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
