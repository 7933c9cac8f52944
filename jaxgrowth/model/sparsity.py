"""Choosing between one dense block of random effects, and a large grouping with a border."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from jaxgrowth.arrays import flat_places
from jaxgrowth.data.components import Component
from jaxgrowth.errors import ModelError
from jaxgrowth.io.combinations import distinct
from jaxgrowth.laplace.assembly import Sparsity
from jaxgrowth.terms.series import MAX_DENSE

_FEW = 128  # Up to this many effects are solved as quickly in one dense block.
_MOST_PAIRS = 1e8
_PAIR_COST = 100  # of scattering one pair of neighbours, in a dense factorisation's operations


def choose_sparsity(components: Sequence[Component], timed: Collection[str]) -> Sparsity:
    """Set the largest grouping apart, unless one dense block is quicker. The components may be a stack's."""
    counts = np.array(sizes := tuple(component.steps.shape[-1] for component in components), dtype=int)
    sets = components[0].steps.shape[:-1] if components else ()
    total = int(counts.sum())
    if math.prod(sets) * total**2 <= _FEW**2 or not (large := check_size(components, counts, timed)):
        return Sparsity(sizes)
    others, room = [i for i in range(len(components)) if i not in large], int(counts[large[0]])
    level, firsts = flat_places(components[large[0]].codes, room), np.cumsum([0, *counts[others]])
    places = np.array([firsts[j] + components[i].codes for j, i in enumerate(others)], dtype=int)
    levels = np.tile(level.ravel(), len(others))
    pair, example = distinct([levels, places.ravel()], places.size)
    slot = np.arange(len(example)) - np.searchsorted(levels[example], levels[example])
    reach = int(slot.max(initial=0)) + 1

    pairs = room * (reach + len(large)) ** 2 if others else 0
    if total <= MAX_DENSE and (pairs > _MOST_PAIRS or _PAIR_COST * pairs + int(firsts[-1]) ** 3 > total**3):
        return Sparsity(sizes)
    if pairs > _MOST_PAIRS:
        raise ModelError(
            f"The model has {total:,} random effects, and a level of {components[large[0]].grouping} "
            f"meets up to {reach:,} levels of the other groupings. So they would form one dense block, which "
            f"is limited to {MAX_DENSE:,}. Use a coarser grouping, or drop a term."
        )
    neighbours = np.zeros((reach if others else 0, math.prod(sets) * room), dtype=int)
    neighbours[slot, levels[example]] = places.ravel()[example]
    neighbours, slots = (
        neighbours.reshape(len(neighbours), *sets, room),
        slot[pair].reshape(len(others), *level.shape),
    )
    return Sparsity(sizes, large, neighbours.swapaxes(0, -2), slots.swapaxes(0, -2))


def separable(components: Sequence[Component], timed: Collection[str]) -> list[list[int]]:
    """The sets of components that could be solved level by level: those of one grouping, or none."""
    groupings: dict[tuple[str, ...], list[int]] = {}
    if not any(component.parameter in timed for component in components):
        for i, component in enumerate(components):
            if component.source.kind.independent_levels:
                groupings.setdefault(component.source.columns, []).append(i)
    return [*groupings.values(), []]


def check_size(
    components: Sequence[Component], counts: np.ndarray, timed: Collection[str]
) -> tuple[int, ...]:
    """The components that could be set apart, given their counts of levels. Too many others are refused."""
    through_time = any(component.parameter in timed for component in components)
    large = max(separable(components, timed), key=lambda own: counts[own].sum())
    if (dense := np.delete(counts, large)).sum() > MAX_DENSE:
        worst = components[np.delete(np.arange(len(components)), large)[dense.argmax()]]
        why = (
            "effects on the environment's steps tie all the others together"
            if through_time
            else f"{worst.source.kind.title} ties its levels together"
            if not worst.source.kind.independent_levels
            else f"only one grouping can be solved level by level, here {components[large[0]].grouping}"
        )
        raise ModelError(
            f"The model needs a dense block of {dense.sum():,} random effects, {dense.max():,} of them for "
            f"{worst.grouping} on {worst.parameter}, because {why}. The limit is {MAX_DENSE:,}. Use a "
            "coarser grouping, or drop a term."
        )
    return tuple(large)
