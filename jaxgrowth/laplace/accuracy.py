"""A check of the Laplace approximation against quadrature, in NumPy or in JAX."""

import numpy as np

from jaxgrowth.arrays import Array, flat_places, namespace, scatter_add, stacked, total
from jaxgrowth.laplace.design import LinearDesign
from jaxgrowth.laplace.mixed import MixedJoint

_NODES = 61
_REACH = 7  # prior SDs either side of the mode


def laplace_error(joint: MixedJoint, design: LinearDesign, params: Array, mode: Array) -> Array:
    """How far Laplace overstates the log of each latent variable's integral, with the others at their modes.

    With a single variance component the sum is the error in the log-likelihood; with several it is a guide to
    it. The result means nothing for a component whose levels are correlated with each other.
    """
    xp, factor, sizes = namespace(params), joint.factor(params), joint.sparsity.sizes
    width = joint.expand(params, mode).precision.diagonal() ** -0.5
    # Nodes crowd at the mode and thin out into the tails, which may be as wide as the prior.
    limit = xp.arcsinh(_REACH / width)
    grid = xp.linspace(-1, 1, _NODES).reshape(-1, *[1] * limit.ndim) * limit[None]
    at_mode = joint.block_log_density(params, factor.times(mode))
    component = np.repeat(range(len(sizes)), sizes)
    places = [flat_places(own.places, len(component)) for own in design.random]

    def log_height(node: Array) -> Array:
        moved = mode + width * xp.sinh(node)
        one_moved = (factor.times(xp.where(component == i, moved, mode)) for i in range(len(sizes)))
        data = total(
            scatter_add(own, joint.block_log_density(params, effects) - at_mode, mode.size)
            for own, effects in zip(places, one_moved, strict=True)
        ).reshape(mode.shape)
        return xp.where(xp.isnan(data), -np.inf, data) - 0.5 * (moved**2 - mode**2)

    heights = xp.exp(stacked(log_height, grid)) * xp.cosh(grid)
    return 0.5 * np.log(2 * np.pi) - xp.log(heights.sum(axis=0) * 2 * limit / (_NODES - 1))
