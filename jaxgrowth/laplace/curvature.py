"""The outer Hessian, by central differences of the exact gradient.

Differencing reuses the one compiled gradient. Automatic differentiation would need fourth derivatives of
the joint density, and a much larger program.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxgrowth.laplace.joint import Params
from jaxgrowth.laplace.linear import eigh

# Curvature below this counts as none: it means a standard error of 1,000 in coordinates of order one.
FLAT = 1e-6


class Curvature(NamedTuple):
    """A Hessian as eigenvalues (ascending) and eigenvectors (the columns of `axes`)."""

    values: Params
    axes: Float[Array, "params params"]

    @property
    def whitener(self) -> Float[Array, "params params"]:
        """Columns of one standard error along each axis. Negative curvature counts by its size."""
        return self.axes / jnp.sqrt(jnp.maximum(jnp.abs(self.values), FLAT))[None, :]

    @property
    def spacing(self) -> Params:
        """The difference step along each axis: small beside both its standard error and one unit."""
        return _step(self.values) * jnp.minimum(1, 8 / jnp.sqrt(jnp.abs(self.values)))


def probes(guess: Curvature) -> Float[Array, "2*params params"]:
    """The offsets at which to take gradients: a step forward along each axis, then a step back."""
    forward = guess.axes.T * guess.spacing[:, None]
    return jnp.concatenate([forward, -forward])


def measure(guess: Curvature, gradients: Float[Array, "2*params params"]) -> Curvature:
    """The curvature from the gradients at `probes(guess)`; NaN if a probe left the domain."""
    forward, back = jnp.split(gradients, 2)
    hessian = guess.axes @ ((forward - back) / (2 * guess.spacing[:, None]))
    return Curvature(*eigh(hessian))


def well_measured(guess: Curvature, measured: Curvature) -> Bool[Array, ""]:
    """Whether the probes that `guess` placed turn out to have been a small part of a standard error out."""
    squared = (probes(guess) @ measured.axes) ** 2 @ jnp.abs(measured.values)
    return squared.max() < (100 * _step(measured.values)) ** 2


def _step(values: Params) -> float:
    return float(jnp.finfo(values.dtype).eps) ** 0.25
