"""Profile-likelihood intervals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxgrowth import laplace
from jaxgrowth.errors import several, warn
from jaxgrowth.links import IDENTITY
from jaxgrowth.mle.boundary import INFINITE
from jaxgrowth.mle.kinks import optimise_past_kinks
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.mle.search import restart
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.starts import Start
from jaxgrowth.results.delta import z_value
from jaxgrowth.results.estimates import Estimates

_FITS = 60
_LEVEL = 1e-5
# A profile that stays inside the interval this many standard errors out, or over this many powers of e on a
# log or logit link, has no limit.
_FAR, _FAR_ON_LINK = 1e4, 12


def profile(
    found: Estimates,
    params: pd.DataFrame,
    loglik: float,
    names: str | Iterable[str] | None,
    confidence: float,
) -> pd.DataFrame:
    prepared, z = found.prepared, z_value(confidence)
    if names is None:
        names = np.array(prepared.names)[prepared.free & prepared.holdable].tolist()
    chosen = list(dict.fromkeys(several(names)))
    for name in chosen:
        prepared.check_holdable(name, "profile")
    table, start, highest = params.loc[chosen].copy(), restart(found), loglik
    for name in chosen:
        i = prepared.names.index(name)
        if not prepared.free[i] or np.isnan(found.values[i]):
            continue
        for column, side in (("lower", -1), ("upper", 1)):
            path = _Path(found, start, loglik, i, side)
            table.loc[name, column] = limit = path.limit(z)
            highest = max(highest, path.highest)
            if np.isnan(limit):
                warn(f"The {column} limit for {name} is NaN: the fits on its profile did not converge.")
    if highest > loglik + 1e-3:
        warn(f"The fit is a local optimum: profiling found a log-likelihood of {highest:.3f}. Give a start.")
    return table


class _Path:
    """Fits with name `i` held ever further to one `side` of its estimate."""

    def __init__(self, found: Estimates, start: Start, loglik: float, i: int, side: int) -> None:
        self.prepared, self.start, self.loglik, self.i, self.side = found.prepared, start, loglik, i, side
        self.highest, self.centre = loglik, start.values[i]
        self.step, self.end = _range(found, start, i, side)
        # How the other coefficients move with this one. SDs and angles start from where they were.
        self.tangent, self.coefficients = np.zeros_like(start.values), slice(self.prepared.sds.start)
        if found.covariance[i, i] > 0 and i < self.prepared.sds.start:
            self.tangent[self.coefficients] = (
                side * found.covariance[i, self.coefficients] / found.covariance[i, i]
            )

    def limit(self, z: float) -> float:
        """Find by the secant method where the square root of the likelihood-ratio statistic reaches `z`."""
        prepared, link = self.prepared, self.prepared.links[self.i]
        inside, outside, point = (0.0, 0.0), (np.inf, np.inf), self.start.values
        distance, sure = min(z * self.step, self.end), True
        for _ in range(_FITS if self.end > 0 else 0):
            optimum = self._fit(point, distance - inside[0], distance)
            root = np.sqrt(max(2 * (self.loglik - optimum.loglik), 0))
            settled = optimum.status in (laplace.Status.CONVERGED, laplace.Status.SINGULAR)
            if settled and abs(root - z) < 1e-4:
                return _reported(prepared, self.i, self.centre + self.side * distance)
            # A fit that fell short of its optimum still proves that a point is inside.
            if root < z:
                self.tangent[self.coefficients] = (optimum.point - point)[self.coefficients] / (
                    distance - inside[0]
                )
                before, inside, point = inside, (distance, root), optimum.point
                # Far along a plateau the other parameters outrun the optimiser, which would pass for a limit.
                level = abs(root - before[1]) < _LEVEL and distance > 1.2 * before[0] > 0
                if distance >= self.end or level:
                    break
                if not sure and outside[0] - distance < 0.3 * outside[0]:
                    outside, sure = (np.inf, np.inf), True  # it may have failed only for a poor start
            else:
                before, outside = (distance, root if settled else np.inf), (distance, root)
                # From far away, a fit can settle on a lower optimum than the profile's.
                sure = settled and distance - inside[0] < 0.02 * distance
            if outside[0] - inside[0] < 1e-6 * inside[0]:
                return _reported(prepared, self.i, self.centre + self.side * distance) if sure else np.nan
            distance = min(_next(before, inside, outside[0], z), self.end)
        else:
            if self.end > 0:
                return np.nan
        return link.high if self.side > 0 else link.low

    def _fit(self, point: np.ndarray, ahead: float, distance: float) -> Optimum:
        """Refit from the last point inside the interval, moved along the tangent or else left as it was."""
        prepared, held = self.prepared, np.arange(len(point)) == self.i
        point = point.copy()
        # Zero is stationary for an SD, and a sign would reverse a held correlation.
        sds, terms = point[prepared.sds], prepared.terms
        angles = terms.angles(terms.report(point[prepared.correlations], np.where(sds < 0, -1, 1)))
        sds = np.where(
            prepared.free[prepared.sds], np.maximum(np.abs(sds), 0.1 * self.start.resolutions), sds
        )
        point[prepared.sds.start :] = [*sds, *angles]
        tried = []
        for values in (point + ahead * self.tangent, point):
            start = self.start._replace(values=np.where(held, self.centre + self.side * distance, values))
            tried.append(optimise_past_kinks(prepared, start, held))
            if tried[-1].status == laplace.Status.CONVERGED:
                break
        best = max(tried, key=lambda optimum: optimum.loglik)
        self.highest = max(self.highest, best.loglik)
        return best


def _next(other: tuple[float, float], inside: tuple[float, float], outside: float, z: float) -> float:
    """The secant's estimate from two (distance, root) pairs, kept within the bracket."""
    slope = (other[1] - inside[1]) / (other[0] - inside[0])
    secant = inside[0] + (z - inside[1]) / slope if 0 < slope < np.inf else np.inf
    if np.isinf(outside):
        return min(secant, 2.5 * inside[0])
    share = (secant - inside[0]) / (outside - inside[0])
    return secant if 0 < share < 1 else (inside[0] + outside) / 2


def _range(found: Estimates, start: Start, i: int, side: int) -> tuple[float, float]:
    """About one standard error of name `i`, and the furthest that it can go."""
    prepared, value, se = found.prepared, start.values[i], np.sqrt(found.covariance[i, i])
    if i >= prepared.correlations.start:
        return min(se / max(np.cos(value), 1e-9), 0.3) or 0.1, max(np.pi / 2 - side * value - 1e-12, 0)
    if i >= prepared.sds.start:
        step = min(se or np.inf, max(value, start.resolutions[i - prepared.sds.start]))
        return step, value if side < 0 else _FAR * step
    if se == 0:  # df at infinity
        return 0.4 * np.log(INFINITE), 0 if side > 0 else 2 * np.log(INFINITE)
    if prepared.links[i] == IDENTITY:
        return se, _FAR * se
    return se, max(_FAR_ON_LINK, 10 * se)


def _reported(prepared: Prepared, i: int, value: float) -> float:
    if i >= prepared.correlations.start:
        return np.sin(value)
    return float(prepared.value_links[i].inverse(value))
