"""Deciding whether an optimum can be trusted, and saying why not."""

from typing import Literal, NamedTuple

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.curves.curve import Evidence
from jaxgrowth.errors import listing
from jaxgrowth.inference.coordinates import orthogonalise
from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.links import LOG
from jaxgrowth.model.survey import Survey

FitStatus = Literal["converged", "boundary", "unidentified", "not_converged", "too_few_data"]
USABLE = ("converged", "boundary")

# Standard errors, in units of a parameter's scale (one unit is a factor of e on a log link).
_POOR = 0.5
_UNDETERMINED = 20


class Verdict(NamedTuple):
    status: FitStatus
    message: str = ""

    @property
    def usable(self) -> bool:
        return self.status in USABLE


def check_size(survey: Survey) -> Verdict | None:
    fish, unknowns = survey.tally.fish, int(survey.free.sum())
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
        return Verdict("not_converged", _why_infeasible(survey))
    with np.errstate(all="ignore"):
        if cause := _why_unidentified(survey, optimum):
            return Verdict("unidentified", cause)
    if optimum.status != laplace.Status.CONVERGED:
        return Verdict("not_converged", _why_not_converged(survey, optimum))
    at_zero = (optimum.values == 0) & survey.free
    if names := np.array(survey.names)[survey.sds][at_zero[survey.sds]].tolist():
        return Verdict(
            "boundary",
            f"{_are(names)} estimated at zero: the levels differ no more than chance explains. "
            "The other estimates and their standard errors stand.",
        )
    return Verdict("converged")


def cautions(survey: Survey, optimum: Optimum) -> list[str]:
    """What to bear in mind with a usable fit."""
    logged = {name for name, link in zip(survey.names, survey.links, strict=True) if link is LOG}
    se = dict(zip(survey.names, optimum.se, strict=True))
    if rough := [name for name in survey.spec.curve.parameters if name in logged and se[name] > _POOR]:
        return [
            f"{_are(rough)} poorly determined, with a standard error over half the estimate. "
            "The intervals of all the curve's parameters may then be much too narrow."
        ]
    return []


def _are(names: list[str]) -> str:
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"


def _why_infeasible(survey: Survey) -> str:
    family = survey.spec.family
    needs = "above zero" if family.positive else "between 0 and 1" if family.binary else "finite"
    return (
        f"No starting values were found at which the likelihood exists: the {family.name} family needs the "
        f"curve to be {needs} for every fish. Check any fixed values and links, or give a start."
    )


def _why_unidentified(survey: Survey, optimum: Optimum) -> str | None:
    """The curve's own explanation if it has one, and otherwise a general one."""
    curve, family = survey.spec.curve, survey.spec.family
    # An SD at zero may be nearly flat there by chance, and is uncorrelated with everything else.
    loose = optimum.sinh_se > np.where(optimum.values[survey.sds] > 0, _UNDETERMINED, 500)
    flat = _vague(survey, optimum, _UNDETERMINED) + np.array(survey.names)[survey.sds][loose].tolist()
    evidence = _evidence(survey, optimum, failed=bool(flat) or optimum.status != laplace.Status.CONVERGED)

    if curve.diagnose and (cause := curve.diagnose(evidence, curve)):
        vague = _vague(survey, optimum, _UNDETERMINED if flat else _POOR / 2)
        terms = [name for name in vague if name not in survey.spec.parameters]
        return cause + (f" The least determined coefficients: {listing(terms)}." if terms else "")
    unit = 1 if family.positive else np.abs(evidence.sample.response).max()
    if evidence.failed and family.spread and evidence.estimate[family.spread].min() <= 1e-6 * unit:
        return (
            f"The model passes through fish without error, so {family.spread} falls to zero and the "
            f"likelihood has no maximum. Fix {family.spread}, or drop terms."
        )
    if flat or optimum.status == laplace.Status.SINGULAR:
        return (
            f"The data do not determine {listing(flat) or 'every parameter'}: the likelihood is flat in some "
            "direction. Fix a parameter, or drop a term."
        )
    return None


def _why_not_converged(survey: Survey, optimum: Optimum) -> str:
    for term, sd, levels in zip(survey.terms, optimum.values[survey.sds], survey.levels, strict=True):
        if np.any(optimum.effect_sds[levels] > 5 * sd):
            return (
                f"The Laplace approximation breaks down: some level of (1|{term.grouping}) on "
                f"{term.parameter} has too few fish to give its effect one clear value. Drop that term, or "
                "pool levels."
            )
    return "The optimiser stopped short of an optimum. Try a simpler model, or give a start."


def _predictor_se(survey: Survey, optimum: Optimum, i: int) -> np.ndarray:
    """The standard error of parameter `i`, on its link scale, in each group."""
    matrix, span = survey.designs[i].matrix, survey.spans[i]
    return np.sqrt(np.abs(np.sum(matrix @ optimum.covariance[span, span] * matrix, axis=1)))


def _vague(survey: Survey, optimum: Optimum, limit: float) -> list[str]:
    """The coefficients to blame wherever a parameter's standard error exceeds `limit` times its scale."""
    names = []
    for i, (design, span) in enumerate(zip(survey.designs, survey.spans, strict=True)):
        if np.any(_predictor_se(survey, optimum, i) > limit * optimum.start.scales[i]):
            sway = optimum.se[span] * np.abs(design.matrix).max(axis=0)
            names += np.array(design.names)[sway >= 0.3 * sway.max()].tolist()
    return names


def _evidence(survey: Survey, optimum: Optimum, failed: bool) -> Evidence:
    spec, group = survey.spec, survey.cells.group
    estimate, se, fitted, free = {}, {}, {}, set()
    for i, (name, link, span) in enumerate(zip(spec.parameters, spec.links, survey.spans, strict=True)):
        predictor = survey.designs[i].matrix @ optimum.values[span]
        effects = sum(
            optimum.effects[levels][term.codes]
            for term, levels in zip(survey.terms, survey.levels, strict=True)
            if term.parameter == name
        )
        estimate[name] = link.inverse(predictor)[group]
        se[name] = (link.slope(predictor) * _predictor_se(survey, optimum, i))[group]
        fitted[name] = link.inverse(predictor + effects)[group]
        if survey.free[span].all():
            free.add(name)
    return Evidence(survey.cells.sample(spec.family), estimate, se, fitted, frozenset(free), failed)
