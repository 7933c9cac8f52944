"""Optima on the edge of the parameter space, where some parameters cease to matter."""

import numpy as np

from jaxgrowth import laplace
from jaxgrowth.errors import listing
from jaxgrowth.links import LOG
from jaxgrowth.mle.kinks import optimise_past_kinks
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.starts import Start
from jaxgrowth.model.structure import Structure

# Degrees of freedom that stand for infinity, and those beyond which the search is heading there.
ENDLESS = 1e10
_RUNAWAY = 1e4
# With signed SDs, the first of these alone decides whether a block's variances could leave zero.
_ANGLES = (np.pi / 2, 1.1, -1.1, 0.5, -0.5, -np.pi / 2)


def settle(prepared: Prepared, start: Start) -> Optimum:
    """The optimum from `start`, with any parameter that has no effect there held, so that it is not flat.

    Whether an SD can leave zero depends on a correlation that has no effect while it is there. So several
    values of that are tried, and the search resumes from any that gains.
    """
    optimum = optimise_past_kinks(prepared, start)
    for _ in range(4):
        angles, tails = idle_angles(prepared, optimum.point), endless_tails(prepared, optimum.point)
        if optimum.status == laplace.Status.INFEASIBLE or not (angles | tails).any():
            break
        trials = []
        for angle in _ANGLES if angles.any() else _ANGLES[:1]:
            point = np.where(angles, angle, np.where(tails, np.log(ENDLESS), optimum.point))
            trials.append(
                optimise_past_kinks(prepared, start._replace(values=point), angles | tails, signed=False)
            )
        best = max(trials, key=lambda trial: trial.loglik)
        if best.loglik < optimum.loglik - 1e-6:
            break
        if not (angles & ~idle_angles(prepared, best.point)).any():
            return next(
                (
                    trial
                    for trial in trials
                    if trial.loglik > best.loglik - 1e-6 and trial.status == laplace.Status.CONVERGED
                ),
                best,
            )
        optimum = optimise_past_kinks(prepared, start._replace(values=best.point), tails)
    return optimum


def idle_angles(structure: Structure, point: np.ndarray) -> np.ndarray:
    """By name: the free angles that can turn without changing any covariance."""
    dependence, idle = structure.dependence, np.zeros(point.shape, dtype=bool)
    sds, angles, pairs = point[..., structure.sds], point[..., structure.correlations], len(dependence.pairs)

    def correlations(angles: np.ndarray) -> np.ndarray:
        return dependence.correlations(angles, np.sign(sds))[..., :pairs]

    for i, turn in enumerate(np.eye(dependence.size)[:pairs], structure.sds.stop):
        idle[..., i] = np.all(np.abs(correlations(angles + turn) - correlations(angles)) <= 1e-12, axis=-1)
    idle[..., structure.sds.stop + pairs :] = sds[..., dependence.series] == 0
    return structure.free & idle


def endless_tails(structure: Structure, point: np.ndarray) -> np.ndarray:
    spec = structure.spec
    plain = spec.links[-1] == LOG and not spec.formulas[-1].fixed.terms
    tails = structure.free & (np.array(structure.names) == spec.family.tails) & plain
    return tails & (point > np.log(_RUNAWAY))


def describe(structure: Structure, optimum: Optimum) -> str:
    """Which boundaries the optimum is on, or nothing."""
    names, point, found = np.array(structure.names), optimum.point, []
    if zero := names[structure.sds][((point == 0) & structure.free)[structure.sds]].tolist():
        found.append(
            f"{are(zero)} estimated at zero: the levels differ no more than chance and the other terms "
            "explain."
        )
    extreme = (np.abs(point) == np.pi / 2) & structure.free & ~optimum.held
    pairs = slice(structure.sds.stop, structure.sds.stop + len(structure.dependence.pairs))
    for span, meaning in (
        (pairs, "the data show no variation in one effect apart from the others"),
        (slice(pairs.stop, None), "each step of the series follows exactly from the last"),
    ):
        if perfect := names[span][extreme[span]].tolist():
            found.append(f"{are(perfect)} at the limit: {meaning}.")
    if optimum.held[: structure.sds.start].any():
        found.append("df is infinite: the errors have tails no heavier than the normal family's.")
    if limits := np.array(structure.limits.names)[structure.limits.estimated].tolist():
        found.append(
            f"{are(limits)} at the most extreme fish, where a size limit's likelihood is always highest."
        )
    return " ".join([*found, "The other estimates and their standard errors stand."]) if found else ""


def are(names: list[str]) -> str:
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"
