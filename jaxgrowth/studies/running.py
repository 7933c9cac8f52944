"""Running a study, here or on a Dask cluster. Results come back, so the workers need no shared disk."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

from jaxgrowth.batch.cluster import connected
from jaxgrowth.batch.machine import Machine
from jaxgrowth.errors import warn
from jaxgrowth.io.progress import progress_bar
from jaxgrowth.laplace.devices import Device
from jaxgrowth.model.model import Model
from jaxgrowth.studies.folder import Folder
from jaxgrowth.studies.plan import Plan, chunks
from jaxgrowth.studies.scenario import Scenario
from jaxgrowth.studies.settings import describe
from jaxgrowth.studies.study import Store, Study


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
    machine = Machine(device).checked(client is None)
    plan = Plan.checked(scenarios, models, replicates, seed)
    sizes = plan.chunk_sizes(chunk)
    with connected(client, machine) as cluster:
        store: Store = {} if folder is None else Folder.resume(folder, describe(plan), sizes)
        planned = store.chunks if isinstance(store, Folder) else chunks(sizes, plan.replicates)
        left, total = [own for own in planned if own not in store], plan.replicates * len(sizes)
        here = ((i, plan.run(own, machine)) for i, own in enumerate(left))
        results = cluster.map(Plan.run, plan, left, plan.curves) if cluster else here
        done = total - sum(own.stop - own.first for own in left)
        with contextlib.closing(results), progress_bar("Simulating", total, progress, done) as advance:
            for i, table in results:
                store[left[i]] = table
                advance(left[i].stop - left[i].first)
    study = Study(store, planned, planned)
    for concern in study.warnings:
        warn(concern)
    return study
