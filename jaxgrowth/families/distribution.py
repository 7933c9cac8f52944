"""How single fish scatter about the curve, between any size limits."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxgrowth.curves.curve import Values
from jaxgrowth.families.family import Family
from jaxgrowth.links import IDENTITY, LOG, LOGIT

SCALES = {"identity": IDENTITY, "log": LOG, "logit": LOGIT}


class Scatter(NamedTuple):
    """The distribution of a response. `location` is on the family's scale, and all the arrays broadcast."""

    family: Family
    values: Values
    location: np.ndarray
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf

    def at(self, rows: np.ndarray) -> "Scatter":
        """Of some rows, if the arrays have one axis. The curve's own parameters are left out."""
        values = {name: self.values[name][rows] for name in self.family.parameters}
        bounds = (np.asarray(bound)[rows] if np.ndim(bound) else bound for bound in (self.lower, self.upper))
        return Scatter(self.family, values, self.location[rows], *bounds)

    @property
    def sd(self) -> np.ndarray:
        return self.family.sd(self.location, self.values[self.family.spread or ""])

    @property
    def truncated(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def standardise(self, y: np.ndarray | float) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return ((np.log(np.maximum(y, 0)) if self.family.scale == "log" else y) - self.location) / self.sd

    def log_density(self, y: np.ndarray) -> np.ndarray:
        if self.family.binary:
            return special.log_expit((2 * y - 1) * self.location)
        z, jacobian = self.standardise(y), np.log(self.sd * (y if self.family.scale == "log" else 1))
        if self.family.tails:
            df = self.values[self.family.tails]
            return (
                -(df + 1) / 2 * np.log1p(z**2 / df) - special.betaln(df / 2, 0.5) - np.log(df) / 2 - jacobian
            )
        return -0.5 * (z**2 + np.log(2 * np.pi)) - jacobian - self.log_share()

    def normal_quantile(self, y: np.ndarray) -> np.ndarray:
        """The standard normal value with as much probability below it. Not for `bernoulli`."""
        z = self.standardise(y)
        if self.family.tails:
            return -np.sign(z) * special.ndtri(special.stdtr(self.values[self.family.tails], -np.abs(z)))
        if not self.truncated:
            return z
        below, above = (
            _log_between(self.standardise(self.lower), z),
            _log_between(z, self.standardise(self.upper)),
        )
        return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above) - self.log_share())

    def quantile(self, share: np.ndarray) -> np.ndarray:
        """The response with that share of the fish below it."""
        if self.family.binary:
            return (share > special.expit(-self.location)) * 1.0
        if self.family.tails:
            z = special.stdtrit(self.values[self.family.tails], share)
        elif self.truncated:
            low, high, whole = self.standardise(self.lower), self.standardise(self.upper), self.log_share()
            below = np.logaddexp(special.log_ndtr(low), np.log(share) + whole)
            above = np.logaddexp(special.log_ndtr(-high), np.log1p(-share) + whole)
            z = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
        else:
            z = special.ndtri(share)
        return SCALES[self.family.scale].inverse(self.location + self.sd * z)

    def mean(self) -> np.ndarray:
        logged, truncated = self.family.scale == "log", self.truncated
        if not (logged or truncated):
            return SCALES[self.family.scale].inverse(self.location)
        if not truncated:
            return np.exp(self.location + self.sd**2 / 2)
        low, high, sd = self.standardise(self.lower), self.standardise(self.upper), self.sd
        if logged:
            return np.exp(self.location + sd**2 / 2 + _log_between(low - sd, high - sd) - self.log_share())
        first, second = (np.exp(-0.5 * (z**2 + np.log(2 * np.pi)) - self.log_share()) for z in (low, high))
        return self.location + sd * (first - second)

    def log_share(self) -> np.ndarray | float:
        """Of all fish, that lie between the limits."""
        return (
            _log_between(self.standardise(self.lower), self.standardise(self.upper))
            if self.truncated
            else 0.0
        )


def _log_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    flip = low > -high
    low, high = special.log_ndtr([np.where(flip, -high, low), np.where(flip, -low, high)])
    with np.errstate(divide="ignore"):
        return high + np.log1p(-np.exp(low - high))
