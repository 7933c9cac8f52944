"""Bootstrap intervals, from replicates that are fitted as a batch."""

import collections
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.batch.chunks import gather_outcomes, joined
from jaxgrowth.batch.cluster import connected
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.resampling import Resampler
from jaxgrowth.batch.run import Outcomes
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
    client: Any,
    machine: Machine,
    progress: bool | None,
) -> Bootstrap:
    count, seed = whole_number("replicates", count, 2), whole_number("seed", seed, 0)
    tail = (1 - positive("confidence", confidence, 1)) / 2
    with connected(client, machine) as cluster, progress_bar("Resampling", count, progress) as advance:
        if cluster:
            # Each worker gets the resampler once, and draws the replicates of its own ranges.
            tasks = [(seed, own) for own in _ranges(resampler, count, cluster.chunks_wanted)]
            found = gather_outcomes(cluster.map(_on_worker, resampler, tasks, [resampler.curve]), advance)
        else:
            found = joined([resampler.fit(seed, own, machine, advance) for own in _ranges(resampler, count)])
    statuses, table = list(found.status), pd.DataFrame(found.params[..., 0], columns=list(found.names))
    table = table.reindex(columns=params.index).rename_axis("replicate")
    if failures := describe_failures(collections.Counter(statuses), "replicates"):
        warn(f"{failures} The intervals leave them out, and may be too narrow.")

    usable = table[np.isin(statuses, USABLE)]
    rows = [_summary(usable[name].dropna().to_numpy(), own, tail) for name, own in params.iterrows()]
    summary = pd.DataFrame(rows, params.index, ["se", "lower", "upper", "bias"])
    table.insert(0, "status", statuses)
    return Bootstrap(pd.concat([params["estimate"], summary, usable.count().rename("n")], axis=1), table)


def _ranges(resampler: Resampler, count: int, chunks: int = 1) -> list[range]:
    """The replicates in about that many `chunks`, or in more if their rows would take too much memory."""
    step = max(1, min(_ROWS // resampler.size, -(-count // chunks)))
    return [range(first, min(first + step, count)) for first in range(0, count, step)]


def _on_worker(resampler: Resampler, task: tuple[int, range], machine: Machine) -> Outcomes:
    return resampler.fit(*task, machine, lambda _: None)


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
