"""Sorting datasets of unequal size into a few shapes. The shapes depend on the datasets alone."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.batch.datasets import Datasets
from jaxgrowth.model.blocks import WIDTHS, Shape, round_up
from jaxgrowth.model.likelihood import block_cost
from jaxgrowth.model.sparsity import FEW

# The padding, in cells, that is worth bearing to spare one compile: without random effects, and with them.
_COMPILE = (2e6, 3e5)


class Bucket(NamedTuple):
    datasets: np.ndarray
    shape: Shape
    work: float  # of one dataset, in cells


def sort_into_buckets(datasets: Datasets, chosen: np.ndarray) -> list[Bucket]:
    """Datasets within a factor of two in size go together, and join the next larger if that costs little."""
    cells, per_block, widths = np.bincount(datasets.cells.group), block_cost(datasets), np.array(WIDTHS)
    blocks = np.array([np.bincount(datasets.owner, -(-cells // width)) for width in WIDTHS])
    # A dataset with more effects than this is fitted alone, in a shape of its own.
    effects = np.where(datasets.effects.sum(axis=1) > FEW, 0, datasets.effects.sum(axis=1))

    def work(width: Any, blocks: Any, effects: Any) -> Any:
        return blocks * (width + per_block) + effects**2 / 10 + effects**3 / 2000

    def bucket(own: np.ndarray) -> Bucket:
        size = round_up(effects[own].max(), 8, 8)
        shapes = [Shape(w, round_up(b[own].max(), 1, 4), size) for w, b in zip(WIDTHS, blocks, strict=True)]
        shape = min(shapes, key=lambda shape: work(*shape))
        return Bucket(own, shape, work(*shape))

    sizes = np.floor(np.log2(work(widths[:, None], blocks, effects).min(axis=0)))[chosen]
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
