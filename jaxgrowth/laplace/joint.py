"""What the engine needs to know of a joint density."""

import abc
from typing import Any, NamedTuple

import jax
from jaxtyping import Float

from jaxgrowth.laplace.precision import Precision

# These belong to NumPy under the stepped driver, and to JAX under the traced one.
Params = Float[Any, " params"]
Latent = Float[Any, " latent"]
Scalar = Float[Any, ""]


class Expansion(NamedTuple):
    """The log-density to second order in the latent variables; `precision` is minus the Hessian."""

    value: Scalar
    gradient: Latent
    precision: Precision


class Joint(abc.ABC):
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


def expand_densely(joint: Joint, params: Params, latent: Latent) -> Expansion:
    """By automatic differentiation, with one pass over the data for each latent variable."""

    def first_order(at: Latent) -> tuple[Latent, tuple[Scalar, Latent]]:
        value, gradient = jax.value_and_grad(joint.log_density, argnums=1)(params, at)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(latent)
    return Expansion(value, gradient, Precision.dense(-hessian))
