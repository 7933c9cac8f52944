"""The Laplace fit that sampling starts from.

It includes the priors and takes SDs on the log scale. So it has a peak even where the maximum likelihood is
on a boundary, or where the data alone determine nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import PchipInterpolator

from jaxgrowth import laplace
from jaxgrowth.inference.bayes.space import Penalised, Space
from jaxgrowth.inference.coordinates import coordinates
from jaxgrowth.inference.kinks import place_thresholds, rounded
from jaxgrowth.laplace.compiling import Tuned
from jaxgrowth.model.starts import Start
from jaxgrowth.model.survey import Survey

_RIDGE_POINTS = 10  # on each side
KNOTS = 80  # at which a ridge is tabulated
_RIDGE_DEPTH = 12  # in log density


class Peak(NamedTuple):
    converged: bool
    loglik: float  # with the log prior
    point: np.ndarray  # by name, as the likelihood takes them
    y: np.ndarray
    covariance: np.ndarray  # of y
    effects: np.ndarray  # padding included


class Ridge(NamedTuple):
    """How far the coefficients' best values depart from a straight line, as one of them moves."""

    place: np.ndarray  # of that one in y
    along: np.ndarray  # [points]: its values
    bends: np.ndarray  # [points, coefficients]


@Tuned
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
        return _run(survey, space, *_coordinates(survey, space, start), hold)

    peaks = []
    for start in candidates:
        peaks.append(run(rounded(survey), place_thresholds(survey, start, run)))
        if peaks[-1].converged:
            break
    return max(peaks, key=lambda peak: peak.loglik + 1e-6 * peak.converged)


def ridge_leaders(survey: Survey, space: Space) -> np.ndarray:
    """Which entries of y the other coefficients follow along a curve: the thresholds, or else K."""
    names = [name for name in survey.spec.curve.timed[2:] if name not in survey.spec.fixed] or ["K"]
    return np.isin(space.places, [i for i, name in enumerate(survey.names) if name in names])


def follow_ridges(survey: Survey, space: Space, peak: Peak) -> list[Ridge]:
    """Linf rises as K falls, and a hinge steepens as its threshold rises. NUTS is slow on such curves."""
    n, smooth, ridges = survey.n_coefficients, rounded(survey), []
    leaders = ridge_leaders(survey, space)
    errors = np.sqrt(np.diag(peak.covariance))
    for i in np.flatnonzero(leaders):
        points = [peak.y]
        # A well-determined K leaves a ridge too short to bend.
        sharp = survey.names[space.places[i]] == "K" and errors[i] < 0.03 * min(1, abs(peak.y[i]))
        for side in () if sharp else (-1, 1):
            y, step = peak.y, side * min(0.7 * errors[i], 0.3)
            for _ in range(_RIDGE_POINTS):
                origin = y + step * (np.arange(len(y)) == i)
                here = _run(smooth, space, origin, np.diag(10 * errors), leaders)
                if not here.converged:
                    break
                y, step = here.y, 1.1 * step
                points.append(y)
                if here.loglik < peak.loglik - _RIDGE_DEPTH:
                    break
        path = np.array(sorted(points, key=lambda y: y[i]))
        straight = peak.y + np.outer(path[:, i] - peak.y[i], peak.covariance[i] / peak.covariance[i, i])
        along = np.linspace(path[0, i], path[-1, i] + 1e-9, KNOTS)
        bends = ((path - straight) * ~leaders)[:, :n]
        curve = PchipInterpolator(path[:, i], bends)(along) if len(path) > 1 else np.zeros((len(along), n))
        ridges.append(Ridge(np.array(i), along, curve))
    return ridges


def _run(survey: Survey, space: Space, origin: np.ndarray, basis: np.ndarray, hold: np.ndarray) -> Peak:
    with jax.enable_x64(True):
        status, loglik, *rest = jax.device_get(
            _solve(Penalised(survey.likelihood, space), origin, basis, hold)
        )
    return Peak(status == laplace.Status.CONVERGED, float(loglik), *rest)


def _coordinates(survey: Survey, space: Space, start: Start) -> tuple[np.ndarray, np.ndarray]:
    """The start as y, and a basis in which the coefficients are of order one."""
    whole, n = np.append(start.values, survey.limits.values), survey.n_coefficients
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
