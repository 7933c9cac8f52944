"""Choosing between one dense block of random effects, and a large grouping with a border."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.errors import ModelError
from jaxgrowth.io.combinations import distinct
from jaxgrowth.laplace.precision import Places
from jaxgrowth.laplace.predictors import Partition
from jaxgrowth.model.blocks import round_up
from jaxgrowth.model.components import MAX_DENSE, Component

FEW = 128  # so many effects are solved as quickly in one block
_MOST_PAIRS = 1e8
_PAIR_COST = 100  # of scattering one pair of neighbours, in a dense factorisation's operations


class Split(NamedTuple):
    terms: tuple[int, ...]  # those of the large grouping
    level: np.ndarray  # by group
    slots: np.ndarray  # [other terms, groups]
    neighbours: np.ndarray  # [reach, levels]

    def partition(self, firsts: np.ndarray, size: int, group: np.ndarray) -> Partition:
        """Padded to standard sizes, for blocks of these groups."""
        reach, levels = self.neighbours.shape
        spare = round_up(levels, 8, 8) - levels
        large = firsts[list(self.terms), None] + np.arange(levels, dtype=np.int32)
        border = np.delete(np.arange(firsts[-1], dtype=np.int32), large.ravel())
        places = Places(
            np.pad(large, ((0, 0), (0, spare)), constant_values=size),
            np.pad(border, (0, round_up(max(len(border), 1), 8, 8) - len(border)), constant_values=size),
            np.pad(self.neighbours, ((0, round_up(reach, 1, 4) - reach), (0, spare))),
            size,
        )
        return Partition(places, self.level[group].astype(np.int32), self.slots[:, group], self.terms)


def choose_split(terms: Sequence[Component], timed: Collection[str]) -> Split | None:
    """None if one dense block is quicker."""
    counts = np.array([len(term.levels) for term in terms], dtype=int)
    if (total := int(counts.sum())) <= FEW or not (large := check_size(terms, counts, timed)):
        return None
    others = [i for i in range(len(terms)) if i not in large]
    level, firsts = terms[large[0]].codes, np.cumsum([0, *counts[others]])
    places = np.array([first + terms[i].codes for first, i in zip(firsts, others, strict=False)], dtype=int)
    levels = np.tile(level, len(others))
    pair, example = distinct([levels, places.ravel()], places.size)
    slot = np.arange(len(example)) - np.searchsorted(levels[example], levels[example])
    reach = int(slot.max(initial=0)) + 1

    pairs = int(counts[large[0]]) * (reach + len(large)) ** 2
    if total <= MAX_DENSE and (pairs > _MOST_PAIRS or _PAIR_COST * pairs + int(firsts[-1]) ** 3 > total**3):
        return None
    if pairs > _MOST_PAIRS:
        raise ModelError(
            f"The model has {total:,} random effects, and a level of {terms[large[0]].grouping} meets up to "
            f"{reach:,} levels of the other groupings. So they would form one dense block, which is limited "
            f"to {MAX_DENSE:,}. Use a coarser grouping, or drop a term."
        )
    neighbours = np.zeros((reach, counts[large[0]]), dtype=np.int32)
    neighbours[slot, levels[example]] = places.ravel()[example]
    return Split(large, level, slot[pair].reshape(len(others), len(level)).astype(np.int32), neighbours)


def check_size(terms: Sequence[Component], counts: np.ndarray, timed: Collection[str]) -> tuple[int, ...]:
    """The terms that could be set apart, given their counts of levels. Too many others are refused."""
    groupings: dict[tuple[str, ...], list[int]] = {}
    through_time = any(term.parameter in timed for term in terms)
    for i, term in enumerate(terms):
        if not (term.source.serial or through_time):
            groupings.setdefault(term.source.columns, []).append(i)
    large = max(groupings.values(), key=lambda own: counts[own].sum(), default=[])
    if (dense := np.delete(counts, large)).sum() > MAX_DENSE:
        worst = terms[np.delete(np.arange(len(terms)), large)[dense.argmax()]]
        why = (
            "effects on the environment's steps tie all the others together"
            if through_time
            else "an AR1 series ties its levels together"
            if worst.source.serial
            else f"only one grouping can be solved level by level, here {terms[large[0]].grouping}"
        )
        raise ModelError(
            f"The model needs a dense block of {dense.sum():,} random effects, {dense.max():,} of them for "
            f"{worst.grouping} on {worst.parameter}, because {why}. The limit is {MAX_DENSE:,}. Use a "
            "coarser grouping, or drop a term."
        )
    return tuple(large)
