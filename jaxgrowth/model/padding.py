"""Laying cells out in arrays of a few standard shapes, so that similar data sets share one compiled program.

A block is `width` cells of one group. Parameters and random effects are handled once per block, and the sum
over a block's cells is a dense one. Spare places repeat a real cell with no fish in it, so they add nothing
and are finite wherever the real cells are.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

_WIDTHS = (1, 2, 4, 8, 16, 32)
_HEADROOM = 1.08
_SMALL = 1024  # below this many cells, padding costs nothing that can be measured
_REMEMBERED = 256


class Shape(NamedTuple):
    width: int
    blocks: int
    effects: int


class Layout(NamedTuple):
    cell: np.ndarray  # [width, blocks]: the cell in each place
    real: np.ndarray  # [width, blocks]: false where the place is spare
    group: np.ndarray  # [blocks]


# The shapes handed out for each model structure. A data set just across a bucket's edge from the last one
# would otherwise pay seconds of compiling to save microseconds of padding.
_shapes: dict[Hashable, list[Shape]] = {}


def choose_shape(structure: Hashable, group: np.ndarray, effects: int, block_cost: float) -> Shape:
    """A shape that holds the cells; `block_cost` is the work per block, in units of the work per cell."""
    needed = {width: _blocks(group, width) for width in _WIDTHS}
    width = min(_WIDTHS, key=lambda width: needed[width] * (width + block_cost))
    fresh = Shape(width, _bucket(needed[width], 32, 4), _bucket(effects, 8, 8) if effects else 0)

    def work(shape: Shape) -> float:
        return shape.blocks * (shape.width + block_cost)

    if structure not in _shapes and len(_shapes) >= _REMEMBERED:
        del _shapes[next(iter(_shapes))]
    known = _shapes.setdefault(structure, [])
    suitable = [
        shape
        for shape in known
        if shape.blocks >= needed[shape.width]
        and work(shape) <= max(2 * work(fresh), _SMALL)
        and effects <= shape.effects <= max(1.5 * fresh.effects, 64)
    ]
    if not suitable:
        known.append(fresh)
    return min(suitable, key=work, default=fresh)


def common_shape(shapes: Sequence[Shape], groups: Sequence[np.ndarray]) -> Shape:
    """One shape that holds any of several sets of cells, given the shape and the `group` of each."""
    width, blocks, _ = max(shapes, key=lambda shape: shape.width * shape.blocks)
    return Shape(
        width, max(blocks, *(_blocks(group, width) for group in groups)), max(s.effects for s in shapes)
    )


def _blocks(group: np.ndarray, width: int) -> int:
    return int(np.sum(-(-np.bincount(group) // width)))


def _bucket(size: int, least: int, steps: int) -> int:
    """`size` with some headroom, rounded up to one of `steps` values per doubling."""
    target = max(least, size * _HEADROOM)
    step = max(least, 2 ** math.floor(math.log2(target)) // steps)
    return step * math.ceil(target / step)


def lay_out(group: np.ndarray, shape: Shape) -> Layout:
    """Place cells, which are in order of `group`, into blocks."""
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    place = rank % shape.width
    heads = np.flatnonzero(place == 0)
    block = np.cumsum(place == 0) - 1
    heads = np.pad(heads, (0, shape.blocks - len(heads)))
    cell = np.tile(heads, (shape.width, 1))
    cell[place, block] = np.arange(len(group))
    real = np.zeros(cell.shape, dtype=bool)
    real[place, block] = True
    return Layout(cell, real, group[heads])
