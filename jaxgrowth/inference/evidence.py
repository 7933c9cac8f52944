"""What an optimum says of each parameter, group by group, and which curve cannot be determined where."""

from collections.abc import Iterator

import numpy as np

from jaxgrowth.curves.curve import Evidence
from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.model.survey import Survey
from jaxgrowth.prediction.delta import delta
from jaxgrowth.prediction.estimates import Estimates
from jaxgrowth.prediction.predictors import predictors

# Standard errors, in units of a parameter's scale (one unit is a factor of e on a log link).
DOUBTFUL = 0.25
UNDETERMINED = 20


def undetermined(survey: Survey, optimum: Optimum) -> list[str]:
    """The names along which the likelihood is flat."""
    names = []
    for i, (design, span) in enumerate(zip(survey.designs, survey.spans, strict=True)):
        if np.any(optimum.predictor_se[i] > UNDETERMINED * optimum.start.scales[i]):
            sway = optimum.coordinate_se[span] * np.abs(design.matrix).max(axis=0)
            names += np.array(design.names)[sway >= 0.3 * sway.max()].tolist()
    # An SD at zero may be nearly flat there by chance, and is uncorrelated with everything else. So may the
    # correlation of effects that are small.
    limits = [*np.where(optimum.point[survey.sds] != 0, UNDETERMINED, 500), *[500] * survey.dependence.size]
    random = slice(survey.sds.start, None)
    return names + np.array(survey.names)[random][optimum.coordinate_se[random] > limits].tolist()


def gather(found: Estimates, optimum: Optimum, failed: bool) -> Evidence:
    survey = found.survey
    spec, group = survey.spec, survey.cells.group
    typical = predictors(found, survey.groups, spec.parameters)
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
    free = frozenset(
        name for name, span in zip(spec.parameters, survey.spans, strict=True) if survey.free[span].all()
    )
    return Evidence(survey.cells.sample(spec.family), estimate, se, fitted, free, failed)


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
        if len(part.sample.fish):  # a fold of a cross-validation may lack a whole stratum
            yield strata.levels[stratum], part._replace(free=flat, failed=bool(flat))
