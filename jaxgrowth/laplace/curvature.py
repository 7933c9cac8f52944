"""The outer Hessian, by central differences of the exact gradient.

Differencing reuses the gradient. Automatic differentiation would need fourth derivatives of
the joint density, and a much larger program.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrowth.arrays import namespace
from jaxgrowth.laplace.joint import Params
from jaxgrowth.laplace.linear import eigh

# Curvature below this counts as none: it means a standard error of 1,000 in coordinates of order one.
FLAT = 1e-6


class Curvature(NamedTuple):
    """A Hessian as eigenvalues (ascending) and eigenvectors (the columns of `axes`)."""

    values: Params
    axes: Float[Any, "params params"]

    @property
    def whitener(self) -> Float[Any, "params params"]:
        """Columns of one standard error along each axis. Negative curvature counts by its size."""
        return self.axes * namespace(self.values).maximum(abs(self.values), FLAT)[None, :] ** -0.5

    @property
    def spacing(self) -> Params:
        """The difference step along each axis: small beside both its standard error and one unit."""
        return _step(self.values) * namespace(self.values).minimum(1, 8 / abs(self.values) ** 0.5)


def probes(guess: Curvature) -> Float[Any, "2*params params"]:
    """The offsets at which to take gradients: a step forward along each axis, then a step back."""
    forward = guess.axes.T * guess.spacing[:, None]
    return namespace(forward).concatenate([forward, -forward])


def measure(guess: Curvature, gradients: Float[Any, "2*params params"]) -> Curvature:
    """The curvature from the gradients at `probes(guess)`; NaN if a probe left the domain."""
    forward, back = gradients.reshape(2, *guess.axes.shape)
    hessian = guess.axes @ ((forward - back) / (2 * guess.spacing[:, None]))
    return Curvature(*eigh(hessian))


def well_measured(guess: Curvature, measured: Curvature) -> Bool[Array, ""]:
    """Whether the probes lay within a small part of a standard error, as differences need to be accurate."""
    squared = (probes(guess) @ measured.axes) ** 2 @ abs(measured.values)
    return squared.max() < (100 * _step(measured.values)) ** 2


def _step(values: Params) -> float:
    return float(np.finfo(values.dtype).eps) ** 0.25
