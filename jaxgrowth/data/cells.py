"""Collapsing rows, exactly, into cells.

A group is the fish that share every covariate and grouping level, and so share all parameters. A cell is the
fish of a group that also share the curve's inputs, and the response too if the family has no sufficient
statistics.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.curves.curve import Sample
from jaxgrowth.data.frame import Covariates, ModelFrame
from jaxgrowth.families.family import Family
from jaxgrowth.families.statistics import Statistics, merge
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.combinations import distinct
from jaxgrowth.links import LOG


class Cells(NamedTuple):
    """Cells in order of their `group`."""

    group: np.ndarray
    inputs: tuple[np.ndarray, ...]
    statistics: Statistics

    def sample(self, family: type[Family]) -> Sample:
        return as_sample(self.inputs, self.statistics, family)


def as_sample(inputs: tuple[Any, ...], statistics: Statistics, family: type[Family]) -> Sample:
    return Sample(inputs, statistics.fish, family.typical_response(statistics))


def group_rows(covariates: Covariates) -> tuple[np.ndarray, Covariates]:
    """Each row's group, and each group's covariates. The groups' order does not depend on the rows'."""
    group, examples = distinct(covariates.columns, covariates.size)
    return group, covariates.at(examples)


def collapse(
    spec: Specification, rows: ModelFrame, group: np.ndarray, chosen: np.ndarray | slice = slice(None)
) -> Cells:
    """The cells of the `chosen` rows, given the `group` of every row."""
    group, inputs, response = group[chosen], [x[chosen] for x in rows.inputs], rows.response[chosen]
    family, each = spec.family, spec.family.statistics(response, rows.fish[chosen])
    if spec.curve.log_linear and family.gaussian and family.scale is LOG and spec.observation.transparent:
        present, examples = distinct([group], len(group))
        cells = _two_point_cells(present, examples, inputs[0], each)
        return cells._replace(group=group[examples][cells.group])
    first, statistics = merge(each, [group, *inputs, *([] if family.sufficient else [response])])
    return Cells(group[first], tuple(x[first] for x in inputs), statistics)


def _two_point_cells(group: np.ndarray, examples: np.ndarray, length: np.ndarray, each: Statistics) -> Cells:
    """Two cells per group, for a curve that is straight on log scales.

    The likelihood then depends on a group only through the means and cross-products of log length and log
    response. Half the fish one SD either side of the mean log length, on the group's own regression line,
    have the same ones.
    """
    fish = np.bincount(group, each.fish)

    def centred(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.bincount(group, each.fish * values) / fish
        return mean, values - mean[group]

    # Measured from one of its own fish, a group of a single length has a spread of exactly zero.
    (x, dx), (y, dy) = centred(np.log(length / length[examples][group])), centred(each.mean)
    squares = np.bincount(group, each.fish * dx**2)
    slope = np.bincount(group, each.fish * dx * dy) / np.where(squares > 0, squares, 1)
    scatter = np.bincount(group, each.fish * (dy - slope[group] * dx) ** 2)

    pair = np.repeat(np.arange(len(examples)), 2)
    offset = np.outer(np.sqrt(squares / fish), [-1, 1]).ravel()
    statistics = Statistics(fish[pair] / 2, y[pair] + slope[pair] * offset, scatter[pair] / 2)
    return Cells(pair, (length[examples][pair] * np.exp(x[pair] + offset),), statistics)
