"""The Laplace fit that sampling starts from.

It includes the priors and takes SDs on the log scale. So it has a peak even where the maximum likelihood is
on a boundary, or where the data alone determine nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.inference.bayes.space import Penalised, Space
from jaxgrowth.inference.coordinates import coordinates
from jaxgrowth.inference.kinks import place_thresholds, rounded
from jaxgrowth.model.starts import Start
from jaxgrowth.model.survey import Survey


class Peak(NamedTuple):
    converged: bool
    loglik: float  # with the log prior
    point: np.ndarray  # by name, as the likelihood takes them
    y: np.ndarray
    covariance: np.ndarray  # of y
    effects: np.ndarray  # padding included


@jax.jit
def _solve(joint: Penalised, origin: jax.Array, basis: jax.Array, hold: jax.Array) -> tuple:
    found = laplace.maximise(joint, jnp.zeros(len(hold)), transform=lambda x: origin + basis @ x, hold=hold)
    y = origin + basis @ found.params
    likelihood, params, _ = joint.space.apply(joint.likelihood, y)
    covariance = basis @ found.covariance @ basis.T
    return found.status, found.log_likelihood, params, y, covariance, likelihood.effects(params, found.mode)


def find_peak(survey: Survey, space: Space, candidates: list[Start]) -> Peak:
    """From as many starts as it takes to converge."""

    def run(survey: Survey, start: Start, held: np.ndarray | bool = False) -> Peak:
        hold = np.append(survey.free & held, np.zeros(len(survey.limits.names), dtype=bool))[space.places]
        with jax.enable_x64(True):
            status, loglik, *rest = jax.device_get(
                _solve(Penalised(survey.likelihood, space), *_coordinates(survey, space, start), hold)
            )
        return Peak(status == laplace.Status.CONVERGED, float(loglik), *rest)

    peaks = []
    for start in candidates:
        peaks.append(run(rounded(survey), place_thresholds(survey, start, run)))
        if peaks[-1].converged:
            break
    return max(peaks, key=lambda peak: peak.loglik + 1e-6 * peak.converged)


def _coordinates(survey: Survey, space: Space, start: Start) -> tuple[np.ndarray, np.ndarray]:
    """The start as y, and a basis in which the coefficients are of order one."""
    whole, n = np.append(start.values, survey.limits.values), int(survey.free[: survey.sds.start].sum())
    origin, basis = space.unconstrain(whole), np.eye(len(space.places))
    own = coordinates(survey, start).basis[survey.free][:n, :n]
    steps = 1e-6 * (np.abs(own).max(axis=1, initial=0) + 1e-6 * np.abs(whole[space.places[:n]]) + 1e-12)
    whole[space.places[:n]] += steps
    slopes = (space.unconstrain(whole) - origin)[:n] / steps
    # A prior determines what the design does not, and may have moved the start.
    scaled = slopes[:, None] * own
    loose = ~scaled.any(axis=0) | (slopes == 0)
    basis[:n, :n] = np.where(
        loose[:, None] | loose, np.diag(np.minimum(np.asarray(space.scale)[:n], 1)), scaled
    )
    return origin, basis
