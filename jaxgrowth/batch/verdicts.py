"""Which fits of a stack `fit` would accept as they are, by the same tests applied to all at once."""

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


def judge_stack(stack: Stack, optimum: Optimum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By data set: whether its optimum stands and, if so, its status and its warnings as one text."""
    unsettled = idle_angles(stack, optimum.point) | infinite_shape(stack, optimum.point)
    doubtful = ((unsettled & ~optimum.held) | identifiability.undetermined(stack, optimum)).any(axis=1)
    sound = (optimum.status == laplace.Status.CONVERGED) & ~doubtful
    for formula, design, span in zip(stack.spec.formulas, stack.designs, stack.spans, strict=True):
        if formula.fixed.terms:
            free = stack.free[span] & ~stack.absent[:, span]
            sound &= ~diagnosis.collinear_sets(design.matrix, free).any(axis=(1, 2))
    counts, fish = stack.level_sizes.counts, stack.points.statistics.fish.sum(axis=0)
    if (thin := sound & diagnosis.thinly_binary(stack, fish, counts)).any():
        errors = diagnosis.by_component(stack, laplace_errors(stack, optimum))
        sound &= ~(thin & diagnosis.inaccurate(stack, errors, counts).any(axis=1))
    effects = stack.effects(optimum.point, optimum.mode)
    status, warnings = _describe(stack, optimum)
    curve = stack.spec.curve
    fitted = identifiability.fitted_curve(stack, optimum, effects, False)
    loose = identifiability.scaled_errors(stack, optimum)
    sound &= ~identifiability.degenerate_spread(stack, fitted)
    for i in np.flatnonzero(sound & ~_identified(stack, fitted, loose)).tolist():
        real = fitted.sample.fish[i] > 0
        own = _one_dataset(fitted, i, real)
        group = stack.group[i, real]
        strata = stack.strata._replace(codes=stack.strata.codes[i]).take(group)
        sound[i] = not identifiability.curve_fault(curve, own, strata, loose[i][:, group])
        if curve.caution and (caution := curve.caution(own, curve)):
            warnings[i] = f"{warnings[i]} {caution}".strip()
    steps = diagnosis.extreme_steps(stack, optimum.point, effects)
    for i in np.flatnonzero(steps.any(axis=1)):
        warnings[i] = " ".join([warnings[i], *diagnosis.describe_steps(steps[i])]).strip()
    return sound, status, warnings


def _describe(stack: Stack, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """Each data set's status and message, composed once for each pattern of boundaries and imprecision."""
    rough, remote = diagnosis.imprecision(stack, optimum)
    random = optimum.point[:, stack.sds.start :]
    patterns = np.hstack([rough, remote, optimum.held, random == 0, np.abs(random) == np.pi / 2])
    kind, examples = distinct(patterns.T, len(rough))
    words = np.empty((2, len(examples)), dtype=object)
    for k, i in enumerate(examples):
        one = optimum._replace(point=optimum.point[i], held=optimum.held[i])
        verdict = decide(laplace.Status.CONVERGED, boundary=describe(stack, one))
        cautions = diagnosis.describe_imprecision(stack, rough[i], remote[i])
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
