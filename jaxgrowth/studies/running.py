"""Running a study, here or on a Dask cluster. Results come back, so the workers need no shared disk."""

import contextlib
import functools
import os
import pickle
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxgrowth.errors import ModelError, warn
from jaxgrowth.io.progress import progress_bar
from jaxgrowth.laplace.devices import Device, check_device, find_devices
from jaxgrowth.model.model import Model
from jaxgrowth.studies.folder import Folder
from jaxgrowth.studies.plan import Chunk, Plan, chunks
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
    if client is None:
        find_devices(device)
    check_device(device)
    plan = Plan.checked(scenarios, models, replicates, seed)
    sizes = plan.chunk_sizes(chunk)
    with _connected(client) as cluster:
        store: Store = {} if folder is None else Folder.resume(folder, describe(plan), sizes)
        planned = store.chunks if isinstance(store, Folder) else chunks(sizes, plan.replicates)
        left, total = [own for own in planned if own not in store], plan.replicates * len(sizes)
        here = ((own, plan.run(own, device)) for own in left)
        results = _on_cluster(cluster, plan, left, device) if cluster else here
        done = total - sum(own.stop - own.first for own in left)
        with contextlib.closing(results), progress_bar("Simulating", total, progress, done) as advance:
            for own, table in results:
                store[own] = table
                advance(own.stop - own.first)
    study = Study(store, planned, planned)
    for concern in study.warnings:
        warn(concern)
    return study


@contextlib.contextmanager
def _connected(client: Any) -> Iterator[Any]:
    """A client of the caller's stays open, and one made from an address is closed."""
    if client is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('A cluster needs Dask. Run: pip install "jaxgrowth[dask]"') from None
    if isinstance(client, Client):
        yield client
        return
    if not (isinstance(client, str) and client):
        raise ModelError(f"client takes a Dask Client or a scheduler's address, not {client!r}.")
    try:
        own = Client(client, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(f"Cannot reach a Dask scheduler at {client}: {error}") from None
    with contextlib.closing(own):
        yield own


def _on_cluster(
    client: Any, plan: Plan, chunks: Sequence[Chunk], device: Device
) -> Generator[tuple[Chunk, pd.DataFrame], None, None]:
    """Each chunk's fits as it finishes. Dask runs those of a lost worker again."""
    import cloudpickle
    from distributed import as_completed

    # As the result of a task, the plan is sent once, and can be made again if its worker dies.
    shared = client.submit(bytes, cloudpickle.dumps(plan), pure=False)
    waiting = {client.submit(_run, shared, *chunk, device, pure=False): chunk for chunk in chunks}
    try:
        for future in as_completed(waiting, loop=client.loop):
            yield waiting.pop(future), future.result()
            future.release()
    finally:
        client.cancel([*waiting])


def _run(plan: bytes, scenario: int, first: int, stop: int, device: Device) -> pd.DataFrame:
    return _unpacked(plan).run(Chunk(scenario, first, stop), device)


# A user's curve keeps its compiled programs only for as long as it is the same object.
_unpacked = functools.lru_cache(2)(pickle.loads)
