"""Running a study, here or on a cluster."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxgrowth.errors import warn
from jaxgrowth.io.progress import progress_bar
from jaxgrowth.laplace.devices import Device, check_device, find_devices
from jaxgrowth.model.model import Model
from jaxgrowth.studies.cluster import connected, on_cluster
from jaxgrowth.studies.folder import Folder
from jaxgrowth.studies.plan import Chunk, Plan, chunks
from jaxgrowth.studies.scenario import Scenario
from jaxgrowth.studies.settings import describe
from jaxgrowth.studies.study import Study


def run(
    scenarios: Mapping[str, Scenario],
    models: Mapping[str, Model],
    replicates: int,
    *,
    seed: int = 0,
    folder: str | os.PathLike[str] | None = None,
    client: Any = None,
    chunk: int | None = None,
    device: Device = "auto",
    progress: bool | None = None,
) -> Study:
    """Simulate `replicates` data sets of each scenario, and fit every model to each.

    Args:
        seed: a data set depends only on this, its scenario and its index.
        folder: where to keep each chunk as it finishes. Running the same study there again resumes it, and
            running another is refused.
        client: a Dask `Client`, or the address of its scheduler, to run the chunks on.
        chunk: the replicates in a chunk; by default up to 500, or a million fish.
        device, progress: as for `fit_many`. On a cluster, the device is the workers'.

    Fits that fail are counted in the result, with a `FitWarning`.
    """
    if client is None:
        find_devices(device)
    check_device(device)
    plan = Plan.checked(scenarios, models, replicates, seed)
    sizes = plan.chunk_sizes(chunk)
    with connected(client) as cluster:
        store: Folder | dict[Chunk, pd.DataFrame] = (
            {} if folder is None else Folder.resume(folder, describe(plan), sizes)
        )
        planned = store.chunks if isinstance(store, Folder) else chunks(sizes, plan.replicates)
        left, total = [own for own in planned if own not in store], plan.replicates * len(sizes)
        results = (
            on_cluster(cluster, plan, left, device)
            if cluster
            else ((own, plan.run(own, device)) for own in left)
        )
        done = total - sum(own.stop - own.first for own in left)
        with contextlib.closing(results), progress_bar("Simulating", total, progress, done) as advance:
            for own, table in results:
                store[own] = table
                advance(own.stop - own.first)
    study = Study(store, planned, planned)
    for concern in study.warnings:
        warn(concern)
    return study
