"""Tests of whether the data determine an optimum. They take one fit, or a stack along a leading axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.curves.curve import Curve, FittedCurve
from jaxgrowth.io.columns import Labels
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.prepared import ModelData, Prepared
from jaxgrowth.model.structure import Structure

# Standard errors, in units of a parameter's scale (one unit is a factor of e on a log link).
DOUBTFUL = 0.25
UNDETERMINED = 20


def undetermined(structure: Structure, optimum: Optimum) -> np.ndarray:
    """By name: whether the likelihood is flat along it."""
    flat, errors = np.zeros(optimum.point.shape, dtype=bool), optimum.coordinate_se
    for i, (design, span) in enumerate(zip(structure.designs, structure.spans, strict=True)):
        loose = optimum.predictor_se[i] > UNDETERMINED * optimum.start.scales[..., i, None]
        sway = errors[..., span] * np.abs(design.matrix).max(axis=-2)
        flat[..., span] = loose.any(axis=-1, keepdims=True) & (sway >= 0.3 * sway.max(axis=-1, keepdims=True))
    # The likelihood can be nearly flat in an SD at zero, or in the correlation of small effects, without harm
    # to the other estimates. So these count as unidentified only at a much larger standard error.
    sds, correlations = (..., structure.sds), (..., structure.correlations)
    flat[sds] = errors[sds] > np.where(optimum.point[sds] != 0, UNDETERMINED, 500)
    flat[correlations] = errors[correlations] > 500
    return flat


def degenerate_spread(structure: Structure, fitted: FittedCurve) -> np.ndarray:
    """Whether the spread has fallen to nothing.

    Where random effects explain every fish, rounding can stop its fall, and make that look like an optimum.
    """
    family = structure.spec.family
    if not family.spread or not (fitted.failed or structure.components):
        return np.array(False)
    unit = 1 if family.positive else np.abs(fitted.sample.response).max(axis=-1)
    return fitted.estimate[family.spread].min(axis=-1) <= (1e-5 if structure.components else 1e-6) * unit


def scaled_errors(structure: Structure, optimum: Optimum) -> np.ndarray:
    """[..., the curve's parameters, groups]: standard errors in units of each parameter's scale."""
    count = len(structure.spec.curve.parameters)
    return np.stack(optimum.predictor_se[:count], axis=-2) / optimum.start.scales[..., :count, None]


def wholly_free(structure: Structure) -> frozenset[str]:
    spans = zip(structure.spec.parameters, structure.spans, strict=True)
    return frozenset(name for name, span in spans if structure.free[span].all())


def fitted_curve(data: ModelData, optimum: Optimum, effects: np.ndarray, failed: bool) -> FittedCurve:
    """The optimum as the curve judges it, by cell."""
    spec, matrices, point = data.spec, data.matrices, data.with_observed(optimum.point)
    typical = matrices.predictors(point, np.zeros_like(effects))
    estimate, conditional = matrices.natural(typical), matrices.parameters(point, effects)
    se = {}
    for name, link, error in zip(spec.parameters, spec.links, optimum.predictor_se, strict=True):
        if name in estimate:
            # A parameter that varies over time stands in the matrices on its natural scale.
            at = typical[i := matrices.names.index(name)]
            se[name] = link.slope(at if matrices.links[i] == link else link.forward(at)) * error
    if spec.curve.standard:
        standard, errors = _in_standard_form(data, optimum, typical)
        estimate, se = estimate | standard, se | errors
    estimate, se, conditional = (
        {name: data.by_cell(table[name]) for name in table.keys() & se}
        for table in (estimate, se, conditional)
    )
    return FittedCurve(data.sample, estimate, se, conditional, wholly_free(data), failed)


def _in_standard_form(data: Any, optimum: Optimum, typical: list[np.ndarray]) -> tuple[dict, dict]:
    """Linf, K and t0 for another form of the curve, and their errors by the delta method."""
    curve = data.spec.curve

    def convert(moved: int = -1, step: Any = 0) -> dict[str, np.ndarray]:
        predictors = [x + step if i == moved else x for i, x in enumerate(typical)]
        return curve.standard(data.matrices.natural(predictors))

    values = convert()
    slopes = {name: np.zeros((*value.shape, len(data.names))) for name, value in values.items()}
    for i, se in enumerate(optimum.predictor_se[: len(curve.parameters)]):
        step = 1e-4 * np.where(se > 0, np.minimum(se, 1 + np.abs(typical[i])), 1e-3)
        up, down = convert(i, step), convert(i, -step)
        for name, slope in slopes.items():
            change = (up[name] - down[name]) / (2 * step)
            slope[..., data.spans[i]] = change[..., None] * data.designs[i].matrix
    return values, {name: np.sqrt(np.abs(np.vecdot(s @ optimum.covariance, s))) for name, s in slopes.items()}


def fault_of_shape(curve: Curve, fitted: FittedCurve) -> str | None:
    """What the curve finds wrong if the standard errors are ignored."""
    exact = fitted._replace(se={name: np.zeros_like(se) for name, se in fitted.se.items()})
    return curve.diagnose(exact, curve) if curve.diagnose else None


def curve_fault(curve: Curve, fitted: FittedCurve, strata: Labels, loose: np.ndarray) -> str | None:
    """The curve's own account of why it is not determined, in the whole table or in one stratum.

    `strata` and `loose`, from `scaled_errors`, are by cell.
    """
    if curve.diagnose is None:
        return None
    doubtful = list(_doubtful_strata(curve, fitted, strata, loose)) if len(strata.levels) > 1 else []
    # Pooling can mislead about one stratum's fault, but a fault in all of them is the table's.
    whole = [("", fitted)]
    for label, part in whole + doubtful if len(doubtful) == len(strata.levels) else doubtful + whole:
        if cause := curve.diagnose(part, curve):
            pool = "Or pool this group with another, or make the grouping a random effect."
            return f"Where {label}: {cause} {pool}" if label else cause
    return None


def _doubtful_strata(
    curve: Curve, fitted: FittedCurve, strata: Labels, loose: np.ndarray
) -> Iterator[tuple[str, FittedCurve]]:
    """The part of the fit in each stratum that has a poorly determined parameter."""
    worst = np.zeros((len(loose), len(strata.levels)))
    for row, errors in zip(worst, loose, strict=True):
        np.fmax.at(row, strata.codes, errors)
    for stratum in np.flatnonzero((worst > DOUBTFUL).any(axis=0)):
        yield strata.levels[stratum], _borrowing(curve, fitted.at(strata.codes == stratum), worst[:, stratum])


def _borrowing(curve: Curve, part: FittedCurve, worst: np.ndarray) -> FittedCurve:
    """Part of the data may borrow parameters from the rest, so only those flat in it count as free."""
    flat = frozenset(np.array(curve.parameters)[worst > UNDETERMINED].tolist())
    return part._replace(free=flat, failed=bool(flat))


def fault_of_source(prepared: Prepared, optimum: Optimum) -> str | None:
    """The curve's account of why it is not determined, for one of several tables that are fitted together."""
    curve, worst = prepared.spec.curve, scaled_errors(prepared, optimum).max(axis=-1)
    if curve.diagnose is None or not (worst > DOUBTFUL).any():
        return None
    fitted = fitted_curve(prepared, optimum, np.zeros(prepared.n_effects), False)
    return curve.diagnose(_borrowing(curve, fitted, worst), curve)
