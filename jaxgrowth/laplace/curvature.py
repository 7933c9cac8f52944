"""The outer Hessian, by central differences of the exact gradient.

Differencing reuses the gradient. Automatic differentiation would need fourth derivatives of
the joint density, and a much larger program.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrowth.arrays import either, matvec, namespace
from jaxgrowth.laplace.joint import Params
from jaxgrowth.laplace.linear import eigh

# Curvature below this counts as none: it means a standard error of 1,000 in coordinates of order one.
FLAT = 1e-6
FIRM = 0.1  # Below this smallest eigenvalue of the Hessian, rounding would spoil one-sided differences.
_SHRINK = 0.02  # A one-sided difference takes this share of a central one's step.


class Curvature(NamedTuple):
    """A Hessian as eigenvalues (ascending) and eigenvectors (the columns of `axes`), or a stack of them."""

    values: Params
    axes: Float[Any, "params params"]

    @property
    def whitener(self) -> Float[Any, "params params"]:
        """Columns of one standard error along each axis. Negative curvature counts by its size."""
        return self.axes * namespace(self.values).maximum(abs(self.values), FLAT)[..., None, :] ** -0.5

    @property
    def spacing(self) -> Params:
        """The difference step along each axis: small beside both its standard error and one unit."""
        return _step(self.values) * namespace(self.values).minimum(1, 8 / abs(self.values) ** 0.5)

    def distance(self, gradient: Params) -> Any:
        """The Newton step that remains, in standard errors."""
        return namespace(gradient).linalg.norm(matvec(self.whitener.mT, gradient), axis=-1)


def probes(guess: Curvature) -> Float[Any, "2*params params"]:
    """The offsets at which to take gradients: a step forward along each axis, then a step back."""
    forward = guess.axes.mT * guess.spacing[..., None]
    return namespace(forward).concatenate([forward, -forward], axis=-2)


def measure(guess: Curvature, gradients: Float[Any, "2*params params"]) -> Curvature:
    """The curvature from the gradients at `probes(guess)`; NaN if a probe left the domain."""
    forward, back = namespace(gradients).split(gradients, 2, axis=-2)
    hessian = guess.axes @ ((forward - back) / (2 * guess.spacing[..., None]))
    return Curvature(*eigh(hessian))


def differences(
    guess: Curvature, change: Callable[[np.ndarray], np.ndarray], central: bool = False
) -> Curvature:
    """In NumPy, given how the gradient changes at an offset. If a probe left the domain, it is zero."""
    offsets = probes(guess).swapaxes(0, -2)
    if central:
        changes = np.stack(list(map(change, offsets)), axis=-2)
    else:
        forward = np.stack(list(map(change, _SHRINK * offsets[: len(offsets) // 2])), axis=-2) / _SHRINK
        changes = np.concatenate([forward, -forward], axis=-2)
    return measure(guess, either(np.isfinite(changes).all(axis=(-2, -1)), changes, np.zeros_like(changes)))


def well_measured(guess: Curvature, measured: Curvature) -> Bool[Array, ""]:
    """Whether the probes lay within a small part of a standard error, as differences need to be accurate."""
    squared = matvec((probes(guess) @ measured.axes) ** 2, abs(measured.values))
    return squared.max(axis=-1) < (100 * _step(measured.values)) ** 2


def _step(values: Params) -> float:
    return float(np.finfo(values.dtype).eps) ** 0.25
