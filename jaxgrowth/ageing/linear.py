"""Generalised least squares with a random intercept whose variance is taken as known."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import linalg, special

from jaxgrowth.results.regression import t_table

_RANK = 1e-10


class LinearModel:
    """Generalised least squares with a random intercept for each fish, whose variance is taken as known.

    `owner` is each column's term, and -1 for the intercept. The columns need not be independent.

    `ratio` is the variance between fish over that within them. If it is NaN, so is every result.

    Fish differ in more than their intercepts, so the model's errors can be far too small. Those of a
    jackknife over fish are not, except where few fish inform a coefficient. Each result takes the more
    cautious.
    """

    def __init__(
        self, x: np.ndarray, y: np.ndarray, owner: np.ndarray, fish: np.ndarray | None, ratio: float
    ) -> None:
        table, self._owner = np.column_stack([x, y]), owner
        if fish is not None:
            by_fish = pd.DataFrame(table).groupby(fish)
            means, sizes = by_fish.transform("mean").to_numpy(), by_fish[0].transform("size").to_numpy()
            among = by_fish.ngroups - int(np.sum(np.abs(table - means).max(axis=0)[:-1] < 1e-9))
            table = table - (1 - (1 + sizes * np.nan_to_num(ratio)) ** -0.5)[:, None] * means
        self._norms = np.linalg.norm(table[:, :-1], axis=0) + 1e-300
        rows, root = np.linalg.qr(table / np.append(self._norms, 1))
        self._x, self._y, self._known = root[:, :-1], root[:, -1], not np.isnan(ratio)
        basis = self._basis(owner)
        left, rank = self._y - basis @ (self._y @ basis), basis.shape[1]
        self.complete, self._df = rank == len(owner), len(y) - rank if fish is None else among
        self._covariances = [np.eye(len(left)) * (left @ left / (len(y) - rank) if self._known else np.nan)]
        if fish is not None and self._known:
            self._covariances.append(basis @ jackknife(rows @ basis, rows @ left, fish) @ basis.T)

    def _basis(self, terms: Iterable[int]) -> np.ndarray:
        """An orthonormal basis of the columns of the intercept and those terms."""
        return linalg.orth(self._x[:, np.isin(self._owner, [-1, *terms])], _RANK)

    def test(self, term: int, given: list[int]) -> dict[str, float]:
        """The F test of adding a term to some others."""
        fewer, more = self._basis(given), self._basis([*given, term])
        df = more.shape[1] - fewer.shape[1]
        added = np.linalg.svd(more - fewer @ (fewer.T @ more), full_matrices=False)[0][:, :df]
        z, gain, f = self._y @ added, np.nan, np.nan
        if df and self._known:
            least = 1e-12 * self._covariances[0][0, 0] * np.eye(df)
            gain = z @ z
            f = min(z @ np.linalg.solve(added.T @ own @ added + least, z) for own in self._covariances) / df
        p_value = special.fdtrc(df, self._df, f)
        return {"df": df, "df_error": self._df, "sum_sq": gain, "f": f, "p_value": p_value}

    def estimates(self, index: pd.Index, combinations: np.ndarray) -> pd.DataFrame:
        """A table of linear combinations of the coefficients, NaN where the data do not determine one."""
        weights = combinations.reshape(len(index), -1) / self._norms
        along = weights @ np.linalg.pinv(self._x, rcond=_RANK)
        variance = np.max([np.sum(along @ own * along, axis=1) for own in self._covariances], axis=0)
        determined = np.abs(along @ self._x - weights).sum(axis=1) < 1e-6 * np.abs(weights).sum(axis=1)
        table = t_table(along @ self._y, np.sqrt(variance), self._df, index)
        return table.mul(np.where(determined & self._known, 1, np.nan), axis=0)


def jackknife(basis: np.ndarray, residuals: np.ndarray, fish: np.ndarray) -> np.ndarray:
    """The covariance of the coefficients of an orthonormal `basis`, from leaving out each fish in turn."""
    order = np.argsort(fish, kind="stable")
    _, firsts, sizes = np.unique(fish[order], return_index=True, return_counts=True)
    total = np.zeros((basis.shape[1],) * 2)
    for size in np.unique(sizes):
        own = order[firsts[sizes == size, None] + np.arange(size)]
        leverage = basis[own] @ basis[own].mT
        unfitted = np.linalg.solve((1 + 1e-6) * np.eye(size) - leverage, residuals[own, None])
        moves = (basis[own] * unfitted).sum(axis=1)
        total += moves.T @ moves
    return total
