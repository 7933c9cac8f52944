"""Choosing between one dense block of random effects, and a large grouping with a border."""

from collections.abc import Collection, Sequence

import numpy as np

from jaxgrowth.data.components import Component
from jaxgrowth.errors import ModelError
from jaxgrowth.io.combinations import distinct
from jaxgrowth.laplace.assembly import Sparsity
from jaxgrowth.terms.series import MAX_DENSE

FEW = 128  # Up to this many effects are solved as quickly in one dense block.
_MOST_PAIRS = 1e8
_PAIR_COST = 100  # of scattering one pair of neighbours, in a dense factorisation's operations


def choose_sparsity(components: Sequence[Component], timed: Collection[str]) -> Sparsity:
    """Set the largest grouping apart, unless one dense block is quicker."""
    counts = np.array(sizes := tuple(len(component.levels) for component in components), dtype=int)
    if (total := int(counts.sum())) <= FEW or not (large := check_size(components, counts, timed)):
        return Sparsity(sizes)
    others = [i for i in range(len(components)) if i not in large]
    level, firsts = components[large[0]].codes, np.cumsum([0, *counts[others]])
    places = np.array([firsts[j] + components[i].codes for j, i in enumerate(others)], dtype=int)
    levels = np.tile(level, len(others))
    pair, example = distinct([levels, places.ravel()], places.size)
    slot = np.arange(len(example)) - np.searchsorted(levels[example], levels[example])
    reach = int(slot.max(initial=0)) + 1

    pairs = int(counts[large[0]]) * (reach + len(large)) ** 2
    if total <= MAX_DENSE and (pairs > _MOST_PAIRS or _PAIR_COST * pairs + int(firsts[-1]) ** 3 > total**3):
        return Sparsity(sizes)
    if pairs > _MOST_PAIRS:
        raise ModelError(
            f"The model has {total:,} random effects, and a level of {components[large[0]].grouping} "
            f"meets up to {reach:,} levels of the other groupings. So they would form one dense block, which "
            f"is limited to {MAX_DENSE:,}. Use a coarser grouping, or drop a term."
        )
    neighbours = np.zeros((reach if others else 0, counts[large[0]]), dtype=int)
    neighbours[slot, levels[example]] = places.ravel()[example]
    return Sparsity(sizes, large, neighbours, slot[pair].reshape(len(others), len(level)))


def check_size(
    components: Sequence[Component], counts: np.ndarray, timed: Collection[str]
) -> tuple[int, ...]:
    """The components that could be set apart, given their counts of levels. Too many others are refused."""
    groupings: dict[tuple[str, ...], list[int]] = {}
    through_time = any(component.parameter in timed for component in components)
    for i, component in enumerate(components):
        if component.source.kind.independent_levels and not through_time:
            groupings.setdefault(component.source.columns, []).append(i)
    large = max(groupings.values(), key=lambda own: counts[own].sum(), default=[])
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
