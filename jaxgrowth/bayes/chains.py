"""Running NumPyro's NUTS in chunks of one compiled program, on as many devices or cores as there are."""

import functools
import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS

from jaxgrowth.bayes.geometry import Geometry
from jaxgrowth.bayes.posterior import Sampler
from jaxgrowth.io.progress import progress_bar
from jaxgrowth.laplace.compiling import Tuned

_CHUNK = 50
MAX_DEPTH = 10


class Run(NamedTuple):
    """Arrays of [chains, draws, ...]. The names in `statistics` are ArviZ's."""

    values: np.ndarray  # the likelihood's parameters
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


@functools.partial(Tuned, static_argnums=(0, 1))
def _chunk(warmup: int, target: float, geometry: Geometry, *by_chain: Any) -> tuple:
    """Several chains are vectorised. One alone is not, which spares it the cost of batched loops."""
    advance = functools.partial(_advance, geometry, warmup=warmup, target=target)
    if len(by_chain[0]) > 1:
        return jax.vmap(advance)(*by_chain)
    return jax.tree.map(lambda a: a[None], advance(*jax.tree.map(lambda a: a[0], by_chain)))


def share_out(chains: int, devices: list[Any], vectorise: bool | None) -> list[tuple[Any, np.ndarray]]:
    """The batches of chains that run side by side, each with its device.

    A CPU's cores serve as devices: a thread for each chain is faster than one batch, which
    waits for its longest trajectory at every draw.
    """
    together = devices[0].platform != "cpu" if vectorise is None else vectorise
    batches = np.array_split(np.arange(chains), min(chains, len(devices)) if together else chains)
    return list(zip(itertools.cycle(devices), batches, strict=False))


def run_chains(
    geometry: Geometry, settings: Sampler, batches: list[tuple[Any, np.ndarray]], progress: bool | None
) -> Run:
    total, rng = settings.warmup + settings.draws, np.random.default_rng(settings.seed)
    begin = rng.uniform(-2, 2, (settings.chains, geometry.size))
    keys = rng.integers(2**32, size=(settings.chains, 2), dtype=np.uint32)
    streams = [_stream(geometry, settings, device, begin[own], keys[own]) for device, own in batches]
    parts: list[Run] = []
    with ThreadPoolExecutor(len(streams)) as threads, progress_bar("Sampling", total, progress) as advance:
        for done in range(0, total, _CHUNK):
            parts.append(jax.tree.map(lambda *arrays: np.concatenate(arrays), *threads.map(next, streams)))
            advance(min(_CHUNK, total - done))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1)[:, settings.warmup : total], *parts)


def compile_ahead(blank: Geometry, settings: Sampler, batches: list[tuple[Any, np.ndarray]]) -> None:
    """Compile the chains' program for a geometry of these shapes, which can overlap the Laplace fit."""
    device, own = batches[0]
    begin, keys = np.zeros((len(own), blank.size)), np.zeros((len(own), 2), dtype=np.uint32)
    with jax.enable_x64(True):
        arguments = jax.device_put((blank, begin, keys, _blank_state(begin, keys, settings.warmup)), device)
        _chunk.lower(settings.warmup, settings.target_accept, *arguments).compile()


def _stream(
    geometry: Geometry, settings: Sampler, device: Any, begin: np.ndarray, keys: np.ndarray
) -> Iterator[Run]:
    """One batch's chunks. A chain that starts where there is no density starts again, nearer to the mode."""

    def advance(state: Any) -> tuple[Any, Run]:
        with jax.enable_x64(True):
            arguments = jax.device_put((placed, begin, keys, state), device)
            state, part = _chunk(settings.warmup, settings.target_accept, *arguments)
            return state, jax.device_get(part)

    with jax.enable_x64(True):
        placed = jax.device_put(geometry, device)
        blank = _blank_state(begin, keys, settings.warmup)
    for nearer in (0.25, 0.25, 0, 0):
        state, part = advance(blank)
        if (inside := np.isfinite(part.statistics["lp"][:, -1])).all():
            break
        begin = begin * np.where(inside, 1, nearer)[:, None]
    while True:
        yield part
        state, part = advance(state)


def _blank_state(begin: np.ndarray, keys: np.ndarray, warmup: int) -> Any:
    """Zeros in the shapes of the sampler's state, which do not depend on the density."""

    def state(begin: jax.Array, key: jax.Array) -> Any:
        return NUTS(potential_fn=jnp.sum).init(key, warmup, begin)

    return jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), jax.eval_shape(jax.vmap(state), begin, keys))
