"""The coordinates that the optimiser works in: zero at the start, of order one, and free of units."""

import numpy as np
from jaxtyping import Bool, Float

from jaxgrowth.arrays import Array, namespace, pytree, static
from jaxgrowth.laplace.linear import product
from jaxgrowth.laplace.stepped import Located
from jaxgrowth.model.starts import Start
from jaxgrowth.model.structure import Structure

_COLLINEAR = 1e-9


@pytree
class Coordinates:
    """Coefficients and angles are `origin + basis @ x`; so is s, from which an SD is `resolution * sinh(s)`.

    That is a log scale for an SD that the data resolve, and a linear one near zero. A variance at zero is
    then an ordinary minimum, reached in a few steps, and not a limit that a log scale never reaches.

    An SD whose sign would reverse a held correlation is `even`: it is also multiplied by tanh(s). Where
    `hold` is true, x is unused, so that a batch can hold other names with the same program.
    """

    origin: Float[np.ndarray, " names"]
    basis: Float[np.ndarray, "names free"]
    hold: Bool[np.ndarray, " free"]
    resolutions: Float[np.ndarray, " components"]
    even: Bool[np.ndarray, " components"]
    observed: Float[np.ndarray, " observed"]  # the observation process's parameters, which do not move
    first_sd: int = static()

    def __call__(self, x: Array) -> Array:
        """The likelihood's parameters."""
        linear, last = self.origin + product(self.basis, x), self.first_sd + self.resolutions.shape[-1]
        sds = self.sds(linear[..., self.first_sd : last])
        parts = [linear[..., : self.first_sd], sds, linear[..., last:], self.observed]
        return namespace(x).concatenate(parts, axis=-1)

    def locate(self, x: np.ndarray) -> Located:
        """The same with their derivatives, in NumPy."""
        sds = slice(self.first_sd, self.first_sd + self.resolutions.shape[-1])
        jacobian = np.concatenate([self.basis, np.zeros((*self.observed.shape, x.shape[-1]))], axis=-2)
        s = self.origin[..., sds] + product(self.basis[..., sds, :], x)
        jacobian[..., sds, :] *= self.sd_slopes(s)[..., None]
        return Located(self(x), jacobian)

    def sds(self, s: Array) -> Array:
        xp = namespace(s)
        return self.resolutions * xp.sinh(s) * xp.where(self.even, xp.tanh(s), 1)

    def sd_slopes(self, s: np.ndarray) -> np.ndarray:
        return self.resolutions * np.where(self.even, np.sinh(s) * (1 + np.cosh(s) ** -2.0), np.cosh(s))


def coordinates(
    structure: Structure, start: Start, held: np.ndarray | bool = False, signed: bool = True
) -> Coordinates:
    """`held` names stay at their start, as the fixed ones do; correlations in sign too, if `signed`."""
    origin, estimated, sds = start.values.copy(), structure.free, structure.sds
    free = np.broadcast_to(estimated & np.logical_not(held), origin.shape)
    basis = free[..., None] * np.eye(len(estimated))
    for i, (design, span) in enumerate(zip(structure.designs, structure.spans, strict=True)):
        if structure.spec.formulas[i].fixed.terms:
            basis[..., span, span] = orthogonalise(design.matrix * free[..., None, span])[0]
        basis[..., span, span] *= start.scales[..., i, None, None]
    even = np.zeros(start.resolutions.shape, dtype=bool)
    for i, own in enumerate(structure.terms.correlations, structure.correlations.start):
        if len(own.components) == 2:
            kept = ~estimated[i] | (signed & ~free[..., i, None])
            even[..., own.components] |= (origin[..., i, None] != 0) & kept
    ratio = origin[..., sds] / start.resolutions
    # sinh(s) tanh(s) = cosh(s) - 1 / cosh(s)
    if_even = np.arccosh(np.abs(ratio) / 2 + np.hypot(ratio / 2, 1))
    origin[..., sds] = np.where(even, if_even, np.arcsinh(ratio))
    basis, hold = basis[..., estimated], ~free[..., estimated]
    return Coordinates(origin, basis, hold, start.resolutions, even, structure.observed, sds.start)


def orthogonalise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """B such that `matrix @ B` has orthogonal columns with a largest entry of 1, and any collinear sets.

    A column that the earlier ones explain gets a zero column in B, so it stays where it starts. Its row of
    the second result marks it and those others. Both take any leading axes.
    """
    result, eye = matrix.mT.copy(), np.eye(matrix.shape[-1])
    basis = np.broadcast_to(eye, (*matrix.shape[:-2], *eye.shape)).copy()
    norms, collinear = np.linalg.norm(result, axis=-1), np.zeros(basis.shape, dtype=bool)
    lengths = np.ones_like(norms)
    for j, own in enumerate(eye == 1):
        column, weights, norm = result[..., j, :], basis[..., j], norms[..., j, None]
        for _ in range(2):  # the second pass removes what rounding left of the first
            overlap = result[..., :j, :] @ column[..., None] / lengths[..., :j, None]
            column -= (overlap.mT @ result[..., :j, :])[..., 0, :]
            weights -= (basis[..., :j] @ overlap)[..., 0]
        explained = np.linalg.norm(column, axis=-1, keepdims=True) <= _COLLINEAR * norm
        collinear[..., j, :] = explained & (own | (np.abs(weights) * norms > 1e-6 * norm))
        peak = np.where(explained, np.inf, np.abs(column).max(axis=-1, keepdims=True))
        column /= peak
        weights /= peak
        lengths[..., j] = np.vecdot(column, column) + explained[..., 0]
    return basis, collinear
