"""Cells pooled into a few points, whatever their groups, which show the shape of the curve."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.arrays import pick
from jaxgrowth.data.cells import Cells
from jaxgrowth.families.statistics import Statistics, merge


class Points(NamedTuple):
    """In order of the inputs. Spare places repeat the last point, with no fish."""

    inputs: tuple[Any, ...]
    statistics: Statistics


def pool(cells: Cells, groups: int, most: int) -> Points:
    """Arrays [points, fits] with at most `most` points, where each fit has so many `groups`.

    The extremes, where a curve fails first, stay exact.
    """
    fit, inputs, statistics = cells.group // groups, cells.inputs, cells.statistics
    if not np.all(
        (np.diff(fit) > 0) | (np.diff(inputs[0]) > 0)
    ):  # They may be distinct and in order already.
        first, statistics = merge(statistics, [fit, *inputs])
        inputs, fit = tuple(x[first] for x in inputs), fit[first]
    counts = np.bincount(fit)
    if counts.max() > most:
        begins = np.cumsum(counts) - counts
        rank, count = np.arange(len(fit)) - begins[fit], counts[fit]
        if len(inputs) == 1:
            bins = np.where(rank == count - 1, most - 1, -(-rank * (most - 2) // np.maximum(count - 2, 1)))
            points = [fit, np.where(count > most, bins, rank)]
            inputs = (np.asarray(merge(statistics._replace(mean=inputs[0]), points)[1].mean),)
            first, statistics = merge(statistics, points)
        else:
            # An average over several inputs need not lie near the curve, so take a spread of the points.
            steps = rank * max(0, most - 2 * len(inputs)) // count
            chosen = (count <= most) | (np.diff(steps, prepend=0) != 0)
            for order in (np.lexsort((x, fit)) for x in inputs):
                chosen[order[begins]] = chosen[order[begins + counts - 1]] = True
            first = np.flatnonzero(chosen)
            inputs, statistics = tuple(x[first] for x in inputs), pick(statistics, first)
        counts = np.bincount(fit[first])
    rank = np.arange(counts.max())[:, None]
    place = np.cumsum(counts) - counts + np.minimum(rank, counts - 1)
    return Points(pick(inputs, place), pick(statistics, place).emptied(rank < counts))
