"""Which fits of a stack `fit` would accept as they are, by the same tests applied to all at once."""

from typing import Any

import jax
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.batch.machine import pick
from jaxgrowth.batch.programs import Checks
from jaxgrowth.batch.stack import Stack
from jaxgrowth.curves.curve import FittedCurve, Sample, Values
from jaxgrowth.data.cells import as_sample
from jaxgrowth.io.combinations import distinct
from jaxgrowth.mle import diagnosis
from jaxgrowth.mle.boundary import endless_tails, idle_angles
from jaxgrowth.mle.coordinates import orthogonalise
from jaxgrowth.mle.identifiability import (
    DOUBTFUL,
    curve_fault,
    degenerate_spread,
    looseness,
    undetermined,
    wholly_free,
)
from jaxgrowth.mle.optimum import Optimum


def judge_stack(stack: Stack, optimum: Optimum, checks: Checks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By dataset: whether its optimum stands and, if so, its status and its warnings as one text."""
    unsettled = idle_angles(stack, optimum.point) | (endless_tails(stack, optimum.point) & ~optimum.held)
    sound = (optimum.status == laplace.Status.CONVERGED) & ~(unsettled | undetermined(stack, optimum)).any(
        axis=1
    )
    for formula, design, span in zip(stack.spec.formulas, stack.designs, stack.spans, strict=True):
        if formula.fixed.terms:
            free = stack.free[span] & ~stack.absent[:, span]
            sound &= ~(orthogonalise(design.matrix * free[:, None])[1].any(axis=-1) & free).any(axis=-1)
    if checks.laplace_errors.size:
        counts, firsts = stack.levels.counts, np.asarray(stack.likelihood.firsts)
        running = np.pad(np.cumsum(checks.laplace_errors, axis=1), ((0, 0), (1, 0)))
        wrong = diagnosis.inaccurate(stack, np.diff(np.take_along_axis(running, firsts, 1)), counts).any(
            axis=1
        )
        sound &= ~(
            wrong & diagnosis.thinly_binary(stack, np.sum(stack.points.statistics.fish, axis=1), counts)
        )

    status, warnings = _describe(stack, optimum)
    curve, fitted, loose = stack.spec.curve, _evidence(stack, optimum, checks), looseness(stack, optimum)
    sound &= ~degenerate_spread(stack, fitted)
    for i in np.flatnonzero(sound & ~_plain(stack, fitted, loose)).tolist():
        real = fitted.sample.fish[i] > 0
        own, group = (
            _one_dataset(fitted, i, real),
            np.tile(stack.group[i], len(real) // stack.group.shape[1])[real],
        )
        strata = stack.strata._replace(codes=stack.strata.codes[i]).take(group)
        sound[i] = not curve_fault(curve, own, strata, loose[i][:, group])
        if curve.caution and (caution := curve.caution(own, curve)):
            warnings[i] = f"{warnings[i]} {caution}".strip()
    return sound, status, warnings


def _describe(stack: Stack, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """Datasets on the same boundaries, and imprecise in the same parameters, share their words."""
    rough, remote = diagnosis.imprecision(stack, optimum)
    random = optimum.point[:, stack.sds.start :]
    kind, examples = distinct(
        np.hstack([rough, remote, optimum.held, random == 0, np.abs(random) == np.pi / 2]).T, len(rough)
    )
    words = np.empty((2, len(examples)), dtype=object)
    for k, i in enumerate(examples):
        verdict = diagnosis.approve(stack, optimum._replace(point=optimum.point[i], held=optimum.held[i]))
        cautions = diagnosis.describe_imprecision(stack, rough[i], remote[i])
        words[:, k] = verdict.status, " ".join([verdict.message, *cautions]).strip()
    return words[0, kind], words[1, kind]


def _plain(stack: Stack, fitted: FittedCurve, loose: np.ndarray) -> np.ndarray:
    """By dataset: whether the curve need not be asked about it."""
    curve, strata = stack.spec.curve, stack.strata.codes
    if curve.plain is None:
        return np.full(len(loose), curve.diagnose is None and curve.caution is None)
    doubtful_stratum = (np.ptp(strata, axis=1) > 0) & (loose > DOUBTFUL).any(axis=(1, 2))
    varied = np.count_nonzero(stack.points.statistics.fish, axis=1) >= len(curve.parameters)
    return varied & ~doubtful_stratum & curve.plain(fitted, curve).all(axis=1)


def _evidence(stack: Stack, optimum: Optimum, checks: Checks) -> FittedCurve:
    """Arrays [datasets, cells], or [datasets, 1] where each has one group. Spare cells repeat real ones."""
    spec, count = stack.spec, len(optimum.point)
    links = dict(zip(spec.parameters, spec.links, strict=True))
    typical = {
        name: np.vecdot(design.matrix, optimum.point[:, None, span])
        for name, design, span in zip(spec.parameters, stack.designs, stack.spans, strict=True)
    }
    shifted = dict(typical)
    for term in stack.components:
        shifted[term.parameter] = shifted[term.parameter] + (
            np.take_along_axis(checks.effects, term.codes, 1) * term.weights
        )
    estimate, fitted = ({name: links[name].inverse(v) for name, v in t.items()} for t in (typical, shifted))
    se = {
        name: links[name].slope(v) * e
        for (name, v), e in zip(typical.items(), optimum.predictor_se, strict=True)
    }
    if spec.curve.standard:
        standard, errors = _in_standard_form(stack, optimum, typical)
        estimate, se = estimate | standard, se | errors

    if stack.designs[0].matrix.shape[1] > 1:
        group = np.tile(stack.group, stack.likelihood.cells.fish.shape[1])
        estimate, se, fitted = (
            {name: np.take_along_axis(values, group, 1) for name, values in table.items()}
            for table in (estimate, se, fitted)
        )
    inputs, cells = jax.tree.map(
        lambda a: a.reshape(count, -1), (stack.likelihood.inputs, stack.likelihood.cells)
    )
    return FittedCurve(as_sample(inputs, cells, spec.family), estimate, se, fitted, wholly_free(stack), False)


def _in_standard_form(stack: Stack, optimum: Optimum, typical: Values) -> tuple[dict, dict]:
    """Linf, K and t0, and their errors by the delta method."""
    curve = stack.spec.curve

    def convert(moved: str = "", step: Any = 0) -> dict[str, np.ndarray]:
        assert curve.standard is not None
        pairs = zip(curve.parameters, curve.links, strict=True)
        return curve.standard(
            {name: link.inverse(typical[name] + step * (name == moved)) for name, link in pairs}
        )

    values = convert()
    slopes = {name: np.zeros((*value.shape, len(stack.names))) for name, value in values.items()}
    for moved, design, span, se in zip(
        curve.parameters, stack.designs, stack.spans, optimum.predictor_se, strict=False
    ):
        step = 1e-4 * np.where(se > 0, np.minimum(se, 1 + np.abs(typical[moved])), 1e-3)
        up, down = convert(moved, step), convert(moved, -step)
        for name, slope in slopes.items():
            slope[..., span] = ((up[name] - down[name]) / (2 * step))[..., None] * design.matrix
    return values, {name: np.sqrt(np.vecdot(s @ optimum.covariance, s)) for name, s in slopes.items()}


def _one_dataset(fitted: FittedCurve, i: int, real: np.ndarray) -> FittedCurve:
    sample: Sample = pick(fitted.sample, (i, real))
    estimate, se, conditional = (
        {name: np.broadcast_to(values[i], real.shape)[real] for name, values in table.items()}
        for table in (fitted.estimate, fitted.se, fitted.conditional)
    )
    return FittedCurve(sample, estimate, se, conditional, fitted.free, False)
