"""Deciding whether an optimum can be trusted, and saying why not."""

from typing import Literal, NamedTuple

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.errors import listing
from jaxgrowth.inference import boundary
from jaxgrowth.inference.coordinates import orthogonalise
from jaxgrowth.inference.effects import estimates
from jaxgrowth.inference.evidence import curve_fault, gather, undetermined
from jaxgrowth.inference.optimum import Optimum, laplace_errors
from jaxgrowth.links import IDENTITY, LOG
from jaxgrowth.model.survey import Survey
from jaxgrowth.model.terms import RandomTerm
from jaxgrowth.prediction.estimates import Estimates

FitStatus = Literal["converged", "boundary", "unidentified", "not_converged", "too_few_data"]
USABLE = ("converged", "boundary")


class Verdict(NamedTuple):
    status: FitStatus
    message: str = ""

    @property
    def usable(self) -> bool:
        return self.status in USABLE


def check_size(survey: Survey) -> Verdict | None:
    fish, unknowns = survey.fish, int(survey.free.sum())
    if fish > unknowns:
        return None
    return Verdict(
        "too_few_data",
        f"{fish} fish cannot determine {unknowns} parameters. Add fish, fix parameters, or drop terms.",
    )


def check_terms(survey: Survey) -> Verdict | None:
    """Faults of the formulas that no start can mend."""
    for design, span in zip(survey.designs, survey.spans, strict=True):
        free = survey.free[span]
        if collinear := orthogonalise(design.matrix[:, free])[1]:
            names = np.array(design.names)[free][collinear[0]]
            return Verdict(
                "unidentified",
                f"{listing(names)} are collinear: one follows from the rest. Drop a term."
                if len(names) > 1
                else f"No fish informs {names[0]}: its column is all zero. Drop that term, or pool levels.",
            )
    return None


def judge(survey: Survey, optimum: Optimum) -> Verdict:
    if optimum.status == laplace.Status.INFEASIBLE:
        return Verdict("not_converged", why_infeasible(survey))
    with np.errstate(all="ignore"):
        if cause := _why_unidentified(survey, optimum):
            return Verdict("unidentified", cause)
    if optimum.status != laplace.Status.CONVERGED:
        return Verdict("not_converged", _why_not_converged(survey, optimum))
    if fault := _laplace_fault(survey, optimum):
        return Verdict("not_converged", fault)
    edges = boundary.describe(survey, optimum)
    return Verdict("boundary" if edges else "converged", edges)


def cautions(estimated: Estimates, optimum: Optimum) -> list[str]:
    """What to bear in mind with a usable fit."""
    survey = estimated.survey
    curve, found = survey.spec.curve, []
    # Wald intervals are sound for a curve that is linear on the link scale, however wide they are.
    logged = [] if curve.log_linear else [i for i, link in enumerate(curve.links) if link == LOG]
    if rough := [curve.parameters[i] for i in logged if optimum.predictor_se[i].max() > 0.5]:
        found.append(
            f"{boundary.are(rough)} poorly determined, with a standard error over half the estimate for some "
            "or all fish. The intervals of all the curve's parameters may then be much too narrow."
        )
    if curve.caution and (caution := curve.caution(gather(estimated, optimum, failed=False), curve)):
        found.append(caution)
    if timeline := survey.timeline:
        remaining = timeline.remaining(estimated.values, estimated.effects)
        for steps, what in (
            (remaining > 1, "K is negative, so fish shrink"),
            (remaining <= 0, "the increment carries fish to Linf"),
        ):
            if steps.any():
                found.append(f"In {steps.sum():,} of the environment's steps, {what}.")
    for i, (formula, span) in enumerate(zip(survey.spec.formulas, survey.spans, strict=True)):
        remote = optimum.coordinate_se[span.start] > max(1, 10 * optimum.predictor_se[i].max())
        if formula.fixed.intercept and survey.spec.links[i] != IDENTITY and remote:
            found.append(
                f"{formula.parameter} is the value where every covariate is zero, which is too far from the "
                "data to mean anything. Wrap covariates such as a year in center()."
            )
    return found


def why_infeasible(survey: Survey) -> str:
    family = survey.spec.family
    needs = "above zero" if family.positive else "between 0 and 1" if family.binary else "finite"
    return (
        f"No starting values were found at which the likelihood exists: the {family.name} family needs the "
        f"curve to be {needs} for every fish. Check any fixed values and links, or give a start."
    )


def _why_unidentified(survey: Survey, optimum: Optimum) -> str | None:
    """The curve's own explanation if it has one, and otherwise a general one."""
    curve, family, flat = survey.spec.curve, survey.spec.family, undetermined(survey, optimum)
    failed = bool(flat) or optimum.status != laplace.Status.CONVERGED
    evidence = gather(estimates(survey, optimum), optimum, failed)
    unit = 1 if family.positive else np.abs(evidence.sample.response).max()
    if evidence.failed and family.spread and evidence.estimate[family.spread].min() <= 1e-6 * unit:
        # The standard errors are rounding noise here, so the curve is judged on its shape alone.
        exact = evidence._replace(se={name: np.zeros_like(se) for name, se in evidence.se.items()})
        return (curve.diagnose and curve.diagnose(exact, curve)) or (
            f"The model passes through fish without error, so {family.spread} falls to zero and the "
            f"likelihood has no maximum. Fix {family.spread}, or drop terms."
        )
    if cause := curve_fault(survey, optimum, evidence):
        return cause
    if flat or optimum.status == laplace.Status.SINGULAR:
        return (
            f"The data do not determine {listing(flat) or 'every parameter'}: the likelihood is flat in some "
            "direction. Fix a parameter, or drop a term."
        )
    return None


def _why_not_converged(survey: Survey, optimum: Optimum) -> str:
    for term, levels in zip(survey.terms, survey.levels, strict=True):
        if np.any(optimum.mode_sd[levels] > 5):
            return _breakdown(term)
    return "The optimiser stopped short of an optimum. Try a simpler model, or give a start."


def _laplace_fault(survey: Survey, optimum: Optimum) -> str | None:
    """With few 0/1 responses per level, Laplace can make an optimum that the true likelihood lacks."""
    if not survey.spec.family.binary or all(survey.fish > 50 * len(t.levels) for t in survey.terms):
        return None
    errors = laplace_errors(survey, optimum)
    for term, levels in zip(survey.terms, survey.levels, strict=True):
        if (error := abs(errors[levels].sum())) > max(2, 0.05 * len(term.levels)) and not term.source.serial:
            return f"{_breakdown(term)} The log-likelihood here is out by about {error:.0f}."
    return None


def _breakdown(term: RandomTerm) -> str:
    return (
        f"The Laplace approximation breaks down: levels of (1|{term.grouping}) on {term.name} have too "
        "few fish to give their effects one clear value. Drop that term, or pool levels."
    )
