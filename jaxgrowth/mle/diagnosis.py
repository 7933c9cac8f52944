"""Deciding whether an optimum can be trusted, and saying why not."""

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.data.components import Component
from jaxgrowth.errors import are, listing
from jaxgrowth.laplace.stepped import SPIKE
from jaxgrowth.links import IDENTITY, LOG
from jaxgrowth.mle import boundary, identifiability
from jaxgrowth.mle.coordinates import orthogonalise
from jaxgrowth.mle.optimum import Optimum, laplace_errors
from jaxgrowth.model.prepared import ModelData, Prepared
from jaxgrowth.model.structure import Structure
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.verdict import Verdict, decide, too_few


def check_size(prepared: Prepared) -> Verdict | None:
    fish, unknowns = prepared.fish, int(prepared.free.sum())
    return None if fish > unknowns else too_few(fish, unknowns)


def collinear_sets(matrix: np.ndarray, free: np.ndarray) -> np.ndarray:
    """For each `free` column that earlier ones explain, a row that marks them all. It takes leading axes."""
    return orthogonalise(matrix * free[..., None, :])[1] & free[..., None]


def check_terms(prepared: Prepared) -> Verdict | None:
    """Faults of the formulas that no start can mend."""
    for design, span in zip(prepared.designs, prepared.spans, strict=True):
        for chosen in filter(np.any, collinear_sets(design.matrix, prepared.free[span])):
            names = np.array(design.names)[chosen]
            return Verdict(
                "unidentified",
                f"{listing(names)} are collinear: one follows from the rest. Drop a term."
                if len(names) > 1
                else f"No fish informs {names[0]}: its column is all zero. Drop that term, or pool levels.",
            )
    return None


def judge(prepared: Prepared, optimum: Optimum) -> Verdict:
    if optimum.status == laplace.Status.INFEASIBLE:
        return decide(optimum.status, infeasible=why_infeasible(prepared))
    with np.errstate(all="ignore"):
        flat = np.array(prepared.names)[identifiability.undetermined(prepared, optimum)].tolist()
        cause = _why_unidentified(prepared, optimum, bool(flat) or optimum.status != laplace.Status.CONVERGED)
    return decide(
        optimum.status,
        cause=cause,
        flat=flat,
        breakdown=lambda: _laplace_fault(prepared, optimum),
        boundary=boundary.describe(prepared, optimum),
    )


def cautions(estimated: Estimates, optimum: Optimum) -> list[str]:
    """What to bear in mind with a usable fit."""
    prepared = estimated.prepared
    curve, found = prepared.spec.curve, describe_imprecision(prepared, *imprecision(prepared, optimum))
    if curve.caution:
        fitted = identifiability.fitted_curve(prepared, optimum, estimated.effects, failed=False)
        if caution := curve.caution(fitted, curve):
            found.append(caution)
    return found + describe_steps(extreme_steps(prepared, estimated.values, estimated.effects))


def extreme_steps(data: ModelData, values: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """[..., 2]: in how many of an environment's steps fish shrink, and in how many they reach Linf."""
    if data.timeline is None:
        return np.zeros((*values.shape[:-1], 2), dtype=int)
    remaining = data.timeline.term.remaining(data.timeline.predictors(values, effects))
    return np.stack([remaining > 1, remaining <= 0], axis=-1).sum(axis=-2)


def describe_steps(counts: np.ndarray) -> list[str]:
    pairs = zip(counts, ("K is negative, so fish shrink", "the increment carries fish to Linf"), strict=True)
    return [f"In {count:,} of the environment's steps, {what}." for count, what in pairs if count]


def imprecision(structure: Structure, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """By parameter: whether it is poorly determined, and whether its intercept is far from the data."""
    spec, worst = structure.spec, np.stack([se.max(axis=-1) for se in optimum.predictor_se], axis=-1)
    # Wald intervals are sound for a curve that is linear on the link scale, however wide they are.
    curved = np.isin(spec.parameters, spec.curve.parameters) & (not spec.curve.log_linear)
    rough = curved & [link == LOG for link in spec.links] & (worst > 0.5)
    linked = np.array([f.fixed.intercept for f in spec.formulas]) & [link != IDENTITY for link in spec.links]
    intercepts = optimum.coordinate_se[..., [span.start for span in structure.spans]]
    return rough, linked & (intercepts > np.maximum(1, 10 * worst))


def describe_imprecision(structure: Structure, rough: np.ndarray, remote: np.ndarray) -> list[str]:
    parameters, found = np.array(structure.spec.parameters), []
    if rough.any():
        found.append(
            f"{are(parameters[rough].tolist())} poorly determined, with a standard error over half "
            "the estimate for some or all fish. The intervals of all the curve's parameters may then be much "
            "too narrow."
        )
    return found + [
        f"{name} is the value where every covariate is zero, which is too far from the data to mean "
        "anything. Wrap covariates such as a year in center()."
        for name in parameters[remote]
    ]


def why_infeasible(prepared: Prepared) -> str:
    family = prepared.spec.family
    t0, youngest = prepared.spec.fixed.get("t0", -np.inf), prepared.cells.inputs[0].min()
    advice = (
        f"t0 is fixed at {t0:g}, so fish of age {youngest:g} have no length. Lower it, or leave those fish "
        "out."
        if family.positive and prepared.spec.curve.inputs[0] == "age" and youngest <= t0
        else "Check any fixed values and links, or give a start."
    )
    if prepared.spec.curve.response == "any":
        advice += " The curve's derivatives must be finite too, which those of a root or a log are not at 0."
    return (
        f"No starting values were found at which the likelihood exists: the {family.name} family needs the "
        f"curve to be {family.domain()} for every fish. {advice}"
    )


def _why_unidentified(prepared: Prepared, optimum: Optimum, failed: bool) -> str | None:
    """The curve's or the family's own explanation, if either has one."""
    curve, family, group = prepared.spec.curve, prepared.spec.family, prepared.cells.group
    effects = prepared.effects(optimum.point, optimum.mode)
    fitted = identifiability.fitted_curve(prepared, optimum, effects, failed)
    if identifiability.degenerate_spread(prepared, fitted):
        # The standard errors are rounding noise here, so the curve is judged on its shape alone.
        return identifiability.fault_of_shape(curve, fitted) or (
            f"The model passes through fish without error, so {family.spread} falls to zero and the "
            f"likelihood has no maximum. Fix {family.spread}, or drop terms."
        )
    errors = identifiability.scaled_errors(prepared, optimum)
    return identifiability.curve_fault(curve, fitted, prepared.strata.at(group), errors[:, group])


def spike(prepared: Prepared, optimum: Optimum) -> str | None:
    """Where an effect's density is flat at its mode, the approximation has a meaningless peak."""
    if optimum.status == laplace.Status.CONVERGED:
        return None
    pairs = zip(prepared.components, prepared.levels, strict=True)
    return next((_breakdown(own) for own, levels in pairs if np.any(optimum.mode_sd[levels] > SPIKE)), None)


def _laplace_fault(prepared: Prepared, optimum: Optimum) -> str | None:
    """With few 0/1 responses per level, Laplace can make an optimum that the true likelihood lacks."""
    if optimum.status != laplace.Status.CONVERGED:
        return spike(prepared, optimum)
    counts = np.array([len(component.levels) for component in prepared.components])
    if not thinly_binary(prepared, prepared.fish, counts):
        return None
    errors = by_component(prepared, laplace_errors(prepared, optimum))
    for i in np.flatnonzero(inaccurate(prepared, errors, counts)):
        why = _breakdown(prepared.components[i])
        return f"{why} The log-likelihood here is out by about {abs(errors[i]):.0f}."
    return None


def by_component(structure: Structure, by_level: np.ndarray) -> np.ndarray:
    return np.stack([by_level[..., levels].sum(axis=-1) for levels in structure.levels], axis=-1)


def thinly_binary(structure: Structure, fish: np.ndarray | int, counts: np.ndarray) -> np.ndarray:
    """Whether the Laplace approximation needs checking, given each component's count of levels."""
    return structure.spec.family.binary & (fish <= 50 * counts.max(axis=-1, initial=0))


def inaccurate(structure: Structure, errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """By component: whether its share of the error is too large. That of a series is not known."""
    independent = [own.source.kind.independent_levels for own in structure.components]
    return (np.abs(errors) > np.maximum(2, 0.05 * counts)) & independent


def _breakdown(component: Component) -> str:
    return (
        f"The Laplace approximation breaks down: levels of (1|{component.grouping}) on {component.name} "
        "have too few fish to give their effects one clear value. Drop that term, or pool levels."
    )
