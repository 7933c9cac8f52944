"""A user's own joint density, for a state-space model."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxgrowth.errors import ModelError
from jaxgrowth.laplace.colouring import Product, find_violation, read_bands
from jaxgrowth.laplace.given import check_function, describe, log_density_of, real_array, start_of_shape
from jaxgrowth.laplace.joint import Expansion, Latent, Params, Scalar, SparseJoint, Violation
from jaxgrowth.laplace.tridiagonal import Tridiagonal


class ChainJoint(eqx.Module, SparseJoint):
    """A joint log-density whose latent states form a Markov chain, so that its Hessian is block-tridiagonal.

    Two steps meet if some term of the density holds both. Each step may meet only its neighbours.
    `function(params, latent, data)` returns log p(data, latent | params) for a flat vector `params`. The
    argument `latent` holds starting values, as [steps, states], or as [steps] for one state. `data` is any
    pytree of arrays. Time and memory are linear in the steps.

    `border` holds starting values for a few more latent variables, which may meet every step. With it,
    `function` receives the pair `(latent, border)` as its second argument. The results `mode` and `mode_sd`,
    and the `start` of `marginal`, always have the form that `function` receives.

    A function in which more distant steps meet raises a `ModelError`. Where `jit` or `vmap` hides the values,
    the result is instead not `ok`, or `INFEASIBLE`, and its estimates and derivatives are NaN.
    """

    function: Callable[[Params, Any, Any], Scalar]
    latent: ArrayLike
    data: Any
    border: ArrayLike | None

    def __init__(
        self,
        function: Callable[[Params, Any, Any], Scalar],
        latent: ArrayLike,
        data: Any = None,
        *,
        border: ArrayLike | None = None,
    ) -> None:
        check_function("ChainJoint", function)
        self.function, self.data = function, data
        self.latent = real_array("latent", latent)
        self.border = None if border is None else real_array("border", border)
        for name, start in (("latent", self.latent), ("border", self.border)):
            if start is not None and not isinstance(start, jax.core.Tracer) and not np.isfinite(start).all():
                raise ModelError(
                    f"{name} holds starting values, which must be finite. Fill in those that are not."
                )
        if len(shape := np.shape(self.latent)) not in (1, 2) or 0 in shape:
            raise ModelError(
                f"latent must be [steps, states] or [steps], with at least one of each, not of shape {shape}."
            )

    def initial(self) -> Latent:
        return self._flatten(self.latent if self.border is None else (self.latent, self.border))

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        return log_density_of(self.function(params, self._unflatten(latent), self.data))

    def expand(self, params: Params, latent: Latent) -> Expansion[Tridiagonal]:
        value, gradient, product = self._linearise(params, latent)
        return Expansion(value, gradient, read_bands(product, latent, *self._shape).matrix())

    def _violation(self, params: Params, latent: Latent, sds: Latent) -> Violation:
        product = self._linearise(params, latent)[2]
        return find_violation(product, latent, read_bands(product, latent, *self._shape), sds)

    def _violation_message(self, violation: Violation) -> str:
        first, second = sorted(violation.places.tolist())
        return (
            f"In a ChainJoint a step may meet only its neighbours, but the function ties latent[{first}] to "
            f"latent[{second}]. For a lag of k, put k time points in each step. Give a variable that touches "
            "many steps as border=, or use DenseJoint. The steps must be on the first axis of latent."
        )

    def _linearise(self, params: Params, latent: Latent) -> tuple[Scalar, Latent, Product]:
        """The value, the gradient, and a function that multiplies a vector by the precision."""

        def first_order(at: Latent) -> tuple[Latent, Scalar]:
            return jax.value_and_grad(self.log_density, argnums=1)(params, at)[::-1]

        gradient, hessian_product, value = jax.linearize(first_order, latent, has_aux=True)
        return value, gradient, lambda vector: -hessian_product(vector)

    @property
    def _shape(self) -> tuple[int, int]:
        steps, *states = np.shape(self.latent)
        return steps, math.prod(states)

    def _flatten(self, given: Any) -> Latent:
        if self.border is None:
            parts, wanted = [given], [np.shape(self.latent)]
        elif isinstance(given, tuple | list) and len(given) == 2:
            parts, wanted = list(given), [np.shape(self.latent), np.shape(self.border)]
        else:
            raise ModelError(
                f"With a border, start must be the pair (latent, border), not {describe(given)}."
            )
        return jnp.concatenate([start_of_shape(*pair).ravel() for pair in zip(parts, wanted, strict=True)])

    def _unflatten(self, vector: Latent) -> Any:
        chained = math.prod(self._shape)
        latent = vector[:chained].reshape(np.shape(self.latent))
        return latent if self.border is None else (latent, vector[chained:].reshape(np.shape(self.border)))
