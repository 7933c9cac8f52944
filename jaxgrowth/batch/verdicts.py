"""The verdicts on a stack of fits, by `fit`'s own tests applied to all at once."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.arrays import pick
from jaxgrowth.batch.stack import Stack
from jaxgrowth.curves.curve import FittedCurve, Sample
from jaxgrowth.io.combinations import distinct
from jaxgrowth.mle import diagnosis, identifiability
from jaxgrowth.mle.boundary import describe, idle_angles, infinite_shape
from jaxgrowth.mle.optimum import Optimum, laplace_errors
from jaxgrowth.results.verdict import decide


class Verdicts(NamedTuple):
    """By data set. One that is neither `usable` nor `unidentified` is left for `fit` to judge."""

    usable: np.ndarray  # whether its optimum stands
    unidentified: np.ndarray  # whether the curve says why the data do not determine it
    independent_of_se: np.ndarray  # whether that diagnosis also holds with the standard errors at zero
    status: np.ndarray
    message: np.ndarray  # the reason for the status, and any cautions


def judge_stack(stack: Stack, optimum: Optimum, wanted: np.ndarray) -> Verdicts:
    curve, effects = stack.spec.curve, stack.effects(optimum.point, optimum.mode)
    failed = (optimum.status != laplace.Status.CONVERGED) | identifiability.undetermined(stack, optimum).any(
        axis=1
    )
    fitted = identifiability.fitted_curve(stack, optimum, effects, bool(failed.any()))
    wanted = wanted & np.isfinite(optimum.loglik) & ~_collinear(stack)
    wanted &= ~identifiability.degenerate_spread(stack, fitted)
    unsettled = (idle_angles(stack, optimum.point) | infinite_shape(stack, optimum.point)) & ~optimum.held
    usable = wanted & ~failed & ~unsettled.any(axis=1)
    usable &= ~_inaccurate(stack, optimum, usable)
    found = Verdicts(usable, np.zeros_like(usable), np.zeros_like(usable), *_describe(stack, optimum))

    loose = identifiability.scaled_errors(stack, optimum)
    for i in np.flatnonzero(wanted & (failed | ~_identified(stack, fitted, loose))).tolist():
        real = fitted.sample.fish[i] > 0
        own, group = _one_dataset(fitted, i, real)._replace(failed=bool(failed[i])), stack.group[i, real]
        strata = stack.strata._replace(codes=stack.strata.codes[i]).take(group)
        fault = partial(identifiability.curve_fault, curve, strata=strata, loose=loose[i][:, group])
        if cause := fault(own):
            # A search that merely stopped short proves nothing, since that of `fit` goes on for longer.
            ended = optimum.status[i] != laplace.Status.NOT_CONVERGED
            usable[i], found.unidentified[i] = False, ended or cause == fault(own._replace(failed=False))
            verdict = decide(optimum.status[i], cause=cause)
            found.status[i], found.message[i] = verdict.status, verdict.message
            found.independent_of_se[i] = cause == identifiability.fault_of_shape(
                curve, own._replace(failed=False)
            )
        elif usable[i] and curve.caution and (caution := curve.caution(own, curve)):
            found.message[i] = f"{found.message[i]} {caution}".strip()
    steps = diagnosis.extreme_steps(stack, optimum.point, effects)
    for i in np.flatnonzero(usable & steps.any(axis=1)).tolist():
        found.message[i] = " ".join([found.message[i], *diagnosis.describe_steps(steps[i])]).strip()
    return found


def _collinear(stack: Stack) -> np.ndarray:
    found = np.zeros(len(stack.absent), dtype=bool)
    for formula, design, span in zip(stack.spec.formulas, stack.designs, stack.spans, strict=True):
        if formula.fixed.terms:
            found |= diagnosis.collinear_sets(design.matrix, stack.free[span] & ~stack.absent[:, span]).any(
                axis=(1, 2)
            )
    return found


def _inaccurate(stack: Stack, optimum: Optimum, wanted: np.ndarray) -> np.ndarray:
    """Where the Laplace approximation is too far out."""
    counts, fish = stack.level_sizes.counts, stack.points.statistics.fish.sum(axis=0)
    if not (thin := wanted & diagnosis.thinly_binary(stack, fish, counts)).any():
        return thin
    errors = diagnosis.by_component(stack, laplace_errors(stack, optimum))
    return thin & diagnosis.inaccurate(stack, errors, counts).any(axis=1)


def _describe(stack: Stack, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """Each data set's status and message, composed once for each pattern of boundaries and imprecision."""
    imprecise, remote = diagnosis.imprecision(stack, optimum)
    random = optimum.point[:, stack.sds.start :]
    patterns = np.hstack([imprecise, remote, optimum.held, random == 0, np.abs(random) == np.pi / 2])
    kind, examples = distinct(patterns.T, len(imprecise))
    words = np.empty((2, len(examples)), dtype=object)
    for k, i in enumerate(examples):
        one = optimum._replace(point=optimum.point[i], held=optimum.held[i])
        verdict = decide(laplace.Status.CONVERGED, boundary=describe(stack, one))
        cautions = diagnosis.describe_imprecision(stack, imprecise[i], remote[i])
        words[:, k] = verdict.status, " ".join([verdict.message, *cautions]).strip()
    return words[0, kind], words[1, kind]


def _identified(stack: Stack, fitted: FittedCurve, loose: np.ndarray) -> np.ndarray:
    """By data set: whether the curve is clearly identifiable, so that its slower diagnosis can be skipped."""
    curve, strata = stack.spec.curve, stack.strata.codes
    if curve.identified is None:
        return np.full(len(loose), curve.diagnose is None and curve.caution is None)
    doubtful_stratum = (np.ptp(strata, axis=1) > 0) & (loose > identifiability.DOUBTFUL).any(axis=(1, 2))
    varied = np.count_nonzero(stack.points.statistics.fish, axis=0) >= len(curve.parameters)
    return varied & ~doubtful_stratum & curve.identified(fitted, curve).all(axis=1)


def _one_dataset(fitted: FittedCurve, i: int, real: np.ndarray) -> FittedCurve:
    sample: Sample = pick(fitted.sample, (i, real))
    estimate, se, conditional = (
        {name: np.broadcast_to(values[i], real.shape)[real] for name, values in table.items()}
        for table in (fitted.estimate, fitted.se, fitted.conditional)
    )
    return FittedCurve(sample, estimate, se, conditional, fitted.free, False)
