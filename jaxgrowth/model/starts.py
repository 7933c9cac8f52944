"""Automatic starting values, and the scale of each parameter."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth.curves.curve import Known
from jaxgrowth.links import IDENTITY
from jaxgrowth.model.points import Points, pool
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.scoring import Scoring, Trial
from jaxgrowth.model.structure import Structure

_STEPS = 60
_SHORTLIST = 256


class Start(NamedTuple):
    values: np.ndarray  # by name: link-scale coefficients, SDs and angles
    scales: np.ndarray  # by parameter: a large change on its link scale
    resolutions: np.ndarray  # by component: about the smallest SD that the data could detect
    feasible: Any
    given: bool  # whether it uses the model's own `start`
    resumed: bool = False  # whether it is an earlier fit's estimates


class Levels(NamedTuple):
    """By component: how many levels it has, and the root mean square of what its effects multiply."""

    counts: np.ndarray
    weights: np.ndarray


def starts(prepared: Prepared) -> Iterator[Start]:
    """Yield the user's start, then the best fit to the pooled points, then the curve's default shape.

    The last is for data whose pooled fit runs off to a limit although the full model has an optimum.
    """
    spec, components, curve = prepared.spec, prepared.components, prepared.spec.curve
    scoring = Scoring(curve, spec.family, pool(prepared.cells, np.zeros_like(prepared.cells.group), curve.points))
    counts = np.array([len(own.levels) for own in components])
    levels = Levels(counts, np.sqrt([np.mean(own.weights**2) for own in components]))

    def start(known: Known, middling: bool = False) -> Start:
        with np.errstate(all="ignore"):
            if middling:
                trial = scoring.assess(scoring.propose(spec.fixed, known)[:, 0])
            else:
                trial = best_trials(scoring, spec.fixed, known, min(4 * curve.shortlist, _SHORTLIST))
        return complete(prepared, *jax.tree.map(lambda part: part[..., 0], (scoring.points, trial)), known, levels)

    if spec.start:
        yield start(spec.fixed | spec.start)._replace(given=True)
    yield start(spec.fixed)
    yield start(spec.fixed, middling=True)


def feasible_start(prepared: Prepared) -> Start:
    """The first start at which the likelihood exists, if there is one."""
    return next((start for start in starts(prepared) if start.feasible), None) or next(starts(prepared))


def best_trials(scoring: Scoring, fixed: Known, known: Known, kept: int, hasty: bool = False) -> Trial:
    """For each data set, the best of the pooled fits from its `kept` most promising candidates.

    If `hasty`, the candidates that lag are abandoned.
    """
    candidates = scoring.propose(fixed, known)
    size, offered, count = candidates.shape
    if offered > kept:
        order = np.argsort(scoring.loss(candidates), axis=0, kind="stable")
        candidates = np.take_along_axis(candidates, order[None, :kept], 1)
    free = np.array([name not in known for name in scoring.curve.parameters])
    sets = np.tile(np.arange(count), candidates.shape[1])
    steps, rivals = _STEPS * (1 + (offered > _SHORTLIST)), candidates.shape[1] if hasty else 1
    trials = scoring.at(sets).improve(candidates.reshape(size, -1), free, steps, rivals)
    return trials.at(trials.loss.reshape(-1, count).argmin(axis=0) * count + np.arange(count))


def complete(structure: Structure, points: Points, trial: Any, known: Known, levels: Levels) -> Start:
    """From a pooled `trial` of the bare curve to a value for every name. Any data sets are the first axis."""
    spec, fish = structure.spec, points.statistics.fish.sum(axis=-1)[..., None]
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
