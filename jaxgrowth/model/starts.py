"""Automatic starting values, and the scale of each parameter."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth.curves.curve import Known
from jaxgrowth.links import IDENTITY
from jaxgrowth.model.points import Points, pool
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.refine import Trial, propose, refine
from jaxgrowth.model.structure import Structure

STEPS = 60
_SHORTLIST = 256
_DF = 8.0
# A series with a gap after every level is stationary at a correlation of zero, and blind to its sign.
_RHO = 0.3


class Start(NamedTuple):
    values: np.ndarray  # by name: link-scale coefficients, SDs and angles
    scales: np.ndarray  # by parameter: a large change on its link scale
    resolutions: np.ndarray  # by random term: about the smallest SD that the data could detect
    feasible: Any
    given: bool  # whether it uses the model's own `start`
    resumed: bool = False  # whether it is an earlier fit's estimates


class Levels(NamedTuple):
    """By random term: how many levels it has, and the root mean square of what its effects multiply."""

    counts: np.ndarray
    weights: np.ndarray


def starts(prepared: Prepared) -> Iterator[Start]:
    """Starting points, the most promising first: the user's, the best pooled fit, a middling shape.

    The last is for data whose pooled fit runs off to a limit although the full model has an optimum.
    """
    spec, terms, most = prepared.spec, prepared.components, prepared.spec.curve.points
    points = jax.tree.map(
        lambda a: a[0], pool(prepared.cells, np.zeros_like(prepared.cells.group), most, most)
    )
    levels = Levels(np.array([len(t.levels) for t in terms]), np.sqrt([np.mean(t.weights**2) for t in terms]))

    def start(known: Known, middling: bool = False) -> Start:
        candidates = propose(spec.curve, spec.family, points, spec.fixed, known)
        if middling:
            candidates = np.broadcast_to(candidates[0], candidates.shape)
        trial = _best_trial(prepared, points, candidates, known, 0 if middling else STEPS)
        return complete(prepared, points, trial, known, levels)

    if spec.start:
        yield start(spec.fixed | spec.start)._replace(given=True)
    yield start(spec.fixed)
    yield start(spec.fixed, middling=True)


def _best_trial(
    prepared: Prepared, points: Points, candidates: np.ndarray, known: Known, steps: int
) -> Trial:
    """The best pooled fit from the candidates, with the `known` parameters held."""
    curve, family = prepared.spec.curve, prepared.spec.family
    free = np.array([name not in known for name in curve.parameters])

    def run(candidates: np.ndarray, steps: int) -> Trial:
        with jax.enable_x64(True):
            return jax.device_get(refine(curve, family, points, candidates, free, steps))

    if len(candidates) > _SHORTLIST:
        batches = np.split(candidates, len(candidates) // _SHORTLIST)
        losses = np.concatenate([run(batch, 0).loss for batch in batches])
        candidates, steps = candidates[np.argsort(losses)[:_SHORTLIST]], 2 * steps
    trials = run(candidates, steps)
    best = int(np.argmin(trials.loss))
    return Trial(*(field[best] for field in trials))


def complete(structure: Structure, points: Points, trial: Any, known: Known, levels: Levels) -> Start:
    """From a pooled `trial` of the bare curve to a value for every name."""
    spec, fish = structure.spec, points.statistics.fish.sum(axis=-1)[..., None]
    # A parameter with no effect here would get an endless scale, which would hide that it has none.
    sizes = [
        np.abs(x).max(axis=-1, initial=1) for x in (*points.inputs, points.statistics.mean, trial.values)
    ]
    largest = np.max(sizes, axis=0)[..., None]
    centres, scales = trial.values, np.where(trial.reach > 0, np.minimum(trial.reach, largest), largest)
    information = np.diagonal(trial.information, axis1=-2, axis2=-1) / fish
    typical: tuple[Any, ...] = (
        np.where((trial.spread > 0) & (trial.spread < np.inf), trial.spread, 1.0),
        _DF,
    )
    for name, link, value in zip(
        spec.family.parameters, spec.links[centres.shape[-1] :], typical, strict=False
    ):
        value = known.get(name, np.where(value < link.high, value, 0.5))
        centre = link.forward(value)
        centres, scales = _append(centres, centre), _append(scales, value)
        information = _append(information, 2 * (link.slope(centre) / value) ** 2)
    # Thresholds are in standard units.
    plain = [link == IDENTITY for link in spec.links] & ~np.isin(spec.parameters, spec.curve.timed[2:])
    scales = np.where(plain, scales, 1)

    # The spread in a parameter, and then in each random coefficient, that would account for all the scatter.
    owners = [spec.parameters.index(term.parameter) for term in structure.components]
    scatter = 1 / np.sqrt(np.fmax(information, (3 * scales) ** -2.0))
    scatter = scatter[..., owners] / np.where(levels.weights > 0, levels.weights, 1)
    values, dependence = np.zeros((*fish.shape[:-1], len(structure.names))), structure.dependence
    values[..., structure.sds] = 0.5 * scatter
    values[..., structure.correlations] = [0] * len(dependence.pairs) + [_RHO] * len(dependence.series)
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
