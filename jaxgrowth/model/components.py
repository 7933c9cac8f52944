"""A model's random effects: their levels, and which of them are correlated."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.data.design import Column, combine, design, design_matrix
from jaxgrowth.data.frame import Covariates
from jaxgrowth.errors import DataError, ModelError, listing
from jaxgrowth.formula.parsing import Random
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.names import among
from jaxgrowth.terms.covariance import Dependence

MAX_DENSE = 4000  # random effects in one dense block
MAX_TERMS = 30


class Component(NamedTuple):
    """One coefficient of a parameter that varies between `levels`, with one SD."""

    parameter: str
    name: str  # of the coefficient: K for an intercept, K[temp] for a slope
    source: Random
    column: Column
    levels: tuple[str, ...]
    steps: np.ndarray  # by level: how far along its AR1 series it is; zero in any other term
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


def random_terms(
    spec: Specification, units: Mapping[str, Covariates]
) -> tuple[tuple[Component, ...], Dependence]:
    """`units` are what each parameter varies over: groups of fish, or steps of time."""
    terms: list[Component] = []
    blocks = collections.defaultdict(list)
    for formula in spec.formulas:
        groups = units[formula.parameter]
        for source in formula.random:
            (codes, levels), steps = _levels(source, groups)
            pinned = np.isin(levels, spec.pinned.get(source.grouping, ()))
            names, columns, matrix = design(formula.parameter, source.effects, groups)
            for name, column, values in zip(names, columns, matrix.T, strict=True):
                if not source.independent:
                    blocks[
                        (source.tag, source.columns) if source.tag else (formula.parameter, source)
                    ].append(len(terms))
                weights = values * ~pinned[codes]
                terms.append(
                    Component(formula.parameter, name, source, column, levels, steps, pinned, codes, weights)
                )
    _check(terms)
    series = tuple(i for i, term in enumerate(terms) if term.source.serial)
    return tuple(terms), Dependence(
        len(terms), tuple(tuple(b) for b in blocks.values() if len(b) > 1), series
    )


def _levels(source: Random, groups: Covariates) -> tuple[Labels, np.ndarray]:
    """The levels that occur. An AR1 series also has a level for each gap between its first and its last."""
    columns = [groups.groupings[name] for name in source.columns]
    if not source.serial:
        labels = combine(columns, groups.size, ":")
        return labels, np.zeros(len(labels.levels), dtype=int)
    series, time = (
        combine(columns[:-1], groups.size, ":"),
        np.array(columns[-1].levels, dtype=float)[columns[-1].codes],
    )
    first, last = np.full(len(series.levels), np.inf), np.full(len(series.levels), -np.inf)
    np.minimum.at(first, series.codes, time)
    np.maximum.at(last, series.codes, time)
    # The series of a batch belong to many fits, so their total is bounded only for the sake of memory.
    if np.max(last - first + 1) > MAX_DENSE or np.sum(last - first + 1) > 1000 * MAX_DENSE:
        raise ModelError(
            f"The AR1 series for {source.grouping} runs from {time.min():.0f} to {time.max():.0f} in steps "
            f"of 1, which makes more than {MAX_DENSE:,} effects. Count time in years or other whole steps."
        )
    lengths = (last - first + 1).astype(int)
    levels = tuple(
        f"{name}{':' * bool(name)}{int(begin) + step}"
        for name, begin, length in zip(series.levels, first, lengths, strict=True)
        for step in range(length)
    )
    codes = (np.cumsum(lengths) - lengths)[series.codes] + (time - first[series.codes]).astype(int)
    return Labels(codes, levels), np.concatenate([np.arange(length) for length in lengths])


def _check(terms: list[Component]) -> None:
    if len(terms) > MAX_TERMS:
        raise ModelError(
            f"The model has {len(terms):,} random-effect SDs, and the limit is {MAX_TERMS}. For a factor "
            "that varies between levels, write (1|factor:grouping)."
        )
    for name, times in collections.Counter(term.sd_name for term in terms).items():
        if times > 1:
            raise ModelError(f"The random effect with {name} appears twice.")


def pinning_notes(spec: Specification, terms: tuple[Component, ...]) -> list[str]:
    """What was pinned. It is an error to pin every level of a grouping, or only levels that it lacks."""
    notes = []
    for grouping, wanted in spec.pinned.items():
        levels = next(term.levels for term in terms if term.grouping == grouping)
        found, absent = (
            [name for name in levels if name in wanted],
            [name for name in wanted if name not in levels],
        )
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


def make_effects(
    terms: Sequence[Component],
    dependence: Dependence,
    sds: np.ndarray,
    angles: np.ndarray,
    latent: Sequence[np.ndarray],
) -> list[np.ndarray]:
    """Each term's effects, from its standard normal variables along the first axis."""
    variables = [np.array(part) for part in latent]
    for term, angle in zip(dependence.series, angles[len(dependence.pairs) :], strict=True):
        for i in np.flatnonzero(terms[term].steps):
            variables[term][i] = np.sin(angle) * variables[term][i - 1] + np.cos(angle) * variables[term][i]
    effects = [np.zeros_like(part) for part in variables]
    for (term, variable), entry in dependence.factor(np.sin(angles), np.cos(angles)).items():
        effects[term] += sds[term] * entry * variables[variable]
        effects[term][terms[term].pinned] = 0
    return effects


def one_term(terms: tuple[Component, ...], grouping: str | None, parameter: str | None) -> int:
    """The number of the only term with that grouping and parameter, where None is any."""
    grouping = among((term.grouping for term in terms), grouping)
    found = [
        i
        for i, term in enumerate(terms)
        if grouping in (None, term.grouping) and parameter in (None, term.name)
    ]
    if len(found) != 1:
        wanted = "".join(f" {word} {name}" for word, name in (("for", grouping), ("on", parameter)) if name)
        known = f" It has {listing(f'{term.name}|{term.grouping}' for term in terms)}." if terms else ""
        if found:
            raise ModelError(
                f"The fit has several random effects{wanted}.{known} Choose with grouping= and parameter=."
            )
        raise ModelError(f"The fit has no random effect{wanted}.{known}")
    return found[0]


def match_levels(
    term: Component, covariates: Covariates, pinned: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's level, -1 if the fit has none such, and whether it is pinned."""
    codes, levels = combine(
        [covariates.groupings[name] for name in term.source.columns], covariates.size, ":"
    )
    position = {level: i for i, level in enumerate(term.levels)}
    found = np.array([position.get(level, -1) for level in levels], dtype=int)
    return found[codes], np.isin(np.array(levels, dtype=str), pinned)[codes]


def over_rows(term: Component, covariates: Covariates, pinned: Sequence[str]) -> Component:
    """The term with the levels, codes and weights of other rows."""
    (codes, levels), steps = _levels(term.source, covariates)
    held = np.isin(levels, pinned)
    weights = design_matrix([term.column], covariates)[:, 0] * ~held[codes]
    return term._replace(levels=levels, steps=steps, pinned=held, codes=codes, weights=weights)
