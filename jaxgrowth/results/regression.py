"""Ordinary least squares, for small tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy


class Regression(NamedTuple):
    """A linear regression's slopes, without the intercept."""

    slopes: np.ndarray
    covariance: np.ndarray
    df: int
    r2: float

    def table(self, index: pd.Index, combinations: np.ndarray | None = None) -> pd.DataFrame:
        """The slopes, or the rows of `combinations` times them, with 95% t intervals and t tests."""
        rows = np.eye(len(self.slopes)) if combinations is None else combinations
        se = np.sqrt(np.sum(rows @ self.covariance * rows, axis=1))
        return t_table(rows @ self.slopes, se, self.df, index)


def regress(y: np.ndarray, x: np.ndarray) -> Regression:
    """`x` is [rows, predictors], of full rank beside an intercept, and leaves a degree of freedom."""
    y, x, df = y - y.mean(), x - x.mean(axis=0), len(y) - x.shape[1] - 1
    inverse = np.linalg.pinv(x)
    squares = np.sum((y - x @ (inverse @ y)) ** 2)
    return Regression(inverse @ y, inverse @ inverse.T * squares / df, df, 1 - squares / (y @ y or np.nan))


def t_table(
    estimate: np.ndarray, se: np.ndarray, df: int, index: pd.Index, confidence: float = 0.95
) -> pd.DataFrame:
    """Estimates with their t intervals, and the t tests of their being zero."""
    reach = scipy.special.stdtrit(df, 0.5 + confidence / 2) * se
    with np.errstate(all="ignore"):
        p_value = 2 * scipy.special.stdtr(df, -np.abs(estimate / se))
    columns = {"estimate": estimate, "se": se, "lower": estimate - reach, "upper": estimate + reach}
    return pd.DataFrame(columns | {"p_value": p_value}, index=index)
