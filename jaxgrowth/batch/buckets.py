"""Sorting data sets of unequal size into a few shapes. The shapes depend on the data sets alone."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.batch.datasets import Datasets
from jaxgrowth.model.blocks import WIDTHS, Shape, round_up
from jaxgrowth.model.sparsity import FEW

# One compilation costs as much as this many padded cells: first without random effects, then with them.
_COMPILE = (2e6, 3e5)


class Bucket(NamedTuple):
    datasets: np.ndarray
    shape: Shape
    sizes: tuple[int, ...]  # by component: the room for its levels
    work: float  # of one data set, in cells


def sort_into_buckets(datasets: Datasets, chosen: np.ndarray) -> list[Bucket]:
    """Data sets within a factor of two in size go together, and join the next larger if that costs little."""
    cells, per_block, widths = np.bincount(datasets.cells.group), datasets.block_cost, np.array(WIDTHS)
    blocks = np.array([np.bincount(datasets.owner, -(-cells // width)) for width in WIDTHS])
    # A data set with more than FEW random effects is fitted alone, so its levels need no room here.
    levels = datasets.level_counts * (datasets.level_counts.sum(axis=1, keepdims=True) <= FEW)

    def work(width: Any, blocks: Any, effects: Any) -> Any:
        return blocks * (width + per_block) + effects**2 / 10 + effects**3 / 2000

    def bucket(own: np.ndarray) -> Bucket:
        sizes = tuple(round_up(most, 2, 4) for most in levels[own].max(axis=0))
        shapes = [Shape(w, round_up(b[own].max(), 1, 4)) for w, b in zip(WIDTHS, blocks, strict=True)]
        shape = min(shapes, key=lambda shape: work(shape.width, shape.blocks, sum(sizes)))
        return Bucket(own, shape, sizes, work(shape.width, shape.blocks, sum(sizes)))

    sizes = np.floor(np.log2(work(widths[:, None], blocks, levels.sum(axis=1)).min(axis=0)))[chosen]
    buckets: list[Bucket] = []
    for alone in (bucket(chosen[sizes == size]) for size in np.unique(sizes)[::-1]):
        if buckets:
            joined = bucket(np.union1d(buckets[-1].datasets, alone.datasets))
            apart = sum(len(part.datasets) * part.work for part in (buckets[-1], alone))
            if len(joined.datasets) * joined.work - apart < _COMPILE[bool(datasets.components)]:
                buckets[-1] = joined
                continue
        buckets.append(alone)
    return buckets
