"""Collapsing rows, exactly, into cells.

A group is the fish that share every covariate and grouping level, and so share all parameters. A cell is the
fish of a group that also share the curve's inputs, and under `student_t` the response.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from jaxgrowth.curves.curve import Sample
from jaxgrowth.data.frame import Covariates, ModelFrame
from jaxgrowth.families.family import Family, Statistics
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.combinations import distinct, merge


class Cells(NamedTuple):
    """Cells in order of their `group`."""

    group: np.ndarray
    inputs: tuple[np.ndarray, ...]
    statistics: Statistics

    def sample(self, family: Family) -> Sample:
        return as_sample(self.inputs, self.statistics, family)


def as_sample(inputs: tuple[Any, ...], statistics: Statistics, family: Family) -> Sample:
    sample = Sample(inputs, *cast(tuple[np.ndarray, np.ndarray], statistics[:2]))
    return sample._replace(response=sample.xp.exp(sample.response)) if family.scale == "log" else sample


def group_rows(covariates: Covariates) -> tuple[np.ndarray, Covariates]:
    """Each row's group, and each group's covariates. The groups' order does not depend on the rows'."""
    group, examples = distinct(covariates.columns, covariates.size)
    return group, covariates.at(examples)


def collapse(
    spec: Specification, rows: ModelFrame, group: np.ndarray, chosen: np.ndarray | slice = slice(None)
) -> Cells:
    """The cells of the `chosen` rows, given the `group` of every row."""
    group, inputs, response = group[chosen], [x[chosen] for x in rows.inputs], rows.response[chosen]
    response = np.log(response) if spec.family.scale == "log" else response
    each = Statistics(rows.fish[chosen], response, np.broadcast_to(0.0, len(response)))
    if spec.curve.log_linear and spec.family.name == "lognormal" and not spec.truncation.entries:
        present, examples = distinct([group], len(group))
        cells = _two_point_cells(present, examples, inputs[0], each)
        return cells._replace(group=group[examples][cells.group])
    first, statistics = merge(each, [group, *inputs, *([response] if spec.family.tails else [])])
    return Cells(group[first], tuple(x[first] for x in inputs), statistics)


def _two_point_cells(group: np.ndarray, examples: np.ndarray, length: np.ndarray, each: Statistics) -> Cells:
    """Two cells per group, for a curve that is straight on log scales.

    The likelihood then depends on a group only through the means and cross-products of log length and log
    response. Half the fish one SD either side of the mean log length, on the group's own regression line,
    have the same ones.
    """
    # Measured from one of its own fish, a group of a single length has a spread of exactly zero.
    x = np.log(length / length[examples][group])
    along, across = (merge(part, [group])[1] for part in (Statistics(each.fish, x, each.squares), each))
    dx, dy = x - along.mean[group], each.mean - across.mean[group]
    slope = np.bincount(group, each.fish * dx * dy) / np.where(along.squares > 0, along.squares, 1)
    scatter = np.bincount(group, each.fish * (dy - slope[group] * dx) ** 2)

    pair = np.repeat(np.arange(len(examples)), 2)
    offset = np.outer(np.sqrt(along.squares / along.fish), [-1, 1]).ravel()
    return Cells(
        pair,
        (length[examples][pair] * np.exp(along.mean[pair] + offset),),
        Statistics(across.fish[pair] / 2, across.mean[pair] + slope[pair] * offset, scatter[pair] / 2),
    )
