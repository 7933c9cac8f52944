"""What an optimum says of each parameter, group by group, and which curve cannot be determined where."""

from collections.abc import Iterator

import numpy as np

from jaxgrowth.curves.curve import Evidence
from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.model.survey import Survey

# Standard errors, in units of a parameter's scale (one unit is a factor of e on a log link).
DOUBTFUL = 0.25
UNDETERMINED = 20


def undetermined(survey: Survey, optimum: Optimum) -> list[str]:
    """The names along which the likelihood is flat."""
    names = []
    for i, (design, span) in enumerate(zip(survey.designs, survey.spans, strict=True)):
        if np.any(optimum.predictor_se[i] > UNDETERMINED * optimum.start.scales[i]):
            sway = optimum.se[span] * np.abs(design.matrix).max(axis=0)
            names += np.array(design.names)[sway >= 0.3 * sway.max()].tolist()
    # An SD at zero may be nearly flat there by chance, and is uncorrelated with everything else.
    loose = optimum.sinh_se > np.where(optimum.values[survey.sds] > 0, UNDETERMINED, 500)
    return names + np.array(survey.names)[survey.sds][loose].tolist()


def gather(survey: Survey, optimum: Optimum, failed: bool) -> Evidence:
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
        se[name] = (link.slope(predictor) * optimum.predictor_se[i])[group]
        fitted[name] = link.inverse(predictor + effects)[group]
        if survey.free[span].all():
            free.add(name)
    return Evidence(survey.cells.sample(spec.family), estimate, se, fitted, frozenset(free), failed)


def curve_fault(survey: Survey, optimum: Optimum, evidence: Evidence) -> str | None:
    """The curve's own account of why it is not determined, in the whole table or in one stratum."""
    curve = survey.spec.curve
    if curve.diagnose is None:
        return None
    doubtful = list(_doubtful_strata(survey, optimum, evidence)) if len(survey.strata.levels) > 1 else []
    # Pooling can mislead about one stratum's fault, but a fault in all of them is the table's.
    whole = [("", evidence)]
    for label, part in whole + doubtful if len(doubtful) == len(survey.strata.levels) else doubtful + whole:
        if cause := curve.diagnose(part, curve):
            pool = "Or pool this group with another, or make the grouping a random effect."
            return f"Where {label}: {cause} {pool}" if label else cause
    return None


def _doubtful_strata(survey: Survey, optimum: Optimum, evidence: Evidence) -> Iterator[tuple[str, Evidence]]:
    """The evidence of each stratum with a poorly determined parameter.

    A stratum may borrow parameters from the others, so only those that are flat in it count as free.
    """
    parameters, strata = np.array(survey.spec.curve.parameters), survey.strata
    worst = np.zeros((len(parameters), len(strata.levels)))
    for i, row in enumerate(worst):
        np.fmax.at(row, strata.codes, optimum.predictor_se[i] / optimum.start.scales[i])
    for stratum in np.flatnonzero((worst > DOUBTFUL).any(axis=0)):
        flat = frozenset(parameters[worst[:, stratum] > UNDETERMINED].tolist())
        part = evidence.at(strata.codes[survey.cells.group] == stratum)
        yield strata.levels[stratum], part._replace(free=flat, failed=bool(flat))
