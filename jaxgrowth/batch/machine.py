"""Running a function of one fit over many: vectorised by `vmap`, and sharded across devices."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxgrowth.arrays import pick
from jaxgrowth.errors import positive
from jaxgrowth.laplace.compiling import Tuned
from jaxgrowth.laplace.devices import Device, cores, find_devices

# Work is counted in cells. Its arrays take about this many bytes for each, derivatives included.
_BYTES = 1000
# A CPU is fastest when a call's arrays stay in its cache. Other devices want all the work that fits.
_CPU_WORK = 8192
_MOST_THREADS = 8
_QUEUED = 3


class Program(NamedTuple):
    """`function(*constants, item, budget)`. Equal programs share a compile for each shape."""

    function: Callable[..., Any]
    constants: tuple[Hashable, ...] = ()
    short_sums: bool = False


@functools.partial(Tuned, short_sums=lambda program, *_: program.short_sums, static_argnums=(0, 1))
def vectorised(program: Program, mesh: Mesh | None, items: Any, budget: Any) -> Any:
    """Each device loops over its own items, so that none waits for another."""
    mapped = jax.vmap(functools.partial(program.function, *program.constants), in_axes=(0, None))
    if mesh is not None:
        shared = PartitionSpec("items")
        mapped = jax.shard_map(
            mapped, mesh=mesh, in_specs=(shared, PartitionSpec()), out_specs=shared, check_vma=False
        )
    return mapped(items, budget)


class Machine(NamedTuple):
    devices: tuple[Any, ...]
    memory: float  # in bytes, on each device

    @classmethod
    def find(cls, device: Device, memory: float | None) -> "Machine":
        """`memory` is in GB."""
        devices = tuple(find_devices(device))
        limit = (devices[0].memory_stats() or {}).get("bytes_limit")
        return cls(devices, 1e9 * positive("memory", memory) if memory is not None else (limit or 2e9) / 2)

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def threads(self) -> int:
        """One CPU device runs a small program on one core. Elsewhere a second thread prepares the next."""
        return min(cores(), _MOST_THREADS if self.on_cpu and len(self.devices) == 1 else 2)

    def width(self, work: float, items: int, enough: float = math.inf) -> int:
        """How many items a call takes on each device. A CPU ignores `items`, so one program serves all."""
        most = self.memory / (_BYTES * work * self.threads)
        if self.on_cpu:
            wanted = min(_CPU_WORK / work, enough)
        else:
            wanted = 4 ** math.ceil(math.log(items / len(self.devices), 4))
        return 2 ** math.floor(math.log2(max(1, min(most, wanted))))

    def map(self, program: Program, items: Any, width: int, budget: int = 0) -> Any:
        """The results for the `items`, which are NumPy arrays with a leading axis."""
        count, at_once = len(jax.tree.leaves(items)[0]), width * len(self.devices)
        mesh = Mesh(np.array(self.devices), ("items",)) if len(self.devices) > 1 else None
        parts = []
        with jax.enable_x64(True):
            for first in range(0, count, at_once):
                # The last call is padded with copies of its last item, which take no longer than that does.
                own = np.arange(first, first + at_once).clip(max=count - 1)
                part = pick(items, own if first + at_once > count else slice(first, first + at_once))
                if mesh is not None:
                    part = jax.device_put(part, NamedSharding(mesh, PartitionSpec("items")))
                parts.append(vectorised(program, mesh, part, budget))
                if len(parts) > _QUEUED:
                    jax.block_until_ready(parts[-1 - _QUEUED])
        return jax.tree.map(lambda *arrays: np.concatenate(list(map(np.asarray, arrays)))[:count], *parts)

    def finish(self, program: Program, items: Any, width: int, budgets: Sequence[int]) -> Any:
        """The same for a function that iterates, and returns a result and whether it finished in its budget.

        The items of a call wait for the slowest, so the budget is short at first. The items that need more
        are then run again together. A result does not depend on the budget that it finished in.
        """
        result, finished = self.map(program, items, width, budgets[0])
        if len(budgets) > 1 and len(slow := np.flatnonzero(~finished)):
            again = self.finish(program, pick(items, slow), width, budgets[1:])
            for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(again), strict=True):
                whole[slow] = part
        return result
