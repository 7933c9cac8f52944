"""A user's own joint density."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar, expand_densely


class DenseJoint(eqx.Module, Joint):
    """Any joint log-density, with its Hessian by automatic differentiation.

    `function(params, latent, data)` returns log p(data, latent | params) for flat vectors `params` and
    `latent`. The argument `latent` is a starting vector, and `data` any pytree of arrays. The Hessian takes
    one pass over the data per latent variable, which suits up to a few hundred of them.
    """

    function: Callable[[Params, Latent, Any], Scalar]
    latent: ArrayLike
    data: Any = None

    def initial(self) -> Latent:
        return jnp.asarray(self.latent, dtype=float)

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        return self.function(params, latent, self.data)

    def expand(self, params: Params, latent: Latent) -> Expansion:
        return expand_densely(self, params, latent)
