"""The coordinates that the optimiser works in: zero at the start, of order one, and free of units."""

from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrowth.model.starts import Start
from jaxgrowth.model.survey import Survey

_COLLINEAR = 1e-9


class Coordinates(eqx.Module):
    """Coefficients and angles are `origin + basis @ x`; so is s, from which an SD is `resolution * sinh(s)`.

    That is a log scale for an SD that the data resolve, and a linear one near zero. A variance at zero is
    then an ordinary minimum, reached in a few steps, and not a limit that a log scale never reaches.

    An SD whose sign would reverse a held correlation is `even`: it is also multiplied by tanh(s). Where
    `hold` is true, x is spare, so that holding more names needs no new program.
    """

    origin: Float[np.ndarray, " names"]
    basis: Float[np.ndarray, "names free"]
    hold: Bool[np.ndarray, " free"]
    resolutions: Float[np.ndarray, " terms"]
    even: Bool[np.ndarray, " terms"]
    first_sd: int = eqx.field(static=True)

    def __call__(self, x: Float[Array, " free"]) -> Float[Array, " names"]:
        ends = [self.first_sd, self.first_sd + len(self.resolutions)]
        coefficients, s, angles = jnp.split(self.origin + self.basis @ x, ends)
        return jnp.concatenate([coefficients, self.sds(s, jnp), angles])

    def sds(self, s: Any, xp: ModuleType = np) -> Any:
        return self.resolutions * xp.sinh(s) * xp.where(self.even, xp.tanh(s), 1)

    def sd_slopes(self, s: np.ndarray) -> np.ndarray:
        return self.resolutions * np.where(self.even, np.sinh(s) * (1 + np.cosh(s) ** -2.0), np.cosh(s))


def coordinates(
    survey: Survey, start: Start, held: np.ndarray | bool = False, signed: bool = True
) -> Coordinates:
    """`held` names stay at their start, as the fixed ones do; correlations in sign too, if `signed`."""
    free = survey.free & np.logical_not(held)
    basis = np.diag(free * 1.0)
    for design, span, scale in zip(survey.designs, survey.spans, start.scales, strict=True):
        moving = span.start + np.flatnonzero(free[span])
        basis[np.ix_(moving, moving)] = scale * orthogonalise(design.matrix[:, free[span]])[0]
    origin, even = start.values.copy(), np.zeros(len(survey.terms), dtype=bool)
    for i, pair in enumerate(survey.dependence.pairs, survey.correlations.start):
        even[list(pair)] |= origin[i] != 0 and (not survey.free[i] or (signed and not free[i]))
    ratio = origin[survey.sds] / start.resolutions
    # sinh(s) tanh(s) = cosh(s) - 1 / cosh(s)
    origin[survey.sds] = np.where(
        even, np.arccosh(np.abs(ratio) / 2 + np.hypot(ratio / 2, 1)), np.arcsinh(ratio)
    )
    return Coordinates(
        origin, basis[:, survey.free], ~free[survey.free], start.resolutions, even, survey.sds.start
    )


def orthogonalise(matrix: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """B such that `matrix @ B` has orthogonal columns with a largest entry of 1, and any collinear sets.

    A column that the earlier ones explain gets a zero column in B, so it stays where it starts.
    """
    size = matrix.shape[1]
    result, basis, collinear = np.zeros((size, len(matrix))), np.eye(size), []
    norms, lengths = np.linalg.norm(matrix, axis=0), np.ones(size)
    for j in range(size):
        result[j] = matrix[:, j]
        for _ in range(2):  # the second pass removes what rounding left of the first
            overlap = result[:j] @ result[j] / lengths[:j]
            result[j] -= overlap @ result[:j]
            basis[:, j] -= basis[:, :j] @ overlap
        if np.linalg.norm(result[j]) <= _COLLINEAR * norms[j]:
            collinear.append(np.union1d(np.flatnonzero(np.abs(basis[:, j]) * norms > 1e-6 * norms[j]), [j]))
            result[j], basis[:, j] = 0, 0
        else:
            peak = np.abs(result[j]).max()
            result[j] /= peak
            basis[:, j] /= peak
            lengths[j] = result[j] @ result[j]
    return basis, collinear
