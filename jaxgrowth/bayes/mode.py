"""The posterior mode, by a Laplace fit, from which sampling starts.

It includes the priors and takes SDs on the log scale. So it has a mode even where the maximum likelihood is
on a boundary, or where the data alone determine nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from jaxgrowth import laplace
from jaxgrowth.bayes.space import Space, locator
from jaxgrowth.laplace import stepped
from jaxgrowth.mle.coordinates import coordinates
from jaxgrowth.mle.kinks import place_thresholds, rounded
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.starts import Start

_RIDGE_POINTS = 10  # on each side
KNOTS = 80  # at which a ridge is tabulated
_RIDGE_DEPTH = 12  # in log density


class PosteriorMode(NamedTuple):
    converged: bool
    loglik: float  # with the log prior
    point: np.ndarray  # by name, as the likelihood takes them
    y: np.ndarray
    covariance: np.ndarray  # of y
    effects: np.ndarray


class Ridge(NamedTuple):
    """How far the coefficients' best values depart from a straight line, as one of them moves."""

    place: np.ndarray  # of that one in y
    along: np.ndarray  # [points]: its values
    departures: np.ndarray  # [points, coefficients]


def find_posterior_mode(prepared: Prepared, space: Space, candidates: list[Start]) -> PosteriorMode:
    """Search from as many starts as it takes to converge."""

    def run(
        prepared: Prepared, start: Start, held: Any = False, wanted: Any = True, rough: bool = True
    ) -> PosteriorMode:
        """As `optimise`, for `place_thresholds`. With one fit, `wanted` is always true."""
        hold = np.append(prepared.free & held, np.zeros(len(prepared.observed), dtype=bool))[space.places]
        return _run(prepared, space, *_coordinates(prepared, space, start), hold, rough)

    modes = []
    for start in candidates:
        for own in (start, *start.rivals):
            modes.append(run(rounded(prepared), place_thresholds(prepared, own, run), rough=False))
        if any(mode.converged for mode in modes):
            break
    return max(modes, key=lambda mode: mode.loglik + 1e-6 * mode.converged)


def ridge_leaders(prepared: Prepared, space: Space) -> np.ndarray:
    """Which entries of y the other coefficients follow along a curve: the thresholds, or else K."""
    names = [name for name in prepared.spec.curve.thresholds if name not in prepared.spec.fixed] or ["K"]
    return np.isin(space.places, [i for i, name in enumerate(prepared.names) if name in names])


def follow_ridges(prepared: Prepared, space: Space, mode: PosteriorMode) -> list[Ridge]:
    """Linf rises as K falls, and a hinge steepens as its threshold rises. NUTS is slow on such curves."""
    n, smooth, ridges = prepared.n_coefficients, rounded(prepared), []
    leaders = ridge_leaders(prepared, space)
    errors = np.sqrt(np.diag(mode.covariance))
    for i in np.flatnonzero(leaders):
        points = [mode.y]
        # A well-determined K leaves a ridge too short to bend.
        threshold = prepared.names[space.places[i]] in prepared.spec.curve.thresholds
        sharp = not threshold and errors[i] < 0.03 * min(1, abs(mode.y[i]))
        for side in () if sharp else (-1, 1):
            y, step = mode.y, side * min(0.7 * errors[i], 0.3)
            for _ in range(_RIDGE_POINTS):
                origin = y + step * (np.arange(len(y)) == i)
                here = _run(smooth, space, origin, np.diag(10 * errors), leaders, rough=True)
                if not here.converged:
                    break
                y, step = here.y, 1.1 * step
                points.append(y)
                if here.loglik < mode.loglik - _RIDGE_DEPTH:
                    break
        path = np.array(sorted(points, key=lambda y: y[i]))
        straight = mode.y + np.outer(path[:, i] - mode.y[i], mode.covariance[i] / mode.covariance[i, i])
        along = np.linspace(path[0, i], path[-1, i] + 1e-9, KNOTS)
        departures = ((path - straight) * ~leaders)[:, :n]
        curve = PchipInterpolator(path[:, i], departures)(along) if len(path) > 1 else np.zeros((KNOTS, n))
        ridges.append(Ridge(np.array(i), along, curve))
    return ridges


def _run(
    prepared: Prepared, space: Space, origin: np.ndarray, basis: np.ndarray, hold: np.ndarray, rough: bool
) -> PosteriorMode:
    locate = locator(space, origin, basis)
    found = stepped.maximise(prepared.likelihood, locate, hold, rough)
    y = origin + basis @ found.params
    params: Any = locate(np.asarray(found.params)).params
    return PosteriorMode(
        converged=bool(found.status == laplace.Status.CONVERGED),
        loglik=float(found.log_likelihood),
        point=params[: len(prepared.names)],
        y=y,
        covariance=basis @ np.asarray(found.covariance) @ basis.T,
        effects=prepared.likelihood.factor(params).times(found.mode),
    )


def _coordinates(prepared: Prepared, space: Space, start: Start) -> tuple[np.ndarray, np.ndarray]:
    """The start as y, and a basis in which the coefficients are of order one."""
    whole, n = prepared.with_observed(start.values), prepared.n_coefficients
    origin, basis = space.unconstrain(whole), np.eye(len(space.places))
    own = coordinates(prepared, start).basis[prepared.free][:n, :n]
    steps = 1e-6 * (np.abs(own).max(axis=1, initial=0) + 1e-6 * np.abs(whole[space.places[:n]]) + 1e-12)
    whole[space.places[:n]] += steps
    slopes = (space.unconstrain(whole) - origin)[:n] / steps
    # A prior determines what the design does not, and may have moved the start.
    scaled = slopes[:, None] * own
    loose = ~scaled.any(axis=0) | (slopes == 0)
    by_prior = np.diag(np.minimum(np.asarray(space.scale)[:n], 1))
    basis[:n, :n] = np.where(loose[:, None] | loose, by_prior, scaled)
    return origin, basis
