"""Errors with heavy tails, for data with outliers."""

import numpy as np
import scipy

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.families.family import Family, ShapeParameter
from jaxgrowth.families.normal import LOG_ROOT_2PI, Normal
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.families.stirling import stirling_error
from jaxgrowth.links import IDENTITY


class StudentT(Family):
    """(y - curve) / sigma ~ t(df)."""

    name, scale, spread = "student_t", IDENTITY, "sigma"
    shape_parameter = ShapeParameter(
        "df",
        "degrees of freedom",
        8.0,
        (2.0, 0.1),
        "the errors have tails no heavier than the normal family's",
    )
    sufficient = truncatable = False

    @classmethod
    def for_starts(cls) -> type[Family]:
        return Normal

    @property
    def sd(self) -> Array:
        df = self.parameters[1]
        return self.width * np.sqrt(df / np.maximum(df - 2, 0))

    def standard_log_density(self, z: Array) -> Array:
        df = self.parameters[1]
        xp, half = namespace(z, df), df / 2
        # This is log Γ(half + 1/2) - log Γ(half) - log(half) / 2.
        constant = stirling_error(half + 0.5) - stirling_error(half) + half * xp.log1p(1 / df) - 0.5
        return constant - LOG_ROOT_2PI - (df + 1) / 2 * xp.log1p(z**2 / df)

    def cell_log_density(self, cells: Statistics) -> Array:
        z = (cells.mean - self.location) / self.width
        return (self.standard_log_density(z) - namespace(z).log(self.width)) * cells.fish

    def log_tail(self, y: Array, side: Array) -> Array:
        xp = namespace(z := side * (self.location - y) / self.width)
        if xp is np:
            return np.log(scipy.special.stdtr(self.parameters[1], z))
        # JAX cannot differentiate the t distribution in its degrees of freedom, so this is by quadrature.
        nodes, weights = (values.reshape(-1, *[1] * z.ndim) for values in np.polynomial.legendre.leggauss(48))
        u = xp.arcsinh(z) * (nodes + 1) / 2
        heights = weights * xp.exp(self.standard_log_density(xp.sinh(u))) * xp.cosh(u)
        return xp.log(xp.clip(0.5 + xp.arcsinh(z) / 2 * heights.sum(axis=0), 1e-30, 1))

    def quantile(self, score: Array) -> Array:
        below = scipy.special.stdtrit(self.parameters[1], scipy.special.ndtr(-np.abs(score)))
        return self.location - self.width * np.sign(score) * below
