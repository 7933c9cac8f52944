"""A model's variance components: their levels and their columns of Z, for the fitted rows or for new ones."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.data.design import Column, design, design_matrix
from jaxgrowth.data.frame import Covariates
from jaxgrowth.errors import DataError, ModelError, listing
from jaxgrowth.formula.parsing import RandomTerm
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import combine
from jaxgrowth.io.names import among
from jaxgrowth.terms.catalogue import TERMS
from jaxgrowth.terms.covariance import Terms
from jaxgrowth.terms.term import Unseen

MAX_COMPONENTS = 30


class Component(NamedTuple):
    """One coefficient of a parameter that varies between `levels`, with one SD."""

    parameter: str
    name: str  # of the coefficient: K for an intercept, K[temp] for a slope
    source: RandomTerm
    column: Column
    levels: tuple[str, ...]
    steps: np.ndarray  # by level: how far along its series it is, or zero if it is in none
    pinned: np.ndarray  # by level
    codes: np.ndarray  # by group: its level
    weights: np.ndarray  # by group: what its level's effect is multiplied by

    @property
    def grouping(self) -> str:
        return self.source.grouping

    @property
    def sd_name(self) -> str:
        return f"sd({self.name}|{self.grouping})"

    @property
    def informed(self) -> np.ndarray:
        """By level: whether its effect is estimated from fish of its own."""
        return (np.bincount(self.codes, minlength=len(self.levels)) > 0) & ~self.pinned


def variance_components(
    spec: Specification, units: Mapping[str, Covariates]
) -> tuple[tuple[Component, ...], Terms]:
    """The components, and the terms that they form. `units` are the fish or steps that a parameter has."""
    components: list[Component] = []
    members = collections.defaultdict(list)
    for formula in spec.formulas:
        groups = units[formula.parameter]
        for source in formula.random:
            (codes, levels), steps = _levels(source, groups)
            pinned = _pinned(levels, spec.pinned.get(source.grouping, ()))
            names, columns, matrix = design(formula.parameter, source.effects, groups)
            for name, column, values in zip(names, columns, matrix.T, strict=True):
                shared = (source.tag, source.columns) if source.tag else (formula.parameter, source)
                members[source.kind, shared if source.kind.joint else len(components)].append(len(components))
                weights = values * ~pinned[codes]
                own = Component(
                    formula.parameter, name, source, column, levels, steps, pinned, codes, weights
                )
                components.append(own)
    _check(components)
    terms = (kind(tuple(own)) for kind in TERMS for (other, _), own in members.items() if other is kind)
    return tuple(components), Terms(tuple(terms))


def _levels(source: RandomTerm, groups: Covariates) -> tuple[Labels, np.ndarray]:
    columns = [groups.groupings[name] for name in source.columns]
    return source.kind.levels(columns, groups.size, source.grouping)


def _pinned(levels: Sequence[str], pinned: Sequence[str]) -> np.ndarray:
    return np.isin(levels, pinned) if pinned else np.zeros(len(levels), dtype=bool)


def _check(components: list[Component]) -> None:
    if len(components) > MAX_COMPONENTS:
        raise ModelError(
            f"The model has {len(components):,} random-effect SDs, and the limit is {MAX_COMPONENTS}. For a "
            "factor that varies between levels, write (1|factor:grouping)."
        )
    for name, times in collections.Counter(own.sd_name for own in components).items():
        if times > 1:
            raise ModelError(f"The random effect with {name} appears twice.")


def pinning_notes(spec: Specification, components: tuple[Component, ...]) -> list[str]:
    """What was pinned. It is an error to pin every level of a grouping, or only levels that it lacks."""
    notes = []
    for grouping, wanted in spec.pinned.items():
        levels = next(own.levels for own in components if own.grouping == grouping)
        found = [name for name in levels if name in wanted]
        absent = [name for name in wanted if name not in levels]
        if absent and not found:
            raise DataError(
                f"None of the pinned levels ({listing(absent)}) occurs in {grouping}, which has "
                f"{listing(levels)}."
            )
        if len(found) == len(levels):
            raise ModelError(f"Every level of {grouping} is pinned at zero. Drop the term instead.")
        if found:
            notes.append(f"Effects pinned at zero for {grouping}: {listing(found, most=40)}.")
        if absent:
            notes.append(f"Pinned but not in the data: {grouping} {listing(absent, most=40)}.")
    return notes


def one_component(components: tuple[Component, ...], grouping: str | None, parameter: str | None) -> int:
    """The number of the only component with that grouping and parameter, where None is any."""
    grouping = among((own.grouping for own in components), grouping)
    pairs = enumerate(components)
    found = [i for i, own in pairs if grouping in (None, own.grouping) and parameter in (None, own.name)]
    if len(found) != 1:
        wanted = "".join(f" {word} {name}" for word, name in (("for", grouping), ("on", parameter)) if name)
        known = (
            f" It has {listing(f'{own.name}|{own.grouping}' for own in components)}." if components else ""
        )
        if found:
            raise ModelError(
                f"The fit has several random effects{wanted}.{known} Choose with grouping= and parameter=."
            )
        raise ModelError(f"The fit has no random effect{wanted}.{known}")
    return found[0]


def given_seen(component: Component, levels: Sequence[str]) -> Unseen:
    """Each of `levels` in terms of the component's own. One that it has is just itself."""
    position = {level: i for i, level in enumerate(component.levels)}
    source = np.array([position.get(level, -1) for level in levels], dtype=int)
    found, new = Unseen(source, np.ones(len(levels)), np.zeros(len(levels))), np.flatnonzero(source < 0)
    wanted = [levels[i] for i in new.tolist()]
    unseen = component.source.kind.unseen(component.levels, component.steps, wanted)
    for whole, part in zip(found, unseen, strict=True):
        whole[new] = part
    return found


def for_rows(
    component: Component, covariates: Covariates, pinned: Sequence[str]
) -> tuple[Component, np.ndarray]:
    """The component with the codes and weights of other rows, which refer to its own levels.

    The second result is what each row multiplies a new effect by, if its level is not among them.
    """
    columns = [covariates.groupings[name] for name in component.source.columns]
    codes, levels = combine(columns, covariates.size, ":")
    source, weight, variance = (part[codes] for part in given_seen(component, levels))
    values = design_matrix([component.column], covariates)[:, 0] * ~_pinned(levels, pinned)[codes]
    return component._replace(codes=source, weights=values * weight), values * np.sqrt(variance)


def over_rows(component: Component, covariates: Covariates, pinned: Sequence[str]) -> Component:
    """The component with the levels, codes and weights of other rows, as if they had been fitted."""
    (codes, levels), steps = _levels(component.source, covariates)
    held = _pinned(levels, pinned)
    weights = design_matrix([component.column], covariates)[:, 0] * ~held[codes]
    return component._replace(levels=levels, steps=steps, pinned=held, codes=codes, weights=weights)
