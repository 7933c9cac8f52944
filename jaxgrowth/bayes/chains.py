"""Starting, tuning and running the chains, on as many devices or cores as there are.

Warm-up has four windows, which end after an eighth, a quarter, a half and all of it. The first finds the
posterior, the next two measure its variances, and the last settles the step size. Within a window each chain
tunes its own step, so that none is stuck where it starts. Then they pool what they have learnt, since one
chain's estimates are noisy, and all must wait for the chain whose steps are shortest.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxgrowth.arrays import pick
from jaxgrowth.bayes.geometry import Geometry
from jaxgrowth.bayes.posterior import Sampler
from jaxgrowth.bayes.transitions import MAX_DEPTH, Plan, Run, State, advance, begin_averaging
from jaxgrowth.io.progress import progress_bar

Batches = list[tuple[Any, np.ndarray]]  # a device, and the chains that it runs as one
_CHUNK = 50
_FIRST_STEP = 0.5
# A chain keeps its own step if its `_LAST` steps were shorter than the pooled one by this factor.
_LAST, _MUCH_SHORTER = 15, 1.5
_TRUST = 10  # The geometry's own variances, which are 1, count for this many draws.


def share_out(chains: int, devices: list[Any], vectorise: bool | None) -> Batches:
    """The batches of chains that run side by side, each with its device.

    A CPU's cores serve as devices: a thread for each chain is faster than one batch, which
    waits for its longest trajectory at every draw.
    """
    together = devices[0].platform != "cpu" if vectorise is None else vectorise
    batches = np.array_split(np.arange(chains), min(chains, len(devices)) if together else chains)
    return list(zip(itertools.cycle(devices), batches, strict=False))


def compile_ahead(blank: Geometry, batches: Batches) -> None:
    """Compile the chains' program for a geometry of these shapes, which can overlap the Laplace fit."""
    device, own = batches[0]
    state = _unevaluated(blank, np.zeros((len(own), blank.size)))
    plan = _plan(blank, np.random.default_rng(0), len(own), 0, 0, 0)
    with jax.enable_x64(True):
        advance.compile(*jax.device_put((blank, state, plan), device))


def run_chains(geometry: Geometry, settings: Sampler, batches: Batches, progress: bool | None) -> Run:
    rng, total = np.random.default_rng(settings.seed), settings.warmup + settings.draws
    with jax.enable_x64(True):
        placed = [jax.device_put(geometry, device) for device, _ in batches]

    def one_batch(i: int, arguments: tuple[State, Plan]) -> Any:
        device, own = batches[i]
        with jax.enable_x64(True):
            return jax.device_get(advance(placed[i], *jax.device_put(pick(arguments, own), device)))

    def chunk(state: State, count: int, depth: int = MAX_DEPTH, target: float = 0.0) -> tuple[State, Any]:
        arguments = state, _plan(geometry, rng, settings.chains, count, depth, target)
        state, visited = _join(list(threads.map(lambda i: one_batch(i, arguments), range(len(batches)))), 0)
        return state, pick(visited, np.s_[:, :count])

    def run(state: State, count: int, target: float = 0.0) -> tuple[State, Any]:
        parts = []
        for done in range(0, count, _CHUNK):
            state, part = chunk(state, size := min(_CHUNK, count - done), target=target)
            parts.append(part)
            report(size)
        return state, _join(parts, 1)

    with ThreadPoolExecutor(len(batches)) as threads, progress_bar("Sampling", total, progress) as report:
        state = _start(geometry, rng.uniform(-2, 2, (settings.chains, geometry.size)), chunk)
        for i, count in enumerate(np.diff(settings.warmup // np.array([8, 4, 2, 1]), prepend=0).tolist()):
            if count:
                state, (x, part) = run(state, count, settings.target_accept)
                state = _with_step(state, _pooled_log_step(part.statistics["step_size"]))
                if i in (1, 2) and count >= _TRUST:
                    state = state._replace(variances=_pooled_variances(x))
        return run(state, settings.draws)[1][1]


def _start(geometry: Geometry, x: np.ndarray, chunk: Callable[..., tuple[State, Any]]) -> State:
    """The chains at `x`. One that has no density there starts again, nearer to the mode."""
    inside = np.zeros(len(x), dtype=bool)
    for scale in (1, 0.25, 0.25, 0):
        x = x * np.where(inside, 1, scale)[:, None]
        state = chunk(_unevaluated(geometry, x), 1, depth=1)[0]
        if (inside := np.isfinite(state.potential)).all():
            break
    return _with_step(state, np.full(len(x), np.log(_FIRST_STEP)))


def _unevaluated(geometry: Geometry, x: np.ndarray) -> State:
    """With an infinite potential and a step of zero, one leapfrog step evaluates `x` and is accepted."""
    infinite, located = np.full(len(x), np.inf), np.zeros((len(x), geometry.located_size))
    return _with_step(State(x, infinite, np.zeros_like(x), located, np.ones_like(x), None, None), -infinite)


def _with_step(state: State, log_step: np.ndarray) -> State:
    """Start the dual averaging afresh, about these steps."""
    with jax.enable_x64(True):
        averaging = jax.tree.map(lambda first: np.full(len(log_step), first), begin_averaging(log_step))
    return state._replace(log_step=log_step, averaging=averaging)


def _pooled_log_step(steps: np.ndarray) -> np.ndarray:
    """For every chain, the mean log of a window's steps [chains, draws], once they have settled.

    A chain whose last steps were much shorter keeps those. It is in a narrow place, where it would stick.
    """
    logs = np.log(np.maximum(steps, 1e-300))
    pooled, last = logs[:, steps.shape[1] // 5 :].mean(), logs[:, -_LAST:].mean(axis=1)
    return np.where(last < pooled - np.log(_MUCH_SHORTER), last, pooled)


def _pooled_variances(x: np.ndarray) -> np.ndarray:
    """For every chain, the within-chain variances of x [chains, draws, size], shrunk on the log scale."""
    variances, count = x.var(axis=1, ddof=1).mean(axis=0), x.shape[0] * x.shape[1]
    return np.tile(np.maximum(variances, 1e-10) ** (count / (count + _TRUST)), (len(x), 1))


def _plan(
    geometry: Geometry, rng: np.random.Generator, chains: int, count: int, depth: int, target: float
) -> Plan:
    """A chunk in which only the first `count` transitions do anything."""
    shape, active = (chains, _CHUNK), np.tile(np.arange(_CHUNK) < count, (chains, 1))
    return Plan(
        depth=depth * active,
        target=float(target) * active,
        key=rng.integers(2**32, size=(*shape, 2), dtype=np.uint32),
        momentum=rng.normal(size=(*shape, geometry.size)),
        noise=rng.normal(size=(*shape, geometry.located_size - geometry.size)),
    )


def _join(parts: list[Any], axis: int) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *parts)
