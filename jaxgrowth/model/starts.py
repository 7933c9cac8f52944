"""Automatic starting values, and the scale of each parameter."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth.curves.curve import Known
from jaxgrowth.links import IDENTITY
from jaxgrowth.model.points import Points
from jaxgrowth.model.prepared import ModelData, Prepared
from jaxgrowth.model.scoring import Scoring, Trial, leading
from jaxgrowth.model.structure import Structure

_STEPS, _PATIENT_STEPS = 60, 3000
_MOST_OPTIMA = 3
_SHORTLIST = 256
_TRIALS = 80_000  # Pooled fits are made for about this many points at once, so that they stay in the cache.


class Start(NamedTuple):
    values: np.ndarray  # by name: link-scale coefficients, SDs and angles
    scales: np.ndarray  # by parameter: a large change on its link scale
    resolutions: np.ndarray  # by component: about the smallest SD that the data could detect
    feasible: Any
    given: bool  # whether it uses the model's own `start`
    resumed: bool = False  # whether it is an earlier fit's estimates
    rivals: tuple[Any, ...] = ()  # starts at other optima of the pooled fit, each `feasible` where it has one


def starts(data: ModelData) -> Iterator[Start]:
    """Yield the user's start, then the best fit to the pooled points, then the curve's default shape.

    The last is for data whose pooled fit runs off to a limit although the full model has an optimum.
    """
    spec, fixed = data.spec, data.fixed
    if spec.start:
        yield _start(data, {**fixed, **spec.start})._replace(given=True)
    yield _start(data, fixed)
    yield _start(data, fixed, middling=True)


def patient_starts(prepared: Prepared) -> Iterator[Start]:
    """A last resort for a curve that cannot diagnose its ridges: its optimum may lie far along one."""
    if (spec := prepared.spec).curve.diagnose is None:
        yield _start(prepared, {**prepared.fixed, **spec.start}, patient=True)._replace(
            given=bool(spec.start)
        )


def feasible_start(prepared: Prepared) -> Start:
    """The first start at which the likelihood exists, if there is one."""
    return next((start for start in starts(prepared) if start.feasible), None) or next(starts(prepared))


def _start(data: ModelData, known: Known, middling: bool = False, patient: bool = False) -> Start:
    """A stack refines fewer candidates than one fit, and abandons any that were drawn at random and lag."""
    curve, points, stacked = data.spec.curve, data.points, data.observed.ndim > 1
    kept = curve.shortlist if stacked else min(4 * curve.shortlist, _SHORTLIST)
    # Neighbouring candidates converge to the same optimum, so a rough choice will do if only one is kept.
    scoring = Scoring.of(
        dataclasses.replace(curve, coarse=kept == 1 and not middling), data.spec.family, points
    )
    free, (size, count) = (
        np.array([name not in known for name in curve.parameters]),
        points.statistics.fish.shape,
    )

    # Optima that pooling cannot tell apart, as with two rates swapped, differ once there are terms.
    varied = any(formula.fixed.terms for formula in data.spec.formulas) or data.components

    def best(sets: np.ndarray) -> list[Trial]:
        given = jax.tree.map(lambda value: value[sets] if np.ndim(value) else value, (data.fixed, known))
        candidates = (own := scoring.at(sets)).propose(*given)
        if middling or not free.any():
            found = [own.assess(candidates[:, 0])]
        else:
            at_random = candidates.shape[1] > _SHORTLIST
            trials = own.refine(candidates, kept, free, _STEPS * (1 + at_random), hasty=stacked and at_random)
            found = leading(trials, len(sets), _MOST_OPTIMA if at_random and varied else 1)
        if patient:
            moving = np.array([name not in data.fixed for name in curve.parameters])
            return [own.refine(found[0].values[:, None], 1, moving, _PATIENT_STEPS, hasty=False)]
        return found

    def completed(parts: tuple[Trial, ...]) -> Start:
        trial = Trial(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
        pooled, trial = jax.tree.map(lambda part: part.T if stacked else part[..., 0], (points, trial))
        return _complete(data, pooled, trial, data.fixed if patient else known)

    pieces = np.array_split(np.arange(count), min(count, 1 + count * size * kept // _TRIALS))
    with np.errstate(all="ignore"):
        first, *others = map(completed, zip(*map(best, pieces), strict=True))
    return first._replace(rivals=tuple(other for other in others if np.any(other.feasible)))


def _complete(structure: ModelData, points: Points, trial: Trial, known: Known) -> Start:
    """From a pooled `trial` of the bare curve to a value for every name. Any data sets are the first axis."""
    spec, fish = structure.spec, points.statistics.fish.sum(axis=-1)[..., None]
    levels = structure.level_sizes
    # A parameter with no effect here would get an endless scale, which would hide that it has none.
    quantities = *points.inputs, points.statistics.mean, trial.values
    sizes = [np.abs(x).max(axis=-1, initial=1) for x in quantities]
    largest = np.max(sizes, axis=0)[..., None]
    centres, scales = trial.values, np.where(trial.reach > 0, np.minimum(trial.reach, largest), largest)
    information = np.diagonal(trial.information, axis1=-2, axis2=-1) / fish
    typical: tuple[Any, ...] = (
        np.where((trial.spread > 0) & (trial.spread < np.inf), trial.spread, 1.0),
        spec.family.shape_parameter and spec.family.shape_parameter.start,
    )
    for name, link, value in zip(
        spec.family.parameter_names(), spec.links[centres.shape[-1] :], typical, strict=False
    ):
        value = known.get(name, np.where(value < link.high, value, 0.5))
        centre = link.forward(value)
        centres, scales = _append(centres, centre), _append(scales, value)
        information = _append(information, 2 * (link.slope(centre) / value) ** 2)
    # Thresholds are in standard units.
    plain = [link == IDENTITY for link in spec.links] & ~np.isin(spec.parameters, spec.curve.thresholds)
    scales = np.where(plain, scales, 1)

    # The spread in a parameter, and then in each random coefficient, that would account for all the scatter.
    owners = [spec.parameters.index(component.parameter) for component in structure.components]
    scatter = 1 / np.sqrt(np.fmax(information, (3 * scales) ** -2.0))
    scatter = scatter[..., owners] / np.where(levels.weights > 0, levels.weights, 1)
    values = np.zeros((*fish.shape[:-1], len(structure.names)))
    values[..., structure.sds] = 0.5 * scatter
    values[..., structure.correlations] = [own.start for own in structure.terms.correlations]
    for i, name in enumerate(structure.names):
        if name in known:
            values[..., i] = known[name]
    values[..., structure.correlations] = np.arcsin(values[..., structure.correlations])
    for i, span in enumerate(structure.spans):
        _level_out(structure, i, values[..., span], centres[..., i, None], known)
    return Start(values, scales, scatter / np.sqrt(fish / levels.counts), np.isfinite(trial.loss), False)


def _append(values: np.ndarray, more: Any) -> np.ndarray:
    return np.concatenate([values, np.broadcast_to(more, values.shape[:-1])[..., None]], axis=-1)


def _level_out(structure: Structure, i: int, values: np.ndarray, centre: np.ndarray, known: Known) -> None:
    """Set parameter `i`'s coefficients, so that it stays as near to `centre` as the known ones allow."""
    design, formula = structure.designs[i], structure.spec.formulas[i]
    values[..., np.array(design.names) == formula.parameter] = centre
    unknown = np.array([name not in known for name in design.names])
    if formula.fixed.terms and unknown.any():
        gap = centre[..., None] - design.matrix @ values[..., None]
        if gap.any(where=design.matrix.any(axis=-1, keepdims=True)):
            values[..., unknown] += (np.linalg.pinv(design.matrix[..., unknown], rtol=1e-13) @ gap)[..., 0]
