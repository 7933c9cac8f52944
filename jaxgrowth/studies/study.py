"""What a study found: each fit, and their bias, error, coverage and convergence."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, printable
from jaxgrowth.io.output import finite
from jaxgrowth.results.verdict import USABLE, FitStatus, describe_failures
from jaxgrowth.studies.folder import Folder
from jaxgrowth.studies.plan import Chunk

Store = Folder | dict[Chunk, pd.DataFrame]  # each finished chunk's fits, on disk or in memory
_CELL = ["scenario", "model"]
_KEYS = [*_CELL, "parameter"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `run` or `load`. With a folder, only `fits` holds all the replicates in memory."""

    _store: Store
    _done: list[Chunk]
    _planned: list[Chunk]

    @property
    def folder(self) -> Path | None:
        return self._store.path if isinstance(self._store, Folder) else None

    @property
    def complete(self) -> bool:
        return len(self._done) == len(self._planned)

    @cached_property
    def fits(self) -> pd.DataFrame:
        """A row for each `scenario`, `model`, `replicate` and `parameter`, failed fits included.

        The other columns are the fit's `status`, `n`, `loglik`, `aic` and `message`, and the parameter's
        `truth`, `estimate`, `se`, `lower` and `upper`.
        """
        table = pd.concat(self._tables(), ignore_index=True)
        return _in_order(table).reset_index(drop=True)

    @property
    def statuses(self) -> pd.DataFrame:
        """The fits of each status, by scenario and model."""
        return self._summaries[0].copy()

    @property
    def performance(self) -> pd.DataFrame:
        """`bias`, `rmse`, `coverage` and `convergence`, by scenario, model and parameter.

        Each has its Monte Carlo error in a column that ends `_mcse`. All but `convergence` are over the `n`
        usable fits, and `failed` counts the others. `mean` and `sd` are of the estimates, and `mean_se` is
        the root mean square of their standard errors.
        """
        return self._summaries[1].copy()

    @cached_property
    def _summaries(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return _summarise(self._tables())

    def _tables(self) -> Iterator[pd.DataFrame]:
        return (self._store[chunk] for chunk in self._done)

    @property
    def warnings(self) -> list[str]:
        done, planned = (sum(c.stop - c.first for c in chunks) for chunks in (self._done, self._planned))
        found = [] if self.complete else [f"The study is unfinished: {done:,} of {planned:,} data sets."]
        for (scenario, model), row in zip(self.statuses.index, self.statuses.to_numpy(), strict=True):
            counts = dict(zip(self.statuses.columns, row, strict=True))
            if failures := describe_failures(counts, "replicates"):
                where = f"Scenario {scenario!r}, model {model!r}"
                found.append(f"{where}: {failures} Its other measures leave them out.")
        return found

    def to_dict(self) -> dict[str, Any]:
        """The object that `jaxgrowth study --json` prints, with None for every number that is not finite."""
        tables = {"statuses": self.statuses, "performance": self.performance}
        records = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        return finite({"warnings": self.warnings} | records)

    def summary(self) -> str:
        """The main measures as text, with Monte Carlo errors in brackets."""
        table = self.performance
        shown = pd.DataFrame({"truth": table["truth"].map("{:.4g}".format)})
        for name, digits in {"bias": ".3g", "rmse": ".3g", "coverage": ".3f", "convergence": ".3f"}.items():
            pairs = zip(table[name], table[f"{name}_mcse"], strict=True)
            shown[name] = [f"{value:{digits}} ({error:.2g})" for value, error in pairs]
        shown = shown.replace(["nan", "nan (nan)"], "").assign(failed=table["failed"])
        return shown.rename(index=printable).to_string()

    def __repr__(self) -> str:
        return self.summary()


def load(folder: str | os.PathLike[str]) -> Study:
    """The study in `folder`, as far as it has run."""
    store = Folder.open(folder)
    if not (done := [chunk for chunk in store.chunks if chunk in store]):
        raise DataError(f"The study in {folder} has no results yet.")
    return Study(store, done, store.chunks)


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """By scenario and model as they first appear, and otherwise as it stands."""
    scenario, model = (pd.factorize(table[name])[0] for name in _CELL)
    return table.iloc[np.lexsort((model, scenario))]


def _summarise(chunks: Iterable[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The count of each status, and the measures with their errors (Morris, White and Crowther 2019).

    They come from sums that are added up chunk by chunk, so memory does not grow with the replicates.
    """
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
    spread_of_squares = (sums["error4"] / n - square**2).clip(lower=0)
    measures = {
        "truth": truth,
        "n": n,
        "failed": fitted - usable,
        "mean": mean + truth.fillna(0),
        "sd": sd,
        "mean_se": (sums["variance"] / sums["errors"]) ** 0.5,
        "bias": mean.where(known),
        "bias_mcse": (sd / n**0.5).where(known),
        "rmse": square.where(known) ** 0.5,
        "rmse_mcse": ((spread_of_squares / (n - 1) / square) ** 0.5 / 2).where(known),
        "coverage": coverage,
        "coverage_mcse": (coverage * (1 - coverage) / sums["intervals"]) ** 0.5,
        "convergence": convergence,
        "convergence_mcse": (convergence * (1 - convergence) / fitted) ** 0.5,
    }
    table = _in_order(pd.DataFrame(measures, index=sums.index).reset_index())
    # With its levels in this order too, pandas takes the index for sorted, and looks it up without a warning.
    codes, levels = zip(*(pd.factorize(table.pop(name)) for name in _KEYS), strict=True)
    return counts, table.set_axis(pd.MultiIndex(levels, codes, names=_KEYS))


def _terms(fits: pd.DataFrame) -> pd.DataFrame:
    used = fits["status"].isin(USABLE) & fits["estimate"].notna()
    error = (fits["estimate"] - fits["truth"].fillna(0)).where(used, 0)
    errors = {"n": used, "error": error, "error2": error**2, "error4": error**4}
    variances = {"errors": used & fits["se"].notna(), "variance": fits["se"].where(used, 0) ** 2}
    covered = (fits["lower"] <= fits["truth"]) & (fits["truth"] <= fits["upper"])
    intervals = {"intervals": used & fits["lower"].notna(), "covered": used & covered}
    return pd.DataFrame(errors | variances | intervals)


def _added(total: pd.DataFrame | None, terms: pd.DataFrame) -> pd.DataFrame:
    def summed(table: pd.DataFrame) -> pd.DataFrame:
        return table.groupby(level=list(table.index.names), sort=False).sum()

    return summed(pd.concat([total, summed(terms)]))
