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
from jaxgrowth.laplace.colouring import Product, find_breach, read_bands
from jaxgrowth.laplace.joint import Breach, Expansion, Latent, Params, Scalar, SparseJoint
from jaxgrowth.laplace.tridiagonal import Tridiagonal


class ChainJoint(eqx.Module, SparseJoint):
    """A joint log-density in which each step's latent variables meet only those of the steps beside it.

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
        if not callable(function):
            raise ModelError(f"ChainJoint takes a function(params, latent, data), not {_kind(function)}.")
        self.function, self.data = function, data
        self.latent = _numbers("latent", latent)
        self.border = None if border is None else _numbers("border", border)
        if len(shape := np.shape(self.latent)) not in (1, 2) or 0 in shape:
            raise ModelError(
                f"latent must be [steps, states] or [steps], with at least one of each, not of shape {shape}."
            )

    def initial(self) -> Latent:
        return self._flatten(self.latent if self.border is None else (self.latent, self.border))

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        value = self.function(params, self._unflatten(latent), self.data)
        if not isinstance(value, jax.Array | np.ndarray | np.floating | float) or np.ndim(value):
            raise ModelError(f"The function must return one number, the log density, not {_kind(value)}.")
        return value

    def expand(self, params: Params, latent: Latent) -> Expansion[Tridiagonal]:
        value, gradient, product = self._linearise(params, latent)
        return Expansion(value, gradient, read_bands(product, latent, *self._shape).matrix())

    def _breach(self, params: Params, latent: Latent) -> Breach:
        product = self._linearise(params, latent)[2]
        return find_breach(product, latent, read_bands(product, latent, *self._shape))

    def _refusal(self, breach: Breach) -> str:
        first, second = sorted(breach.places.tolist())
        return (
            f"In a ChainJoint a step may meet only its neighbours, but the function ties latent[{first}] to "
            f"latent[{second}]. Carry a longer lag as a further state, give a variable that touches many "
            "steps as border=, or use DenseJoint. The steps must be on the first axis of latent."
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
            raise ModelError(f"With a border, start must be the pair (latent, border), not {_kind(given)}.")
        arrays = [jnp.asarray(_numbers("start", part), dtype=float) for part in parts]
        for array, shape in zip(arrays, wanted, strict=True):
            if array.shape != shape:
                raise ModelError(f"start has shape {array.shape} where the joint has {shape}.")
        return jnp.concatenate([array.ravel() for array in arrays])

    def _unflatten(self, vector: Latent) -> Any:
        chained = math.prod(self._shape)
        latent = vector[:chained].reshape(np.shape(self.latent))
        return latent if self.border is None else (latent, vector[chained:].reshape(np.shape(self.border)))


def _numbers(name: str, given: Any) -> Any:
    """`given` as an array. It stays in NumPy if it can, and so takes the precision of whoever uses it."""
    try:
        in_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(given))
        array = jnp.asarray(given) if in_jax else np.asarray(given)
        if array.dtype.kind in "fiu":
            return array
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{name} must be an array of real numbers, not {_kind(given)}.")


def _kind(value: Any) -> str:
    if isinstance(value, jax.Array | np.ndarray):
        return f"an array of {value.dtype} with shape {value.shape}"
    return type(value).__name__
