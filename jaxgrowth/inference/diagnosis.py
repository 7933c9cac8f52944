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

# A standard error of this many times a parameter's scale (a factor of e^20 on a log link) means none at all.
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
        for columns in orthogonalise(design.matrix[:, free])[1]:
            names = np.array(design.names)[free][columns]
            if len(names) == 1:
                return Verdict(
                    "unidentified",
                    f"No fish informs {names[0]}: its column is all zero. Drop that term, or pool levels.",
                )
            return Verdict(
                "unidentified", f"{listing(names)} are collinear: one follows from the rest. Drop a term."
            )
    return None


def judge(survey: Survey, optimum: Optimum) -> Verdict:
    spec = survey.spec
    if optimum.status == laplace.Status.INFEASIBLE:
        needs = (
            "above zero" if spec.family.positive else "between 0 and 1" if spec.family.binary else "finite"
        )
        return Verdict(
            "not_converged",
            f"No starting values were found at which the likelihood exists: the {spec.family.name} family needs "
            f"the curve to be {needs} for every fish. Check any fixed values and links, or give a start.",
        )
    with np.errstate(all="ignore"):
        vague = _undetermined(survey, optimum)
        evidence = _evidence(
            survey, optimum, failed=bool(vague) or optimum.status != laplace.Status.CONVERGED
        )
        cause = spec.curve.diagnose(evidence, spec.curve) if spec.curve.diagnose else None
        if cause:
            terms = [name for name in vague if name not in spec.parameters]
            return Verdict("unidentified", cause + (f" Not determined: {listing(terms)}." if terms else ""))
        if evidence.failed and _fits_exactly(survey, evidence):
            return Verdict(
                "unidentified",
                f"The model passes through the data without error, so {spec.family.spread} falls to zero and the "
                f"likelihood has no maximum. Fix {spec.family.spread}, or use individual fish rather than a curve's values.",
            )
    if vague or optimum.status == laplace.Status.SINGULAR:
        return Verdict(
            "unidentified",
            f"The data do not determine {listing(vague) or 'every parameter'}: the likelihood is flat in some "
            "direction. Fix a parameter, or drop a term.",
        )
    if evidence.failed:
        return Verdict(
            "not_converged",
            f"The optimiser stopped about {optimum.distance:.2g} standard errors short of an optimum. "
            "Try a simpler model, or give a start.",
        )
    zero = [t.sd_name for t, sd in zip(survey.terms, optimum.values[survey.sds], strict=True) if sd == 0]
    if zero := [name for name in zero if name not in spec.fixed]:
        return Verdict(
            "boundary",
            f"{listing(zero)} {'is' if len(zero) == 1 else 'are'} estimated at zero: the levels differ no more than "
            "chance explains. The other estimates and their standard errors stand.",
        )
    return Verdict("converged")


def cautions(survey: Survey, optimum: Optimum) -> list[str]:
    """Warnings for a usable fit."""
    own = zip(survey.names, survey.links, optimum.se, strict=True)
    if rough := [
        name for name, link, se in own if name in survey.spec.curve.parameters and link is LOG and se > 0.5
    ]:
        return [
            f"{listing(rough)} {'is' if len(rough) == 1 else 'are'} poorly determined, with a standard error "
            "over half the estimate. Treat the intervals as rough."
        ]
    return []


def _predictor_se(survey: Survey, optimum: Optimum, i: int) -> np.ndarray:
    """The standard error of parameter `i`, on its link scale, in each group."""
    matrix, span = survey.designs[i].matrix, survey.spans[i]
    return np.sqrt(np.abs(np.sum(matrix @ optimum.covariance[span, span] * matrix, axis=1)))


def _undetermined(survey: Survey, optimum: Optimum) -> list[str]:
    names = []
    for i, (design, span, scale) in enumerate(
        zip(survey.designs, survey.spans, optimum.start.scales, strict=True)
    ):
        if np.any(_predictor_se(survey, optimum, i) > _UNDETERMINED * scale):
            sway = optimum.se[span] * np.abs(design.matrix).max(axis=0)
            names += [name for name, size in zip(design.names, sway, strict=True) if size >= 0.1 * sway.max()]
    # An SD at zero may be flat there by chance, and it is uncorrelated with everything else.
    loose = (optimum.sinh_se > _UNDETERMINED) & ((optimum.values[survey.sds] > 0) | (optimum.sinh_se > 500))
    return names + [term.sd_name for term, flat in zip(survey.terms, loose, strict=True) if flat]


def _evidence(survey: Survey, optimum: Optimum, failed: bool) -> Evidence:
    spec, group = survey.spec, survey.cells.group
    estimate, se, free = {}, {}, set()
    for i, (name, link, span) in enumerate(zip(spec.parameters, spec.links, survey.spans, strict=True)):
        predictor = survey.designs[i].matrix @ optimum.values[span]
        estimate[name] = link.inverse(predictor)[group]
        se[name] = (link.slope(predictor) * _predictor_se(survey, optimum, i))[group]
        if survey.free[span].all():
            free.add(name)
    return Evidence(survey.cells.sample(spec.family), estimate, se, frozenset(free), failed)


def _fits_exactly(survey: Survey, evidence: Evidence) -> bool:
    family = survey.spec.family
    if family.spread is None:
        return False
    unit = 1 if family.positive else np.abs(evidence.sample.response).max()
    return bool(evidence.estimate[family.spread].min() <= 1e-6 * unit)
