"""Optima on the edge of the parameter space, where some parameters cease to matter."""

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.errors import listing
from jaxgrowth.inference.kinks import optimise_past_kinks
from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.links import LOG
from jaxgrowth.model.starts import Start
from jaxgrowth.model.survey import Survey

# Degrees of freedom that stand for infinity, and those beyond which the search is heading there.
ENDLESS = 1e10
_RUNAWAY = 1e4
# With signed SDs, the first of these alone decides whether a block's variances could leave zero.
_ANGLES = (np.pi / 2, 1.1, -1.1, 0.5, -0.5, -np.pi / 2)


def settle(survey: Survey, start: Start) -> Optimum:
    """The optimum from `start`, with any parameter that has no effect there held, so that it is not flat.

    Whether an SD can leave zero depends on a correlation that has no effect while it is there. So several
    values of that are tried, and the search resumes from any that gains.
    """
    optimum = optimise_past_kinks(survey, start)
    for _ in range(4):
        angles, tails = _idle_angles(survey, optimum.point), _endless_tails(survey, optimum.point)
        if optimum.status == laplace.Status.INFEASIBLE or not (angles | tails).any():
            break
        trials = []
        for angle in _ANGLES if angles.any() else _ANGLES[:1]:
            point = np.where(angles, angle, np.where(tails, np.log(ENDLESS), optimum.point))
            trials.append(
                optimise_past_kinks(survey, start._replace(values=point), angles | tails, signed=False)
            )
        best = max(trials, key=lambda trial: trial.loglik)
        if best.loglik < optimum.loglik - 1e-6:
            break
        if not (angles & ~_idle_angles(survey, best.point)).any():
            return next(
                (
                    trial
                    for trial in trials
                    if trial.loglik > best.loglik - 1e-6 and trial.status == laplace.Status.CONVERGED
                ),
                best,
            )
        optimum = optimise_past_kinks(survey, start._replace(values=best.point), tails)
    return optimum


def _idle_angles(survey: Survey, point: np.ndarray) -> np.ndarray:
    """By name: the free angles that can turn without changing any covariance."""
    dependence, sds, angles = survey.dependence, point[survey.sds], point[survey.correlations]

    def correlations(angles: np.ndarray) -> np.ndarray:
        return dependence.correlations(angles, np.sign(sds))[: len(dependence.pairs)]

    turns = np.eye(dependence.size)[: len(dependence.pairs)]
    idle = [np.allclose(correlations(angles + turn), correlations(angles), 0, 1e-12) for turn in turns]
    return survey.free & np.array([False] * survey.sds.stop + idle + [sds[t] == 0 for t in dependence.series])


def _endless_tails(survey: Survey, point: np.ndarray) -> np.ndarray:
    spec = survey.spec
    plain = spec.links[-1] == LOG and not spec.formulas[-1].fixed.terms
    return survey.free & (np.array(survey.names) == spec.family.tails) & plain & (point > np.log(_RUNAWAY))


def describe(survey: Survey, optimum: Optimum) -> str:
    """Which boundaries the optimum is on, or nothing."""
    names, point, found = np.array(survey.names), optimum.point, []
    if zero := names[survey.sds][((point == 0) & survey.free)[survey.sds]].tolist():
        found.append(
            f"{are(zero)} estimated at zero: the levels differ no more than chance and the other terms "
            "explain."
        )
    extreme = (np.abs(point) == np.pi / 2) & survey.free & ~optimum.held
    pairs = slice(survey.sds.stop, survey.sds.stop + len(survey.dependence.pairs))
    for span, meaning in (
        (pairs, "the data show no variation in one effect apart from the others"),
        (slice(pairs.stop, None), "each step of the series follows exactly from the last"),
    ):
        if perfect := names[span][extreme[span]].tolist():
            found.append(f"{are(perfect)} at the limit: {meaning}.")
    if optimum.held[: survey.sds.start].any():
        found.append("df is infinite: the errors have tails no heavier than the normal family's.")
    if limits := np.array(survey.limits.names)[survey.limits.estimated].tolist():
        found.append(
            f"{are(limits)} at the most extreme fish, where a size limit's likelihood is always highest."
        )
    return " ".join([*found, "The other estimates and their standard errors stand."]) if found else ""


def are(names: list[str]) -> str:
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"
