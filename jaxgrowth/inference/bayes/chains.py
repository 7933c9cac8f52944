"""Running NumPyro's NUTS in chunks of one compiled program, on as many devices as there are."""

import functools
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpyro.infer import NUTS
from rich.console import Console
from rich.progress import track

from jaxgrowth.inference.bayes.geometry import Geometry

_CHUNK = 50
MAX_DEPTH = 10


class Settings(NamedTuple):
    chains: int
    draws: int
    warmup: int
    seed: int
    target_accept: float


class Run(NamedTuple):
    """Arrays of [chains, draws, ...]. The names in `statistics` are ArviZ's."""

    values: np.ndarray  # the likelihood's parameters, and then its limits
    effects: np.ndarray
    statistics: dict[str, np.ndarray]


def _advance(geometry: Geometry, begin: Any, key: Any, state: Any, *, warmup: int, target: float) -> tuple:
    """One chain's next chunk. A state that has taken no steps is replaced by a new one at `begin`."""
    kernel = NUTS(
        potential_fn=geometry.potential, target_accept_prob=target, max_tree_depth=MAX_DEPTH, step_size=0.5
    )
    fresh = kernel.init(key, warmup, begin)
    state = jax.tree.map(lambda new, old: jnp.where(state.i == 0, new, old), fresh, state)

    def step(state: Any, _: None) -> tuple:
        state = kernel.sample(state, (), {})
        statistics = {
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "step_size": state.adapt_state.step_size,
        }
        return state, (state.z, jax.random.fold_in(key, state.i), statistics)

    visited: tuple
    state, visited = jax.lax.scan(step, state, length=_CHUNK)
    values, effects = jax.lax.map(lambda pair: geometry.draw(*pair), visited[:2])
    return state, Run(values, effects, visited[2])


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _chunk(mesh: Mesh | None, warmup: int, target: float, geometry: Geometry, *by_chain: Any) -> tuple:
    chains = jax.vmap(functools.partial(_advance, warmup=warmup, target=target), (None, 0, 0, 0))
    if mesh is None:
        return chains(geometry, *by_chain)
    split = PartitionSpec("chains")
    specs = (PartitionSpec(), split, split, split)
    return jax.shard_map(chains, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        geometry, *by_chain
    )


def devices_for(chains: int) -> list:
    """As many as share the chains evenly."""
    devices = jax.local_devices()
    return devices[: max(count for count in range(1, len(devices) + 1) if chains % count == 0)]


def run_chains(geometry: Geometry, settings: Settings, progress: bool | None) -> Run:
    """Chains start from twice the peak's spread, or from nearer if the density does not exist there."""
    total, devices = settings.warmup + settings.draws, devices_for(settings.chains)
    mesh = Mesh(np.array(devices), ("chains",)) if len(devices) > 1 else None
    chunk = functools.partial(_chunk, mesh, settings.warmup, settings.target_accept)
    rng = np.random.default_rng(settings.seed)
    begin = rng.uniform(-2, 2, (settings.chains, geometry.size))
    with jax.enable_x64(True):
        keys = rng.integers(2**32, size=(settings.chains, 2), dtype=np.uint32)
        geometry = jax.device_put(geometry)
        blank = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), _blank_state(begin, keys, settings.warmup))
        blank = jax.device_put(blank, mesh and NamedSharding(mesh, PartitionSpec("chains")))
        parts: list[Run] = []
        for _ in _counted(-(-total // _CHUNK), progress):
            if not parts:
                for nearer in (0.25, 0.25, 0.25, 0, 0):
                    state, part = chunk(geometry, begin, keys, blank)
                    if (inside := np.isfinite(state.potential_energy)).all():
                        break
                    begin = begin * np.where(inside, 1, nearer)[:, None]
            else:
                state, part = chunk(geometry, begin, keys, state)
            parts.append(jax.device_get(part))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1)[:, settings.warmup : total], *parts)


def _blank_state(begin: np.ndarray, keys: np.ndarray, warmup: int) -> Any:
    """The shapes of the sampler's state, which do not depend on the density."""

    def state(begin: jax.Array, key: jax.Array) -> Any:
        return NUTS(potential_fn=jnp.sum).init(key, warmup, begin)

    return jax.eval_shape(jax.vmap(state), begin, keys)


def _counted(chunks: int, progress: bool | None) -> Iterator[int]:
    if not (sys.stderr.isatty() if progress is None else progress):
        return iter(range(chunks))
    return iter(track(range(chunks), "Sampling", console=Console(stderr=True)))
