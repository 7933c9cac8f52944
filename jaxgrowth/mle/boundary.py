"""Optima on the edge of the parameter space, where some parameters cease to matter."""

import collections
from typing import Any

import numpy as np

from jaxgrowth.errors import are
from jaxgrowth.links import LOG
from jaxgrowth.mle.kinks import optimise_past_kinks
from jaxgrowth.mle.optimum import Optimum, highest
from jaxgrowth.model.prepared import ModelData
from jaxgrowth.model.starts import Start
from jaxgrowth.model.structure import Structure

# The value of a shape parameter that stands for infinity, and that beyond which the search is heading there.
INFINITE = 1e10
_RUNAWAY = 1e4
# The angles tried for a correlation that has no effect because an SD is zero. The first is a correlation of
# 1, which with signed SDs is enough to show whether a term's variances could all leave zero together.
_ANGLES = (np.pi / 2, 1.1, -1.1, 0.5, -0.5, -np.pi / 2)


def settle(data: ModelData, start: Start, wanted: Any = True) -> Optimum:
    """The optimum from `start`, with any parameter that has no effect there held, so that it is not flat.

    Whether an SD can leave zero depends on a correlation that has no effect while it is there. So several
    values of that are tried, and the search resumes from any that gains.
    """
    optimum = optimise_past_kinks(data, start, wanted=wanted)
    for _ in range(4):
        angles, tails = idle_angles(data, optimum.point), infinite_shape(data, optimum.point)
        if not np.any(wanted := wanted & np.isfinite(optimum.loglik) & (angles | tails).any(axis=-1)):
            break
        trials, turning = list[Optimum](), wanted & angles.any(axis=-1)
        for angle in _ANGLES if turning.any() else _ANGLES[:1]:
            point = np.where(angles, angle, np.where(tails, np.log(INFINITE), optimum.point))
            moved = start._replace(values=point)
            trials.append(
                optimise_past_kinks(data, moved, angles | tails, False, turning if trials else wanted)
            )
        best = proper = highest(trials)
        for trial in reversed(trials):
            proper = proper.unless(trial.beats(best, -1e-6), trial)
        wanted = wanted & (best.loglik >= optimum.loglik - 1e-6)
        freed = (angles & ~idle_angles(data, best.point)).any(axis=-1)
        optimum = optimum.unless(wanted & ~freed, proper)
        if np.any(wanted := wanted & freed):
            resumed = optimise_past_kinks(data, start._replace(values=best.point), tails, wanted=wanted)
            optimum = optimum.unless(wanted, resumed)
    return optimum


def idle_angles(structure: Structure, point: np.ndarray) -> np.ndarray:
    """By name: the free angles that can turn without changing any covariance."""
    terms, idle = structure.terms, np.zeros(point.shape, dtype=bool)
    signs, angles = np.sign(point[..., structure.sds]), point[..., structure.correlations]
    for i, turn in enumerate(np.eye(len(terms.correlations)), structure.correlations.start):
        changes = terms.report(angles + turn, signs) - terms.report(angles, signs)
        idle[..., i] = np.all(np.abs(changes) <= 1e-12, axis=-1)
    return structure.free & idle


def infinite_shape(structure: Structure, point: np.ndarray) -> np.ndarray:
    """By name: whether it is the family's shape parameter, and is heading for infinity."""
    spec = structure.spec
    plain = bool(spec.family.shape_parameter) and spec.links[-1] == LOG and not spec.formulas[-1].fixed.terms
    last = np.arange(len(structure.names)) == structure.sds.start - 1
    return structure.free & last & plain & (point > np.log(_RUNAWAY))


def describe(structure: Structure, optimum: Optimum) -> str:
    """Which boundaries the optimum is on, or nothing."""
    names, point, found = np.array(structure.names), optimum.point, []
    if zero := names[structure.sds][((point == 0) & structure.free)[structure.sds]].tolist():
        found.append(
            f"{are(zero)} estimated at zero: the levels differ no more than chance and the other terms "
            "explain."
        )
    extreme = (np.abs(point) == np.pi / 2) & structure.free & ~optimum.held
    limits = collections.defaultdict(list)
    for i, own in enumerate(structure.terms.correlations, structure.correlations.start):
        if extreme[i]:
            limits[own.at_limit].append(structure.names[i])
    found += [f"{are(perfect)} at the limit: {meaning}." for meaning, perfect in limits.items()]
    if (shape := structure.spec.family.shape_parameter) and optimum.held[: structure.sds.start].any():
        found.append(f"{shape.name} is infinite: {shape.at_infinity}.")
    found += filter(None, [structure.spec.observation.boundary()])
    return " ".join([*found, "The other estimates and their standard errors stand."]) if found else ""
