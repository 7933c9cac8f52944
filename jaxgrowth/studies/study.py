"""What a study found."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from jaxgrowth.errors import DataError, printable
from jaxgrowth.io.output import finite
from jaxgrowth.results.verdict import describe_failures
from jaxgrowth.studies.folder import Folder
from jaxgrowth.studies.performance import in_order, summarise
from jaxgrowth.studies.plan import Chunk


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `run` or `load`. With a folder, only `fits` holds all the replicates in memory."""

    _store: Folder | dict[Chunk, pd.DataFrame]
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
        return in_order(table).reset_index(drop=True)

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
        return summarise(self._tables())

    def _tables(self) -> Iterator[pd.DataFrame]:
        return (self._store[chunk] for chunk in self._done)

    @property
    def warnings(self) -> list[str]:
        done, planned = (sum(c.stop - c.first for c in chunks) for chunks in (self._done, self._planned))
        found = [] if self.complete else [f"The study is unfinished: {done:,} of {planned:,} data sets."]
        for (scenario, model), counts in zip(self.statuses.index, self.statuses.to_numpy(), strict=True):
            if failures := describe_failures(
                dict(zip(self.statuses.columns, counts, strict=True)), "replicates"
            ):
                found.append(
                    f"Scenario {scenario!r}, model {model!r}: {failures} Its other measures leave them out."
                )
        return found

    def to_dict(self) -> dict[str, Any]:
        """The object that `jaxgrowth study --json` prints, with None for every number that is not finite."""
        tables = {"statuses": self.statuses, "performance": self.performance}
        return finite(
            {"warnings": self.warnings} | {k: t.reset_index().to_dict("records") for k, t in tables.items()}
        )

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
