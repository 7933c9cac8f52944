"""What an optimum says of each parameter, group by group, and which curve cannot be determined where."""

from collections.abc import Iterator

import numpy as np

from jaxgrowth.curves.curve import Curve, FittedCurve
from jaxgrowth.io.columns import Labels
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.structure import Structure
from jaxgrowth.results.delta import delta
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predictors import predictors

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
    # An SD at zero may be nearly flat there by chance, and is uncorrelated with everything else. So may the
    # correlation of effects that are small.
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


def looseness(structure: Structure, optimum: Optimum) -> np.ndarray:
    """[..., the curve's parameters, groups]: standard errors in units of each parameter's scale."""
    count = len(structure.spec.curve.parameters)
    return np.stack(optimum.predictor_se[:count], axis=-2) / optimum.start.scales[..., :count, None]


def wholly_free(structure: Structure) -> frozenset[str]:
    spans = zip(structure.spec.parameters, structure.spans, strict=True)
    return frozenset(name for name, span in spans if structure.free[span].all())


def gather(found: Estimates, optimum: Optimum, failed: bool) -> FittedCurve:
    prepared = found.prepared
    spec, group = prepared.spec, prepared.cells.group
    typical = predictors(found, prepared.groups, spec.parameters)
    estimate, fitted = typical.natural(), found.by_group()
    se = {
        name: link.slope(link.forward(estimate[name]) if name in spec.curve.timed else typical.values[name])
        * error
        for name, link, error in zip(spec.parameters, spec.links, optimum.predictor_se, strict=True)
    }
    if spec.curve.standard:
        for name, (value, error) in delta(spec.curve.standard, typical).items():
            estimate[name], se[name] = value, error
    estimate, se, fitted = ({name: v[group] for name, v in table.items()} for table in (estimate, se, fitted))
    return FittedCurve(
        prepared.cells.sample(spec.family), estimate, se, fitted, wholly_free(prepared), failed
    )


def curve_fault(curve: Curve, fitted: FittedCurve, strata: Labels, loose: np.ndarray) -> str | None:
    """The curve's own account of why it is not determined, in the whole table or in one stratum.

    `strata` and `loose`, the looseness, are by point of the evidence.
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
    """The evidence of each stratum with a poorly determined parameter.

    A stratum may borrow parameters from the others, so only those that are flat in it count as free.
    """
    parameters, worst = np.array(curve.parameters), np.zeros((len(loose), len(strata.levels)))
    for row, errors in zip(worst, loose, strict=True):
        np.fmax.at(row, strata.codes, errors)
    for stratum in np.flatnonzero((worst > DOUBTFUL).any(axis=0)):
        flat = frozenset(parameters[worst[:, stratum] > UNDETERMINED].tolist())
        yield (
            strata.levels[stratum],
            fitted.at(strata.codes == stratum)._replace(free=flat, failed=bool(flat)),
        )
