"""Where a batch runs, and how its data sets are shared out among stacks to suit that."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.batch.datasets import Datasets
from jaxgrowth.errors import positive
from jaxgrowth.laplace.devices import Device, cores, find_devices
from jaxgrowth.model.blocks import round_up

# Work is counted in cells. Its arrays take about this many bytes for each, derivatives included.
_BYTES = 1000
_CPU_WORK = 200_000  # Beyond this, a larger stack saves no time on a CPU.
# A further stack costs as much as this much padding: in NumPy's calls on a CPU, and in a compile on a GPU.
_CPU_OVERHEAD, _GPU_OVERHEAD = 5_000, 300_000
_MOST_THREADS = 8


class Share(NamedTuple):
    """The data sets of one stack, in rising order, and the room for each component's levels."""

    datasets: np.ndarray
    rooms: np.ndarray


class Machine(NamedTuple):
    device: Device
    devices: tuple[Any, ...]
    memory: float | None  # in bytes, on each device

    @classmethod
    def find(cls, device: Device, memory: float | None) -> "Machine":
        """`memory` is in GB."""
        limit = None if memory is None else 1e9 * positive("memory", memory)
        return cls(device, tuple(find_devices(device)), limit)

    def suited_to(self, datasets: Datasets) -> "Machine":
        return self._replace(devices=tuple(find_devices(self.device, len(datasets.cells.group))))

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def threads(self) -> int:
        """A GPU has two, so that one prepares a stack while the other's is being solved."""
        return min(cores(), _MOST_THREADS) if self.on_cpu else 2 * len(self.devices)

    def share_out(self, datasets: Datasets, chosen: np.ndarray) -> list[Share]:
        """Data sets within a factor of two in size go together, and join the next larger if that costs little.

        On a GPU such a class is divided only among the devices, and to fit their memory.
        """
        sizes = np.column_stack(
            [datasets.cell_runs.counts, datasets.group_runs.counts, datasets.level_counts]
        )
        # A CPU pads the cells only to judge the fits, and not to search.
        cell_cost, overhead = (0.1, _CPU_OVERHEAD) if self.on_cpu else (1, _GPU_OVERHEAD)

        def work(sizes: np.ndarray, cell_cost: float = cell_cost) -> Any:
            return cell_cost * sizes[..., 0] + datasets.work(sizes[..., 1], sizes[..., 2:])

        def padded(own: np.ndarray) -> float:
            return len(own) * work(sizes[own].max(axis=0))

        classes, joined = np.floor(np.log2(work(sizes[chosen]))), list[np.ndarray]()
        for own in (chosen[classes == size] for size in np.unique(classes)[::-1]):
            if (
                joined
                and padded(both := np.union1d(joined[-1], own)) < padded(joined[-1]) + padded(own) + overhead
            ):
                joined[-1] = both
            else:
                joined.append(own)
        shares = []
        for own in joined:
            largest = sizes[own].max(axis=0)
            count = np.ceil(len(own) * work(largest, 1) / self._most_work())
            count = np.clip(count, 1 if self.on_cpu else len(self.devices), len(own))
            rooms = largest[2:] if self.on_cpu else np.array([round_up(most, 2, 4) for most in largest[2:]])
            shares += [Share(part, rooms) for part in np.array_split(own, count)]
        return shares

    def _most_work(self) -> float:
        """In one stack. By default a CPU may use 1 GB, and a GPU half of its memory."""
        limit = self.memory or (self.devices[0].memory_stats() or {}).get("bytes_limit", 2e9) / 2
        return min(limit / (_BYTES * self.threads), _CPU_WORK) if self.on_cpu else limit / (2 * _BYTES)
