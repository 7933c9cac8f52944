"""Chunks on a Dask cluster. Results come back to the caller, so the workers need no shared disk."""

import contextlib
import functools
import pickle
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import pandas as pd

from jaxgrowth.errors import ModelError
from jaxgrowth.laplace.devices import Device
from jaxgrowth.studies.plan import Chunk, Plan


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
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


def on_cluster(
    client: Any, plan: Plan, chunks: Sequence[Chunk], device: Device
) -> Generator[tuple[Chunk, pd.DataFrame], None, None]:
    """Each chunk as it finishes. Dask runs those of a lost worker again."""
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
