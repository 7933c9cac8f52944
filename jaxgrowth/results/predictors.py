"""Each parameter's linear predictor in some rows, and its uncertainty."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxgrowth.data.design import design_matrix
from jaxgrowth.data.frame import Covariates
from jaxgrowth.links import IDENTITY, Link
from jaxgrowth.model.components import match_levels
from jaxgrowth.model.new_rows import NO_EFFECTS, Applied
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.results.estimates import Estimates

_STEP = 1e-6


class _Effect(NamedTuple):
    """What a term adds to its parameter: `seen` times an estimated effect, `unseen` times a new one."""

    parameter: str
    term: int
    position: np.ndarray
    seen: np.ndarray
    unseen: np.ndarray


@dataclass(frozen=True)
class Predictors:
    """`values` are on the link scale: `designs[name] @ estimates.values[spans[name]]` plus the effects."""

    estimates: Estimates
    values: dict[str, np.ndarray] = field(default_factory=dict)
    links: dict[str, Link] = field(default_factory=dict)
    designs: dict[str, np.ndarray] = field(default_factory=dict)
    spans: dict[str, slice] = field(default_factory=dict)
    effects: list[_Effect] = field(default_factory=list)

    def natural(self) -> dict[str, np.ndarray]:
        return {name: self.links[name].inverse(value) for name, value in self.values.items()}

    def variance(self, slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Of the sum of `slopes` times predictors, row by row."""
        found, names = self.estimates, len(self.estimates.values)
        where = np.concatenate([np.arange(names)[self.spans[name]] for name in slopes])
        fixed = np.hstack([slope[:, None] * self.designs[name] for name, slope in slopes.items()])
        total = np.sum(fixed @ found.covariance[np.ix_(where, where)] * fixed, axis=1)
        seen = [
            (e.position, slopes[e.parameter] * e.seen)
            for e in self.effects
            if e.parameter in slopes and e.seen.any()
        ]
        for position, slope in seen:
            total += 2 * slope * np.sum(found.effect_covariance.with_names(position, where) * fixed, axis=1)
            for other_position, other_slope in seen:
                total += slope * other_slope * found.effect_covariance.between(position, other_position)
        return np.maximum(total, 0) + self.unseen_variance(slopes)

    def unseen_variance(self, slopes: Mapping[str, np.ndarray]) -> np.ndarray | float:
        """The part of it that comes from levels without an estimate."""
        unseen = [
            (e.term, slopes[e.parameter] * e.unseen)
            for e in self.effects
            if e.parameter in slopes and e.unseen.any()
        ]
        covariance = self.estimates.level_covariance
        return np.maximum(sum(a * b * covariance[s, t] for s, a in unseen for t, b in unseen), 0)


def predictors(
    found: Estimates,
    covariates: Covariates,
    parameters: Collection[str],
    groupings: Applied = NO_EFFECTS,
    new_groups: bool = False,
) -> Predictors:
    """The `parameters` with the effects of `groupings`.

    Other effects are zero: exactly so, or with `new_groups` as uncertain as those of an unseen level.
    """
    result = fish_predictors(found, covariates, parameters, groupings, new_groups)
    if found.prepared.timeline:
        _add_mean_rate(result, covariates, applied_to_steps(found.prepared, groupings))
    return result


def fish_predictors(
    found: Estimates,
    covariates: Covariates,
    parameters: Collection[str],
    groupings: Applied,
    new_groups: bool,
) -> Predictors:
    """The same, without the parameters that vary over time."""
    prepared, result = found.prepared, Predictors(found)
    spec = prepared.spec
    for name, link, design, span in zip(
        spec.parameters, spec.links, prepared.designs, prepared.spans, strict=True
    ):
        if name in parameters and name not in spec.curve.timed:
            result.links[name], result.spans[name] = link, span
            result.designs[name] = design_matrix(design.columns, covariates)
            result.values[name] = result.designs[name] @ found.values[span]
    for i, (term, levels) in enumerate(zip(prepared.components, prepared.levels, strict=True)):
        if term.parameter not in result.values or not (term.grouping in groupings.fish or new_groups):
            continue
        (weight,), level = design_matrix([term.column], covariates).T, np.full(covariates.size, -1)
        if term.grouping in groupings.fish:
            level, pinned = match_levels(term, covariates, spec.pinned.get(term.grouping, ()))
            weight = weight * ~pinned
        position = levels.start + np.maximum(level, 0)
        result.effects.append(
            _Effect(term.parameter, i, position, weight * (level >= 0), weight * (level < 0))
        )
        result.values[term.parameter] += found.effects[position] * result.effects[-1].seen
    return result


def applied_to_steps(prepared: Prepared, groupings: Applied) -> np.ndarray:
    """By level: whether its effect acts on the environment's steps."""
    applies = [
        term.parameter in prepared.spec.curve.timed and term.grouping in groupings.steps
        for term in prepared.components
    ]
    return np.repeat(np.array(applies, dtype=bool), [len(term.levels) for term in prepared.components])


def _add_mean_rate(result: Predictors, covariates: Covariates, applied: np.ndarray) -> None:
    """K as the mean rate over each fish's life, linearised in all that acts through the steps."""
    found, timeline = result.estimates, result.estimates.prepared.timeline
    assert timeline is not None
    age, date, names = *covariates.lives, len(found.values)
    moving = np.append(np.arange(names)[timeline.span], names + np.flatnonzero(applied))
    centre = np.append(found.values, found.effects * applied)
    offsets = _STEP * (moving[:, None] == np.arange(len(centre)))
    here, up, down = (
        timeline.progress(at[..., :names], at[..., names:])
        for at in (centre, centre + offsets, centre - offsets)
    )
    rate, *slopes = timeline.mean_rate(
        np.vstack([here, (up - down) / (2 * _STEP)]), age, date - found.prepared.origin
    )
    for name in found.prepared.spec.curve.timed:
        result.links[name], result.spans[name] = IDENTITY, slice(0)
        result.values[name], result.designs[name] = np.ones_like(age), np.zeros((len(age), 0))
    fixed = timeline.span.stop - timeline.span.start
    result.values["K"], result.spans["K"], result.designs["K"] = (
        rate,
        timeline.span,
        np.transpose(slopes[:fixed]),
    )
    for place, slope in zip(np.flatnonzero(applied), slopes[fixed:], strict=True):
        result.effects.append(_Effect("K", 0, np.full(len(age), place), slope, np.zeros_like(age)))


def named(found: Estimates) -> Predictors:
    """One row, in which every name of the fit is a predictor of its own."""
    prepared, result = found.prepared, Predictors(found)
    for i, (name, link) in enumerate(zip(prepared.names, prepared.links, strict=True)):
        result.links[name] = link if i < prepared.sds.start else IDENTITY
        result.values[name], result.spans[name] = found.values[i : i + 1], slice(i, i + 1)
        result.designs[name] = np.ones((1, 1))
    return result
