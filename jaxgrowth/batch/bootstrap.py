"""Bootstrap intervals, from replicates that are fitted as a batch."""

import collections
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.resampling import Resampler
from jaxgrowth.batch.run import fit_datasets
from jaxgrowth.errors import positive, warn, whole_number
from jaxgrowth.io.progress import progress_bar
from jaxgrowth.results.verdict import USABLE, describe_failures

_ROWS = 2_000_000  # held at once


class Bootstrap(NamedTuple):
    """The result of `Fit.bootstrap`.

    Attributes:
        params: the fit's `estimate`; the replicates' SD as `se`, percentile limits `lower` and `upper`, and
            `bias`; and `n`, the usable replicates that have the parameter.
        replicates: each one's `status` and estimates, those that failed included.
    """

    params: pd.DataFrame
    replicates: pd.DataFrame

    @property
    def n_failed(self) -> int:
        return int((~self.replicates["status"].isin(USABLE)).sum())


def bootstrap(
    params: pd.DataFrame,
    resampler: Resampler,
    count: int,
    seed: int,
    confidence: float,
    machine: Machine,
    progress: bool | None,
) -> Bootstrap:
    count, seed = whole_number("replicates", count, 2), whole_number("seed", seed, 0)
    tail, step = (1 - positive("confidence", confidence, 1)) / 2, max(1, _ROWS // resampler.size)
    parts, statuses = [], list[str]()
    with progress_bar("Resampling", count, progress) as advance:
        for first in range(0, count, step):
            datasets = resampler.datasets(seed, range(first, min(first + step, count)))
            found = fit_datasets(datasets, machine, advance).as_replicates()
            parts.append(pd.DataFrame(found.params[..., 0], columns=list(found.names)))
            statuses.extend(found.status)
    table = pd.concat(parts, ignore_index=True).reindex(columns=params.index).rename_axis("replicate")
    if failures := describe_failures(collections.Counter(statuses), "replicates"):
        warn(f"{failures} The intervals leave them out, and may be too narrow.")

    usable = table[np.isin(statuses, USABLE)]
    rows = [_summary(usable[name].dropna().to_numpy(), own, tail) for name, own in params.iterrows()]
    summary = pd.DataFrame(rows, params.index, ["se", "lower", "upper", "bias"])
    table.insert(0, "status", statuses)
    return Bootstrap(pd.concat([params["estimate"], summary, usable.count().rename("n")], axis=1), table)


def _summary(values: np.ndarray, fitted: pd.Series, tail: float) -> list[float]:
    if not fitted["se"] > 0:
        # Resampling cannot reach beyond the most extreme fish, so an estimated limit keeps its interval.
        return [fitted["se"], fitted["lower"], fitted["upper"], fitted["se"]]
    if len(values) < 2:
        return [np.nan] * 4
    with np.errstate(invalid="ignore"):
        spread = values.std(ddof=1) if np.isfinite(values).all() else np.inf
        limits = np.quantile(values, [tail, 1 - tail], method="inverted_cdf")
        return [spread, *limits, values.mean() - fitted["estimate"]]
