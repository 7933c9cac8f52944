"""An elementwise function's derivatives, traced once and then evaluated on NumPy arrays of any length."""

import functools
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrowth.arrays import Array
from jaxgrowth.laplace.compiling import Compiled, trace_apart
from jaxgrowth.laplace.interpreter import Graph, NotElementwise

# A derivative is named by the arguments that it is taken in: () is the value, and (0, 2) a second derivative.
Derivative = tuple[int, ...]
Program = Callable[[Sequence[Array]], list[Array]]

_TRACED = 2048  # the length of the arrays that a function is traced for, and compiled for if it must be
_CHUNK = 8192  # Cells are taken this many at a time, so that their arrays stay in the processor's cache.
# Stacks run in threads, which gain more from fewer and longer calls of NumPy, since each call yields the GIL.
_STACK_CHUNK = 100_000


class Kernel:
    """The derivatives of `function(*arguments)` in the first `count` of its `size` arguments.

    The trace gives the value and the gradient. With `third_order` it also gives the gradient's derivatives
    along one direction, and then along a second. The directions are arguments, so one trace serves every
    design. It runs in NumPy if it can, and is otherwise compiled for arrays of one length.
    """

    def __init__(self, function: Callable[..., Array], count: int, size: int, third_order: bool) -> None:
        def gradient(at: Sequence[Array], data: Sequence[Array]) -> tuple[Array, tuple[Array, ...]]:
            # The entries are independent, so the gradient of their sum holds each entry's own derivatives.
            value, backward = jax.vjp(lambda *each: function(*each, *data), *at)
            return value, backward(jnp.ones_like(value))

        def derivatives(*arguments: Array) -> list[Array]:
            at, data, steps = arguments[:count], arguments[count:size], arguments[size:]
            if not third_order:
                return jax.tree.leaves(gradient(at, data))
            (first, (_, second)), (_, (_, third)) = jax.jvp(
                lambda *x: jax.jvp(lambda *y: gradient(y, data), x, steps[:count]), at, steps[count:]
            )
            return jax.tree.leaves((first, second, third))

        self._count, self._size, self._directions = count, size, 2 * count if third_order else 0
        self._programs, self._lock = dict[tuple[Derivative, ...], Program](), threading.Lock()
        shapes = [jax.ShapeDtypeStruct((_TRACED,), np.float64)] * (size + self._directions)
        traced = trace_apart(jax.make_jaxpr(derivatives), *shapes)
        try:
            self._graph: Graph | None = Graph(traced, (_TRACED,))
        except NotElementwise:
            self._graph, self._compiled = None, Compiled(derivatives, *shapes)
        self._outputs = functools.cache(self._outputs_along)

    def __call__(self, arguments: Sequence[Array], wanted: tuple[Derivative, ...]) -> list[Array]:
        """The arguments are float64, and broadcast. A result may lack axes along which it is constant.

        It may also be one of the arguments, so it must not be changed in place.
        """
        if self._graph is None:
            return self._run_compiled(arguments, wanted)
        if wanted not in self._programs:
            with self._lock:
                nodes = [self._outputs(directions)[place] for directions, place in map(self._locate, wanted)]
                self._programs[wanted] = self._graph.program(nodes)
        return self._programs[wanted](arguments)

    def _locate(self, derivative: Derivative) -> tuple[tuple[bool, ...], int]:
        """The two directions that give a derivative, end to end, and its place among the outputs.

        The outputs are the value, and then `count` entries for each order. For the derivative (i, a, b), the
        directions are the unit vectors a and b, and the entry is i.
        """
        a, b = (derivative[1], derivative[-1]) if len(derivative) > 1 else (0, 0)
        place = 1 + (len(derivative) - 1) * self._count + derivative[0] if derivative else 0
        return tuple(i in (a, self._count + b) for i in range(self._directions)), place

    def _outputs_along(self, directions: tuple[bool, ...]) -> list[int]:
        graph = self._graph
        assert graph is not None
        return graph.outputs(
            {i: graph.one if on else graph.zero for i, on in enumerate(directions, self._size)}
        )

    def _run_compiled(self, arguments: Sequence[Array], wanted: tuple[Derivative, ...]) -> list[Array]:
        together = np.broadcast(*arguments)
        padded = max(1, -(-together.size // _TRACED)) * _TRACED
        rows = [np.resize(np.broadcast_to(own, together.shape), padded) for own in arguments]

        @functools.cache
        def outputs(directions: tuple[bool, ...]) -> np.ndarray:
            steps = [np.full(_TRACED, float(on)) for on in directions]
            pieces = zip(*(row.reshape(-1, _TRACED) for row in rows), strict=True)
            return np.hstack([np.array(self._compiled(*piece, *steps)) for piece in pieces])

        places = map(self._locate, wanted)
        return [
            outputs(directions)[place, : together.size].reshape(together.shape)
            for directions, place in places
        ]


kernel = functools.lru_cache(maxsize=128)(Kernel)  # Equal functions share a kernel.


class BlockSums:
    """Sums of `function(*predictors, *data)` over cells, where the cells of a block share their predictors.

    Args:
        count: the number of predictors.
        data: columns with an entry for each cell.
        block: each cell's block, in rising order.
        shape: that of an array by block. In a stack it is [data sets, blocks], and `block` counts through all
            the data sets. A block with no cells has sums of zero.
    """

    def __init__(
        self,
        function: Callable[..., Array],
        count: int,
        data: Sequence[np.ndarray],
        block: np.ndarray,
        shape: tuple[int, ...],
    ) -> None:
        self._function, self._count, self._data, self._block, self.shape = function, count, data, block, shape
        self._kernel, self._chunks = kernel(function, count, count + len(data), True), list[_Chunk]()
        heads = np.flatnonzero(np.diff(block, prepend=-1))
        counts = np.diff(heads, append=len(block))
        chunk = _CHUNK if len(shape) == 1 else _STACK_CHUNK
        # Blocks of one small size that together have many cells form rectangles. The rest are ragged.
        common = np.bincount(counts, counts * (counts <= _CHUNK // 16)) >= _CHUNK // 2
        for width in np.flatnonzero(common):
            own = heads[counts == width]
            for part in np.array_split(own, max(1, round(len(own) * width / chunk))):
                self._add_chunk(part + np.arange(width)[:, None], part, width, _add_rows)
        rest = np.flatnonzero(np.repeat(~common[counts], counts))
        for cells in np.array_split(rest, max(1, round(len(rest) / chunk))) if len(rest) else ():
            heads = np.flatnonzero(np.diff(block[cells], prepend=-1))
            counts = np.diff(heads, append=len(cells))
            self._add_chunk(cells, cells[heads], counts, _adder(counts))

    def _add_chunk(self, cells: np.ndarray, heads: np.ndarray, counts: Any, add: Callable) -> None:
        """`heads` holds a cell of each block, and `counts` how many cells the blocks have here."""
        blocks, owners = self._block[heads], self._block[heads if cells.ndim == 2 else cells]
        columns = [np.asarray(column[cells], dtype=float) for column in self._data]
        whole = slice(blocks[0], blocks[-1] + 1) if len(blocks) > blocks[-1] - blocks[0] else blocks
        self._chunks.append(
            _Chunk(cells.shape, owners, owners // self.shape[-1], columns, whole, counts * 1.0, add)
        )

    def take(self, sets: np.ndarray) -> "BlockSums":
        """Of some of a stack's data sets, in rising order."""
        place, width = np.full(self.shape[0], -1), self.shape[1]
        place[sets] = np.arange(len(sets))
        owner, block = np.divmod(self._block, width)
        cells = np.flatnonzero(place[owner] >= 0)
        data, block = [column[cells] for column in self._data], place[owner[cells]] * width + block[cells]
        return BlockSums(self._function, self._count, data, block, (len(sets), width))

    def __call__(
        self, predictors: Sequence[np.ndarray], *wanted: tuple[tuple[int, ...], ...]
    ) -> list[np.ndarray]:
        """Some tables of derivatives, each with last axes of the `shape`.

        A table is described by the predictors along each of its axes: `()` is the value, and
        `((0, 1), (0, 1))` a Hessian. A predictor that is the same in all of a data set's blocks may have a
        last axis of one.
        """
        distinct, tables = _distinct(wanted)
        sums = np.zeros((len(distinct), math.prod(self.shape)))
        for chunk in self._chunks:
            found = self._kernel([*map(chunk.by_cell, predictors), *chunk.data], distinct)
            added = np.empty((len(found), len(sums[0, chunk.blocks])))
            for row, values in zip(added, found, strict=True):
                row[:] = chunk.add(values) if values.shape == chunk.shape else values * chunk.counts
            sums[:, chunk.blocks] += added
        return [sums.take(places, axis=0).reshape(*places.shape, *self.shape) for places in tables]


class _Chunk(NamedTuple):
    """Some cells, in a row or, if their blocks are all of one size, in a table with a column for each block.

    In a table the predictors broadcast, so what depends on them alone is worked out once for each block.
    """

    shape: tuple[int, ...]
    block: np.ndarray  # of each place along the last axis
    dataset: np.ndarray  # likewise
    data: list[np.ndarray]
    blocks: np.ndarray | slice  # those that have cells here
    counts: np.ndarray  # of their cells
    add: Callable[[np.ndarray], np.ndarray]

    def by_cell(self, predictor: np.ndarray) -> np.ndarray:
        if predictor.size == 1:
            return predictor.flat[0]
        return predictor.take(self.dataset if predictor.shape[-1] == 1 else self.block)


def _add_rows(values: np.ndarray) -> np.ndarray:
    return np.add.reduce(values) if len(values) > 1 else values[0]


def _adder(counts: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The quickest way to add up runs of values. `reduceat` is slow where the runs are short."""
    if counts.mean() < 6:
        return functools.partial(np.bincount, np.repeat(np.arange(len(counts)), counts))
    return functools.partial(np.add.reduceat, indices=np.cumsum(counts) - counts)


@functools.cache
def _distinct(wanted: tuple) -> tuple[tuple[Derivative, ...], list[np.ndarray]]:
    """The derivatives that differ in more than their order, and which of them each table's entries are."""
    known, tables = dict[Derivative, tuple[int, Derivative]](), []
    for axes in wanted:
        # Reversed, the outer axes are the directions. There are few of those, so most of the work is shared.
        entries = (entry[::-1] for entry in itertools.product(*axes))
        places = [known.setdefault(tuple(sorted(entry)), (len(known), entry))[0] for entry in entries]
        tables.append(np.array(places, dtype=int).reshape(tuple(map(len, axes))))
    return tuple(entry for _, entry in known.values()), tables
