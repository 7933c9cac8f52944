"""Laying cells out in arrays of a few standard shapes, so that similar data sets share one compiled program.

A block is `width` cells of one group. Parameters and random effects are handled once per block, and the sum
over a block's cells is a dense one. Spare places repeat a real cell with no fish in it, so they add nothing
and are finite wherever the real cells are.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

WIDTHS = (1, 2, 4, 8, 16, 32)
_HEADROOM = 1.08
_SMALL = 1024  # below this many cells, padding costs nothing that can be measured
_LARGE = 500_000  # from this many, the usual padding costs about as much as compiling again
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
    needed = {width: _blocks(group, width) for width in WIDTHS}
    width = min(WIDTHS, key=lambda width: needed[width] * (width + block_cost))
    headroom, steps = (_HEADROOM, 4) if needed[width] * width < _LARGE else (1.01, 32)
    fresh = Shape(
        width, round_up(needed[width] * headroom, 32, steps), round_up(effects * headroom, 8, 2 * steps)
    )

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


def round_up(size: float, least: int, steps: int) -> int:
    """`size`, rounded up to one of `steps` values per doubling that is a multiple of `least`."""
    step = max(least, 2 ** math.floor(math.log2(max(size, 1))) // steps)
    return step * math.ceil(size / step)


def lay_out(group: np.ndarray, shape: Shape) -> Layout:
    """Place cells, which are in order of `group`, into blocks."""
    return Layout(*(part[0] for part in lay_out_stack(group, np.array([len(group)]), shape)))


def lay_out_stack(group: np.ndarray, sizes: np.ndarray, shape: Shape) -> Layout:
    """The same for several fits along a leading axis, which have `sizes` of the cells in turn."""
    fit, firsts, cells = (
        np.repeat(np.arange(len(sizes)), sizes),
        np.cumsum(sizes) - sizes,
        np.arange(len(group)),
    )
    place = (cells - np.maximum.accumulate(np.where(np.diff(group, prepend=-1) != 0, cells, 0))) % shape.width
    block = np.cumsum(heading := place == 0)
    block -= block[firsts][fit]
    heads = np.repeat(firsts[:, None], shape.blocks, axis=1)
    heads[fit[heading], block[heading]] = cells[heading]
    cell = np.repeat(heads[:, None], shape.width, axis=1)
    cell[fit, place, block] = cells
    real = np.zeros(cell.shape, dtype=bool)
    real[fit, place, block] = True
    return Layout(cell, real, group[heads])
