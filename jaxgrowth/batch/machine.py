"""Where a batch runs, and how its data sets are shared out among stacks to suit that."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.batch.datasets import Datasets
from jaxgrowth.errors import positive
from jaxgrowth.laplace.devices import Device, check_device, cores, find_devices
from jaxgrowth.model.blocks import round_up

# Work is counted in cells. Its arrays take about this many bytes for each, derivatives included.
_BYTES = 1000
_CPU_WORK = 200_000  # Beyond this, a larger stack saves no time on a CPU.
# A further stack costs as much as this much padding: in NumPy's calls on a CPU, and in a compile on a GPU.
_CPU_OVERHEAD, _GPU_OVERHEAD = 5_000, 300_000
_MOST_THREADS = 8


class StackPlan(NamedTuple):
    """The data sets of one stack, in rising order, each component's padded levels, and its device."""

    datasets: np.ndarray
    levels: np.ndarray
    device: Any


class Schedule(NamedTuple):
    plans: list[StackPlan]
    devices: list[Any]
    threads: int


class Machine(NamedTuple):
    """The device and memory that a call asks for. On a cluster, a host's tasks share its cores and GPUs."""

    device: Device
    memory: float | None = None  # in GB, on each device
    tasks_per_host: int = 1

    def checked(self, here: bool) -> "Machine":
        """Refuse bad arguments before any work is done. The device must exist if the work is done `here`."""
        (find_devices if here else check_device)(self.device)
        return self if self.memory is None else self._replace(memory=positive("memory", self.memory))

    def schedule(self, datasets: Datasets, chosen: np.ndarray) -> Schedule:
        """Divide the `chosen` data sets into stacks that fit in memory, and give each stack a device."""
        devices = find_devices(self.device, len(datasets.cells.group))
        on_cpu = devices[0].platform == "cpu"
        # A GPU has two threads, so that one prepares a stack while the other's is being solved.
        threads = min(max(1, cores() // self.tasks_per_host), _MOST_THREADS) if on_cpu else 2 * len(devices)
        if on_cpu:
            most = min(1e9 * (self.memory or 1) / (_BYTES * threads), _CPU_WORK)
        else:
            half = (devices[0].memory_stats() or {}).get("bytes_limit", 2e9) / (2 * self.tasks_per_host)
            most = (1e9 * self.memory if self.memory else half) / (2 * _BYTES)
        plans = list[StackPlan]()
        for own in _classes(datasets, chosen, on_cpu):
            largest = datasets.sizes[own].max(axis=0)
            if not on_cpu:
                largest[2:] = [round_up(levels, 2, 4) for levels in largest[2:]]
            room = most / (largest[0] + datasets.work(largest))
            # A GPU pads the number of fits to a power of two.
            count = np.ceil(len(own) / (room if on_cpu else 2 ** np.floor(np.log2(room))))
            for part in np.array_split(own, min(max(count, 1 if on_cpu else len(devices)), len(own))):
                plans.append(StackPlan(part, largest[2:], devices[len(plans) % len(devices)]))
        return Schedule(plans, devices, threads)


def _classes(datasets: Datasets, chosen: np.ndarray, on_cpu: bool) -> Iterator[np.ndarray]:
    """Data sets within a factor of two in size go together, and join the next larger if that costs little."""
    # A CPU pads the cells only to judge the fits, and not to search.
    cell_cost, overhead = (0.1, _CPU_OVERHEAD) if on_cpu else (1, _GPU_OVERHEAD)

    def work(sizes: np.ndarray) -> Any:
        return cell_cost * sizes[..., 0] + datasets.work(sizes)

    def padded(own: np.ndarray) -> float:
        return len(own) * work(datasets.sizes[own].max(axis=0))

    classes, larger = np.floor(np.log2(work(datasets.sizes[chosen]))), chosen[:0]
    for own in (chosen[classes == size] for size in np.unique(classes)[::-1]):
        both = np.sort(np.append(larger, own))
        if len(larger) and padded(both) > padded(larger) + padded(own) + overhead:
            yield larger
            both = own
        larger = both
    if len(larger):
        yield larger
