"""Checks of what a user gives to `DenseJoint`, `ChainJoint` and `maximise`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrowth.errors import ModelError


def check_function(joint: str, function: Any) -> None:
    if not callable(function):
        raise ModelError(f"{joint} takes a function(params, latent, data), not {describe(function)}.")


def check_hold(hold: Any, shape: tuple[int, ...]) -> None:
    """A short list of numbers is surely meant as indices, and would otherwise be broadcast as a mask."""
    mask = jax.eval_shape(jnp.asarray, hold)
    if mask.shape not in ((), shape) and (mask.shape, mask.dtype) != ((1,), bool):
        raise ModelError(f"hold must be a mask of the start's shape, {shape}, not of shape {mask.shape}.")


def log_density_of(value: Any) -> Any:
    """What the user's function returned, if that is one number."""
    if not isinstance(value, jax.Array | np.ndarray | np.number | float | int) or np.ndim(value):
        raise ModelError(f"The function must return one number, the log density, not {describe(value)}.")
    return value


def real_array(name: str, given: Any) -> Any:
    """`given` as an array. It stays in NumPy if it can, and so takes the precision of whoever uses it."""
    try:
        in_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(given))
        array = jnp.asarray(given) if in_jax else np.asarray(given)
        if jnp.issubdtype(array.dtype, jnp.floating) or array.dtype.kind in "iu":
            return array
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{name} must be an array of real numbers, not {describe(given)}.")


def start_of_shape(given: Any, shape: tuple[int, ...]) -> jax.Array:
    """Starting values for latent variables, which must have the `shape` of the joint's own."""
    start = jnp.asarray(real_array("start", given), dtype=float)
    if start.shape != shape:
        raise ModelError(f"start has shape {start.shape} where the joint has {shape}.")
    return start


def describe(value: Any) -> str:
    if isinstance(value, jax.Array | np.ndarray):
        return f"an array of {value.dtype} with shape {value.shape}"
    return type(value).__name__
