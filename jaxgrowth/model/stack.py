"""Some members of a batch as arrays of one shape, with the member along a leading axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgrowth.families import Statistics
from jaxgrowth.model.cells import Cells
from jaxgrowth.model.columns import Labels
from jaxgrowth.model.likelihood import Likelihood, arrange
from jaxgrowth.model.members import Members
from jaxgrowth.model.padding import Shape, lay_out_stack
from jaxgrowth.model.points import Points, pool
from jaxgrowth.model.starts import Levels
from jaxgrowth.model.structure import Structure


@dataclass(frozen=True)
class Stack(Structure):
    """Designs, terms and strata are [members, groups, ...]. A spare group has a design of zeros.

    A term's codes count from the first of all the member's effects.
    """

    likelihood: Likelihood
    group: np.ndarray  # [members, blocks]
    strata: Labels
    absent: np.ndarray
    fixed: dict[str, np.ndarray]
    points: Points
    levels: Levels


def stack(members: Members, chosen: np.ndarray, shape: Shape) -> Stack:
    spec, own = members.spec, members.cell_runs.items(chosen)
    whole, sizes = members.cells, members.cell_runs.counts[chosen]
    cells = Cells(
        whole.group[own], tuple(x[own] for x in whole.inputs), Statistics(*(s[own] for s in whole.statistics))
    )
    layout, counts = lay_out_stack(cells.group, sizes, shape), members.effects[chosen]
    firsts = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
    limits = members.limits._replace(values=members.limits.values[chosen])
    terms = tuple(t._replace(codes=own.codes) for t, own in zip(members.terms, members.levels, strict=True))
    likelihood = arrange(
        Structure(spec, members.designs, terms, members.dependence, limits),
        cells,
        layout,
        firsts,
        _follows(members, chosen, firsts, shape.effects),
    )

    first, count = (part[chosen, None] for part in members.group_runs)
    real = np.arange(count.max()) < count
    group, absent = first + np.arange(count.max()) * real, members.absent[chosen]
    squares: Any = [np.sum(term.weights[group] ** 2, axis=1, where=real) for term in terms]
    most = spec.curve.points
    return Stack(
        spec,
        tuple(
            design._replace(matrix=design.matrix[group] * (real[..., None] & ~absent[:, None, span]))
            for design, span in zip(members.designs, members.spans, strict=True)
        ),
        tuple(
            term._replace(codes=firsts[:, i, None] + term.codes[group], weights=term.weights[group])
            for i, term in enumerate(terms)
        ),
        members.dependence,
        limits,
        likelihood=likelihood,
        group=layout.group - first,
        strata=members.strata.at(group),
        absent=absent,
        fixed={name: np.broadcast_to(v, len(members.odd))[chosen] for name, v in members.fixed.items()},
        points=pool(
            cells, np.repeat(np.arange(len(chosen)), sizes), most, min(most, shape.width * shape.blocks)
        ),
        levels=Levels(counts, np.sqrt(np.reshape(squares, counts.T.shape).T / count)),
    )


def _follows(members: Members, chosen: np.ndarray, firsts: np.ndarray, size: int) -> np.ndarray:
    follows, place = np.zeros((len(chosen), size), dtype=np.int32), np.arange(size)
    for number, term in enumerate(members.dependence.series, 1):
        _, runs, following = members.levels[term]
        own = (firsts[:, term, None] <= place) & (place < firsts[:, term + 1, None])
        follows[own] = number * following[runs.items(chosen)]
    return follows
