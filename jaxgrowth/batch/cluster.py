"""Running the chunks of a batch, a bootstrap or a study on a Dask cluster.

Each task carries its own input and returns its result, so the workers need no shared disk, and Dask can run
the tasks of a lost worker again.
"""

import collections
import contextlib
import functools
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxgrowth.batch.machine import Machine
from jaxgrowth.curves.curve import Curve
from jaxgrowth.curves.custom import fingerprint, is_custom, up_to_date
from jaxgrowth.errors import ModelError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Found = TypeVar("Found")

_CHUNKS_PER_THREAD = 4  # so that the workers end together, and a lost one costs little
_FEWEST_THREADS = 4  # to plan for, since a cluster's jobs may still be in a queue


class Cluster:
    """A Dask client, with what is asked of its workers."""

    def __init__(self, client: Any, machine: Machine) -> None:
        self._client, self._machine = client, machine
        self._threads = collections.Counter[str]()  # by host
        for address, threads in client.nthreads().items():
            self._threads[address.rpartition(":")[0]] += threads

    @property
    def chunks_wanted(self) -> int:
        """The number of chunks that keeps every worker busy."""
        return _CHUNKS_PER_THREAD * max(self._threads.total(), _FEWEST_THREADS)

    def map(
        self,
        function: Callable[[Shared, Task, Machine], Found],
        shared: Shared,
        tasks: Iterable[Task],
        curves: Sequence[Curve],
    ) -> Generator[tuple[int, Found], None, None]:
        """Each task's position and `function(shared, task, machine)`, in the order in which they finish.

        `shared` is sent to each worker once. `curves` are those that the function evaluates, and a worker
        refuses a user's curve that gives it other values than it gives here. An error in a task is raised
        here. Closing the generator cancels the tasks that are left.
        """
        import dask
        from distributed import as_completed

        client, waiting = self._client, dict[Any, int]()
        fingerprints = [(curve, fingerprint(curve)) for curve in curves if is_custom(curve)]
        machine = self._machine._replace(tasks_per_host=max(self._threads.values(), default=1))
        try:
            # Dask advises scattering large inputs, but what is scattered is lost with its worker.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                # As the result of a task, this is sent once, and can be made again if its worker dies.
                common = client.submit(bytes, _packed((shared, fingerprints)), pure=False)
                for i, task in enumerate(tasks):
                    waiting[client.submit(_run, common, _packed((function, task, machine)), pure=False)] = i
            for future in as_completed(waiting, loop=client.loop):
                yield waiting.pop(future), future.result()
                future.release()
        finally:
            client.cancel([*waiting])


@contextlib.contextmanager
def connected(client: Any, machine: Machine) -> Iterator[Cluster | None]:
    """The cluster of a `client=` argument. A caller's client stays open, and one made here is closed."""
    if client is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('A cluster needs Dask. Run: pip install "jaxgrowth[dask]"') from None
    if isinstance(client, Client):
        if client.status in ("closing", "closed"):
            raise ModelError("The Dask client has been closed.")
        yield Cluster(client, machine)
        return
    if not (isinstance(client, str) and client):
        raise ModelError(f"client takes a Dask Client or a scheduler's address, not {client!r}.")
    try:
        own = Client(client, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(f"Cannot reach a Dask scheduler at {client}: {error}") from None
    with contextlib.closing(own):
        yield Cluster(own, machine)


def _packed(value: Any) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError) as error:
        raise ModelError(f"A function of yours cannot be sent to the cluster's workers: {error}") from None


# A user's curve keeps its kernels only for as long as it is the same object.
@functools.lru_cache(2)
def _unpacked(common: bytes) -> Any:
    try:
        return pickle.loads(common)
    except (ImportError, AttributeError) as error:
        raise ModelError(
            f"A worker cannot load what it was sent: {error}. The workers need the same jaxgrowth, and any "
            "module that holds a function of yours."
        ) from None


def _run(common: bytes, own: bytes) -> Any:
    """One task, on a worker."""
    shared, fingerprints = _unpacked(common)
    for curve, expected in fingerprints:
        if not np.allclose(fingerprint(up_to_date(curve)), expected, rtol=1e-6, atol=0, equal_nan=True):
            raise ModelError(
                f"The curve {curve.name} gives other values on a worker than here, so a value that it reads "
                "from outside differs. A worker imports a module afresh, and sees no later change to its "
                "globals. Bind such values to the function, as functools.partial does."
            )
    function, task, machine = pickle.loads(own)
    return function(shared, task, machine)
