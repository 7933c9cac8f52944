"""What the engine needs to know of a joint density."""

import abc
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jax
from jaxtyping import Array, Bool, Float, Int

from jaxgrowth.laplace.precision import Precision

# These belong to NumPy under the stepped driver, and to JAX under the traced one.
Params = Float[Any, " params"]
Latent = Float[Any, " latent"]
Scalar = Float[Any, ""]


class LatentCovariance(Protocol):
    """The inverse of a precision, as far as `integrate` needs it. It carries no derivatives."""

    def times(self, vector: Latent) -> Latent: ...

    def diagonal(self) -> Latent: ...


class LatentPrecision(Protocol):
    """What `find_mode` and `integrate` need of a precision H, however it is stored. It is a pytree."""

    def trace(self) -> Scalar:
        """A sum of second derivatives, which serves only to test that they are finite."""

    def solve(self, right: Latent, damping: Scalar = None) -> Latent:
        """Solve H x = right, with Levenberg-Marquardt `damping`. It is NaN unless H is positive definite."""

    @property
    def inverse(self) -> LatentCovariance: ...

    def log_determinant(self, inverse: Any) -> Scalar:
        """log det H, differentiable to any order. `inverse` supplies the factorisation already made."""


Stored = TypeVar("Stored", bound=LatentPrecision)


class Expansion(NamedTuple, Generic[Stored]):
    """The log-density to second order in the latent variables; `precision` is minus the Hessian."""

    value: Scalar
    gradient: Latent
    precision: Stored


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

    def _flatten(self, given: Any) -> Latent:
        """Latent values in the form that a user gives them, as the flat vector that the engine works on."""
        return given

    def _unflatten(self, vector: Latent) -> Any:
        """The reverse of `_flatten`."""
        return vector


class Violation(NamedTuple):
    """Whether the Hessian has an entry that is assumed to be zero, and the two places that it joins."""

    found: Bool[Array, ""]
    places: Int[Array, " 2"]


class SparseJoint(Joint):
    """A joint whose `expand` is right only if a user's density has a certain sparsity. See `probing`.

    These methods, like `_flatten`, are for the engine. The underscore keeps them out of the public interface.
    """

    @abc.abstractmethod
    def _violation(self, params: Params, latent: Latent, sds: Latent) -> Violation:
        """Test the Hessian at one point. `sds` are the conditional SDs there, or zero if unknown."""

    @abc.abstractmethod
    def _violation_message(self, violation: Violation) -> str:
        """The message of the error for a violation that was found."""


def expand_densely(joint: Joint, params: Params, latent: Latent) -> Expansion[Precision]:
    """By automatic differentiation, with one pass over the data for each latent variable."""

    def first_order(at: Latent) -> tuple[Latent, tuple[Scalar, Latent]]:
        value, gradient = jax.value_and_grad(joint.log_density, argnums=1)(params, at)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(latent)
    return Expansion(value, gradient, Precision.dense(-hessian))
