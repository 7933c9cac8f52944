"""The coordinates that the optimiser works in: zero at the start, of order one, and free of units."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrowth.model.starts import Start
from jaxgrowth.model.survey import Survey

_COLLINEAR = 1e-9


class Coordinates(eqx.Module):
    """Coefficients are `origin + basis @ x`; so is s, from which an SD is `resolution * sinh(s)`.

    That is a log scale for an SD that the data resolve, and a linear one near zero. A variance at zero is
    then an ordinary minimum, reached in a few steps, and not a limit that a log scale never reaches.
    """

    origin: Float[np.ndarray, " names"]
    basis: Float[np.ndarray, "names free"]
    resolutions: Float[np.ndarray, " terms"]

    def __call__(self, x: Float[Array, " free"]) -> Float[Array, " names"]:
        coefficients, s = jnp.split(self.origin + self.basis @ x, [len(self.origin) - len(self.resolutions)])
        return jnp.concatenate([coefficients, self.resolutions * jnp.sinh(s)])


def coordinates(survey: Survey, start: Start) -> Coordinates:
    free = survey.free
    basis = np.eye(len(free))
    for design, span, scale in zip(survey.designs, survey.spans, start.scales, strict=True):
        moving = span.start + np.flatnonzero(free[span])
        basis[np.ix_(moving, moving)] = scale * orthogonalise(design.matrix[:, free[span]])[0]
    origin = start.values.copy()
    origin[survey.sds] = np.arcsinh(origin[survey.sds] / start.resolutions)
    return Coordinates(origin, basis[:, free], start.resolutions)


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
