"""Elementwise programs that are compiled once, for one fixed chunk, and then run on arrays of any length."""

import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrowth.arrays import Array
from jaxgrowth.laplace.compiling import kernel_options

CHUNK = 2048
_COMPILER = ThreadPoolExecutor(2)


class Kernel:
    """A float64 program for arguments of fixed shapes. It compiles in the background, and runs on the CPU."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        try:
            self._place = jax.sharding.SingleDeviceSharding(jax.local_devices(backend="cpu")[0])
        except RuntimeError:  # JAX has been told to use another platform alone
            self._place = jax.sharding.SingleDeviceSharding(jax.local_devices()[0])
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=self._place), examples
        )
        with jax.enable_x64(True):
            lowered = jax.jit(function).lower(*shapes)
        self._program = _COMPILER.submit(lambda: lowered.compile(kernel_options()))

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True):
            return self._program.result()(*arguments)


@functools.lru_cache(maxsize=128)
def kernel(function: Callable[..., Any], *shapes: tuple[int, ...]) -> Kernel:
    """Equal functions share a kernel."""
    return Kernel(function, *map(np.empty, shapes))


def chunks(rows: np.ndarray) -> list[np.ndarray]:
    """Cut the last axis into chunks. The last chunk is filled up with copies of its last entry."""
    size = rows.shape[-1]
    places = np.minimum(np.arange(-(-size // CHUNK) * CHUNK), size - 1).reshape(-1, CHUNK)
    return [rows.take(own, axis=-1) for own in places]


def _joined(results: Sequence[Sequence[Array]], size: int) -> np.ndarray:
    """[outputs, size], from each chunk's outputs."""
    pieces = [np.asarray(output) for row in zip(*results, strict=True) for output in row]
    return np.concatenate(pieces).reshape(len(results[0]), -1)[:, :size]


def _with_gradient(function: Callable[..., Array], arguments: list[Array]) -> tuple[Array, list[Array]]:
    """The entries are independent, so the gradient of their sum holds each entry's own derivatives."""
    value, backward = jax.vjp(lambda at: function(*at), arguments)
    return value, backward(jnp.ones_like(value))[0]


@dataclass(frozen=True)
class _FirstOrder:
    function: Callable[..., Array]

    def __call__(self, arguments: Array) -> tuple[Array, ...]:
        value, slopes = _with_gradient(self.function, list(arguments))
        return value, *slopes


def first_order(
    function: Callable[..., Array], arguments: Sequence[Array], wanted: Sequence[int]
) -> np.ndarray:
    """Evaluate an elementwise function and its first derivatives, and stack the `wanted` outputs.

    Output 0 is the value, and output i + 1 is the derivative in argument i.
    """
    shape = np.broadcast(*arguments).shape
    size, run = math.prod(shape), kernel(_FirstOrder(function), (len(arguments), CHUNK))
    rows = np.ones((len(arguments), max(1, -(-size // CHUNK)) * CHUNK))
    for row, argument in zip(rows, arguments, strict=True):
        row[:size].reshape(shape)[...] = argument
    results = (run(rows[:, first : first + CHUNK]) for first in range(0, rows.shape[1], CHUNK))
    return _joined([[outputs[i] for i in wanted] for outputs in results], size).reshape(len(wanted), *shape)


@dataclass(frozen=True)
class _ThirdOrder:
    """The value, gradient, and second and third derivatives of a density along two directions.

    The directions are arguments, so one compiled program gives any derivative that a design needs.
    """

    function: Callable[[list[Array], list[Array]], Array]

    def __call__(self, predictors: Array, data: Array, directions: Array) -> tuple[Array, ...]:
        first, second = ([jnp.broadcast_to(step, (CHUNK,)) for step in own] for own in directions)

        def gradient(at: list[Array]) -> tuple:
            return _with_gradient(lambda *each: self.function(list(each), list(data)), at)

        ((value, slopes), (_, seconds)), (_, (_, thirds)) = jax.jvp(
            lambda at: jax.jvp(gradient, (at,), (first,)), (list(predictors),), (second,)
        )
        return value, *slopes, *seconds, *thirds


class Derivatives(NamedTuple):
    """Each block's log density, and its derivatives as [predictors k, blocks] for given predictors a, b."""

    value: np.ndarray
    first: np.ndarray  # d/dk
    second: np.ndarray  # d2/dk da
    third: np.ndarray  # d3/dk da db


class BlockSums:
    """Sums of `function(predictors, data)` over cells, where the cells of a block share their predictors.

    Args:
        count: the number of predictors.
        data: [columns, cells].
        block: each cell's block, in rising order and with no gap.
    """

    def __init__(
        self, function: Callable[..., Array], count: int, data: np.ndarray, block: np.ndarray
    ) -> None:
        self._run = kernel(_ThirdOrder(function), (count, CHUNK), (len(data), CHUNK), (2, count))
        self._chunks, self._cells = list(zip(chunks(block), chunks(data), strict=True)), len(block)
        self._directions, self._firsts = np.eye(count), np.flatnonzero(np.diff(block, prepend=-1))
        self.blocks = len(self._firsts)

    def __call__(self, predictors: np.ndarray, a: int = 0, b: int = 0) -> Derivatives:
        """`predictors` is [count, blocks]."""
        directions = self._directions.take((a, b), axis=0)
        results = [self._run(predictors.take(own, axis=1), data, directions) for own, data in self._chunks]
        sums = _joined(results, self._cells)
        if self.blocks < self._cells:
            sums = np.add.reduceat(sums, self._firsts, axis=1)
        return Derivatives(sums[0], *sums[1:].reshape(3, *predictors.shape))
