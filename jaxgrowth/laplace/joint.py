"""What the engine needs to know of a joint density, and the dense way to supply it."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxgrowth.laplace.precision import Bordered, Dense

Params = Float[Array, " params"]
Latent = Float[Array, " latent"]
Scalar = Float[Array, ""]


class Expansion(NamedTuple):
    """The log-density to second order in the latent variables; `precision` is minus the Hessian."""

    value: Scalar
    gradient: Latent
    precision: Dense | Bordered


class Joint(eqx.Module):
    """A joint log-density of data and latent variables, given parameters."""

    @abc.abstractmethod
    def initial(self) -> Latent:
        """Where the search for the mode begins when no earlier mode is at hand."""

    @abc.abstractmethod
    def log_density(self, params: Params, latent: Latent) -> Scalar:
        """log p(data, latent | params), with every constant."""

    def gradient(self, params: Params, latent: Latent) -> Latent:
        """The derivative of the log-density in the latent variables."""
        return jax.grad(self.log_density, argnums=1)(params, latent)

    @abc.abstractmethod
    def expand(self, params: Params, latent: Latent) -> Expansion:
        """The value, the gradient and the exact observed precision at `latent`."""


class DenseJoint(Joint):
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


def expand_densely(joint: Joint, params: Params, latent: Latent) -> Expansion:
    def first_order(at: Latent) -> tuple[Latent, tuple[Scalar, Latent]]:
        value, gradient = jax.value_and_grad(joint.log_density, argnums=1)(params, at)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(latent)
    return Expansion(value, gradient, Dense(-hessian))
