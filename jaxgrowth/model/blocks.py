"""Laying cells out for JAX, in arrays of standard shapes, so that similar data sets share a compiled program.

A block is `width` cells of one group. Parameters and random effects are handled once per block, and the sum
over a block's cells is a dense one. Spare places repeat a real cell with no fish in it, so they add nothing
and are finite wherever the real cells are.
"""

import math
from typing import NamedTuple

import numpy as np

WIDTHS = (1, 2, 4, 8, 16, 32)


class Shape(NamedTuple):
    width: int
    blocks: int


class Layout(NamedTuple):
    cell: np.ndarray  # [width, blocks]: the cell in each place
    real: np.ndarray  # [width, blocks]: false where the place is spare
    group: np.ndarray  # [blocks]


def round_up(size: float, least: int, steps: int) -> int:
    """`size`, rounded up to one of `steps` values per doubling that is a multiple of `least`."""
    step = max(least, 2 ** math.floor(math.log2(max(size, 1))) // steps)
    return step * math.ceil(size / step)


def lay_out(group: np.ndarray, block_cost: float) -> Layout:
    """Place cells, which are in order of `group`, into the blocks that take the least work."""
    return Layout(*(part[0] for part in lay_out_stack(group, np.array([len(group)]), block_cost)))


def lay_out_stack(group: np.ndarray, sizes: np.ndarray, block_cost: float) -> Layout:
    """The same for several fits along a leading axis, which have `sizes` of the cells in turn."""
    cells = np.bincount(group)
    firsts = group[np.cumsum(sizes) - sizes]
    shapes = (Shape(w, round_up(np.add.reduceat(-(-cells // w), firsts).max(), 8, 8)) for w in WIDTHS)
    shape = min(shapes, key=lambda shape: shape.blocks * (shape.width + block_cost))
    fit = np.repeat(np.arange(len(sizes)), sizes)
    firsts = np.cumsum(sizes) - sizes
    cells = np.arange(len(group))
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
