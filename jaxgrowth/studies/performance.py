"""Bias, error, coverage and convergence with their Monte Carlo errors (Morris, White and Crowther 2019).

They come from sums that are added up chunk by chunk, so memory does not grow with the replicates.
"""

from collections.abc import Iterable
from typing import get_args

import numpy as np
import pandas as pd

from jaxgrowth.results.verdict import USABLE, FitStatus

_CELL = ["scenario", "model"]
_KEYS = [*_CELL, "parameter"]


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    """By scenario and model as they first appear, and otherwise as it stands."""
    scenario, model = (pd.factorize(table[name])[0] for name in _CELL)
    return table.iloc[np.lexsort((model, scenario))]


def summarise(chunks: Iterable[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The count of each status, and the measures."""
    counts = sums = truth = None
    for fits in chunks:
        each = fits.drop_duplicates([*_CELL, "replicate"]).set_index(_CELL)["status"]
        counts = _added(counts, pd.DataFrame({status: each == status for status in get_args(FitStatus)}))
        fits = fits.set_index(_KEYS)
        sums, truth = _added(sums, _terms(fits)), pd.concat([truth, fits["truth"]])
        truth = truth[~truth.index.duplicated()]
    assert counts is not None and sums is not None and truth is not None

    cells, n = counts.reindex(sums.droplevel("parameter").index).set_axis(sums.index), sums["n"]
    fitted, usable, known = cells.sum(axis=1), cells[list(USABLE)].sum(axis=1), truth.notna()
    mean, square = sums["error"] / n, sums["error2"] / n
    sd = ((square - mean**2).clip(lower=0) * n / (n - 1)) ** 0.5
    coverage, convergence = (sums["covered"] / sums["intervals"]).where(known), usable / fitted
    table = pd.DataFrame(
        {
            "truth": truth,
            "n": n,
            "failed": fitted - usable,
            "mean": mean + truth.fillna(0),
            "sd": sd,
            "mean_se": (sums["variance"] / sums["errors"]) ** 0.5,
            "bias": mean.where(known),
            "bias_mcse": (sd / n**0.5).where(known),
            "rmse": square.where(known) ** 0.5,
            "rmse_mcse": (
                ((sums["error4"] / n - square**2).clip(lower=0) / (n - 1) / square) ** 0.5 / 2
            ).where(known),
            "coverage": coverage,
            "coverage_mcse": (coverage * (1 - coverage) / sums["intervals"]) ** 0.5,
            "convergence": convergence,
            "convergence_mcse": (convergence * (1 - convergence) / fitted) ** 0.5,
        },
        index=sums.index,
    )
    table = in_order(table.reset_index())
    # With its levels in this order too, pandas takes the index for sorted, and looks it up without a warning.
    codes, levels = zip(*(pd.factorize(table.pop(name)) for name in _KEYS), strict=True)
    return counts, table.set_axis(pd.MultiIndex(levels, codes, names=_KEYS))


def _terms(fits: pd.DataFrame) -> pd.DataFrame:
    used = fits["status"].isin(USABLE) & fits["estimate"].notna()
    error = (fits["estimate"] - fits["truth"].fillna(0)).where(used, 0)
    return pd.DataFrame(
        {
            "n": used,
            "error": error,
            "error2": error**2,
            "error4": error**4,
            "errors": used & fits["se"].notna(),
            "variance": fits["se"].where(used, 0) ** 2,
            "intervals": used & fits["lower"].notna(),
            "covered": used & (fits["lower"] <= fits["truth"]) & (fits["truth"] <= fits["upper"]),
        }
    )


def _added(total: pd.DataFrame | None, terms: pd.DataFrame) -> pd.DataFrame:
    def summed(table: pd.DataFrame) -> pd.DataFrame:
        return table.groupby(level=list(table.index.names), sort=False).sum()

    return summed(pd.concat([total, summed(terms)]))
