"""The coefficients that each data set of a batch has, among those of the whole table.

A factor's levels may each belong to a few data sets, as sites do to lakes. The whole table then has far more
coefficients than any data set. So each data set's own are packed into the first columns of the design matrix.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.data.design import Column, Design
from jaxgrowth.data.frame import Covariates
from jaxgrowth.io.columns import Labels
from jaxgrowth.model.structure import Structure


class Packed(NamedTuple):
    """A packed column has the name that it has in the first data set, and may mean another in the rest.

    An intercept, and a coefficient that an option names, has a column of its own in every data set.
    """

    structure: Structure
    absent: np.ndarray  # [data sets, names]: those that only pad, or that its own fit would lack
    places: np.ndarray  # [data sets, names]: where each lies among the names of the whole table


def pack(whole: Structure, groups: Covariates, owner: np.ndarray) -> Packed:
    """Move each data set's own coefficients into the leading columns. `owner` gives each group's data set."""
    spec, count = whole.spec, int(owner[-1]) + 1
    absent = np.zeros((count, len(whole.names)), dtype=bool)
    shared = np.isin(whole.names, [*spec.parameters, *spec.fixed, *spec.start])
    designs, places = list[Design](), list[np.ndarray]()
    for name, design, span in zip(spec.parameters, whole.designs, whole.spans, strict=True):
        order = np.tile(np.arange(len(design.names)), (count, 1))
        if name not in spec.curve.timed:
            absent[:, span] = absent_columns(design.columns, groups, owner)
        rank = np.where(shared[span], 0, 1 + absent[:, span])
        if (width := (rank < 2).sum(axis=1).max()) < len(design.names):
            order = np.argsort(rank, axis=1, kind="stable")[:, :width]
            design = Design(
                tuple(design.names[i] for i in order[0]),
                tuple(design.columns[i] for i in order[0]),
                np.take_along_axis(design.matrix, order[owner], axis=1),
            )
        designs.append(design)
        places.append(span.start + order)
    places.append(np.tile(np.arange(whole.sds.start, len(whole.names)), (count, 1)))
    columns = np.hstack(places)
    packed = dataclasses.replace(whole, designs=tuple(designs))
    return Packed(packed, np.take_along_axis(absent, columns, axis=1), columns)


def absent_columns(columns: Sequence[Column], groups: Covariates, owner: np.ndarray) -> np.ndarray:
    """[data sets, columns]: those of a level that a data set lacks, or that is its reference level."""
    absent, present = np.zeros((owner[-1] + 1, len(columns)), dtype=bool), {}
    for factor in {factor for column in columns for factor, level in column if level is not None}:
        labels = groups.factors[factor]
        assert isinstance(labels, Labels)
        present[factor] = np.zeros((len(absent), len(labels.levels)), dtype=bool)
        present[factor][owner, labels.codes] = True

    def term(column: Column) -> tuple:
        return tuple(factor for factor, _ in column)

    # A term in which a factor's first level has a column has no reference level of it.
    whole = {(term(column), factor) for column in columns for factor, level in column if level == 0}
    references = {factor: levels.argmax(axis=1) for factor, levels in present.items()}
    for i, column in enumerate(columns):
        for factor, level in (part for part in column if part[1] is not None):
            absent[:, i] |= ~present[factor][:, level]
            absent[:, i] |= (references[factor] == level) & ((term(column), factor) not in whole)
    return absent
