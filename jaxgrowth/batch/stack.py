"""Some datasets of a batch as arrays of one shape, with the dataset along a leading axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgrowth.batch.datasets import Datasets
from jaxgrowth.data.cells import Cells
from jaxgrowth.families.family import Statistics
from jaxgrowth.io.columns import Labels
from jaxgrowth.model.blocks import Shape, lay_out_stack
from jaxgrowth.model.likelihood import Likelihood, arrange
from jaxgrowth.model.points import Points, pool
from jaxgrowth.model.starts import Levels
from jaxgrowth.model.structure import Structure


@dataclass(frozen=True)
class Stack(Structure):
    """Designs, terms and strata are [datasets, groups, ...]. A spare group has a design of zeros.

    A term's codes count from the first of all the dataset's effects.
    """

    likelihood: Likelihood
    group: np.ndarray  # [datasets, blocks]
    strata: Labels
    absent: np.ndarray
    fixed: dict[str, np.ndarray]
    points: Points
    levels: Levels


def stack(datasets: Datasets, chosen: np.ndarray, shape: Shape) -> Stack:
    spec, own = datasets.spec, datasets.cell_runs.items(chosen)
    whole, sizes = datasets.cells, datasets.cell_runs.counts[chosen]
    cells = Cells(
        whole.group[own], tuple(x[own] for x in whole.inputs), Statistics(*(s[own] for s in whole.statistics))
    )
    layout, counts = lay_out_stack(cells.group, sizes, shape), datasets.effects[chosen]
    firsts = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
    limits = datasets.limits._replace(values=datasets.limits.values[chosen])
    terms = tuple(
        t._replace(codes=own.codes) for t, own in zip(datasets.components, datasets.levels, strict=True)
    )
    likelihood = arrange(
        Structure(spec, datasets.designs, terms, datasets.dependence, limits),
        cells,
        layout,
        firsts,
        _follows(datasets, chosen, firsts, shape.effects),
    )

    first, count = (part[chosen, None] for part in datasets.group_runs)
    real = np.arange(count.max()) < count
    group, absent = first + np.arange(count.max()) * real, datasets.absent[chosen]
    squares: Any = [np.sum(term.weights[group] ** 2, axis=1, where=real) for term in terms]
    most = spec.curve.points
    return Stack(
        spec,
        tuple(
            design._replace(matrix=design.matrix[group] * (real[..., None] & ~absent[:, None, span]))
            for design, span in zip(datasets.designs, datasets.spans, strict=True)
        ),
        tuple(
            term._replace(codes=firsts[:, i, None] + term.codes[group], weights=term.weights[group])
            for i, term in enumerate(terms)
        ),
        datasets.dependence,
        limits,
        likelihood=likelihood,
        group=layout.group - first,
        strata=datasets.strata.at(group),
        absent=absent,
        fixed={
            name: np.broadcast_to(v, len(datasets.irregular))[chosen] for name, v in datasets.fixed.items()
        },
        points=pool(
            cells, np.repeat(np.arange(len(chosen)), sizes), most, min(most, shape.width * shape.blocks)
        ),
        levels=Levels(counts, np.sqrt(np.reshape(squares, counts.T.shape).T / count)),
    )


def _follows(datasets: Datasets, chosen: np.ndarray, firsts: np.ndarray, size: int) -> np.ndarray:
    follows, place = np.zeros((len(chosen), size), dtype=np.int32), np.arange(size)
    for number, term in enumerate(datasets.dependence.series, 1):
        _, runs, following = datasets.levels[term]
        own = (firsts[:, term, None] <= place) & (place < firsts[:, term + 1, None])
        follows[own] = number * following[runs.items(chosen)]
    return follows
