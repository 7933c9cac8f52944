"""Generalised least squares with a random intercept whose variance is taken as known."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.inference.regression import Regression

_RANK = 1e-10


class LinearModel:
    """`owner` is each column's term, and -1 for the intercept. The columns need not be independent.

    `ratio` is the variance between fish over that within them. If it is NaN, so is every result.
    """

    def __init__(
        self, x: np.ndarray, y: np.ndarray, owner: np.ndarray, fish: np.ndarray | None, ratio: float
    ) -> None:
        table, self._owner, self._between = np.column_stack([x, y]), owner, np.zeros(len(owner), dtype=bool)
        units = 0
        if fish is not None:
            by_fish = pd.DataFrame(table).groupby(fish)
            means, sizes = by_fish.transform("mean").to_numpy(), by_fish[0].transform("size").to_numpy()
            self._between, units = np.abs(table - means).max(axis=0)[:-1] < 1e-9, by_fish.ngroups
            table = table - (1 - (1 + sizes * np.nan_to_num(ratio)) ** -0.5)[:, None] * means
        self._norms = np.linalg.norm(table[:, :-1], axis=0) + 1e-300
        root = np.asarray(np.linalg.qr(table / np.append(self._norms, 1), mode="r"))
        self._x, self._y, self._known = root[:, :-1], root[:, -1], not np.isnan(ratio)
        squares, rank = self._left(owner)
        self.complete = rank == len(owner)
        self._variance = squares / (len(y) - rank) if self._known else np.nan
        # What is constant within each fish is tested against the fish, and the rest against their annuli.
        among = units - int(self._between.sum())
        self._df = {True: among, False: len(y) - rank - among}

    def _left(self, terms: Iterable[int]) -> tuple[float, int]:
        """The residual sum of squares and the rank, with the intercept and those terms."""
        x = self._x[:, np.isin(self._owner, [-1, *terms])]
        slopes, _, rank, _ = np.linalg.lstsq(x, self._y, rcond=_RANK)
        return float(np.sum((self._y - x @ slopes) ** 2)), int(rank)

    def test(self, term: int, given: list[int]) -> dict[str, float]:
        """Of adding a term to some others."""
        (before, fewer), (after, more) = self._left(given), self._left([*given, term])
        df, df_error = more - fewer, self._df[bool(self._between[self._owner == term].all())]
        gain = max(before - after, 0) if self._known else np.nan
        f = gain / df / self._variance if df else np.nan
        return {
            "df": df,
            "df_error": df_error,
            "sum_sq": gain,
            "f": f,
            "p_value": special.fdtrc(df, df_error, f),
        }

    def estimates(self, index: pd.Index, combinations: np.ndarray) -> pd.DataFrame:
        """Of combinations of the coefficients; NaN for those that the data do not determine."""
        inverse, weights = (
            np.linalg.pinv(self._x, rcond=_RANK),
            combinations.reshape(len(index), -1) / self._norms,
        )
        df = self._df[bool(self._between[1:].any())]
        line = Regression(inverse @ self._y, inverse @ inverse.T * self._variance, df, np.nan)
        determined = np.abs(weights @ inverse @ self._x - weights).sum(axis=1) < 1e-6 * np.abs(weights).sum(
            axis=1
        )
        return line.table(index, weights).mul(np.where(determined & self._known, 1, np.nan), axis=0)
