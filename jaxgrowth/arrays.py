"""The few operations that differ between NumPy and JAX, so that every calculation is written once.

Each function looks at its arguments. NumPy arrays are worked on at once and compile nothing, which is how a
single fit runs on a CPU. JAX arrays, traced ones included, give pure JAX that `jit`, `vmap` and `grad`
accept.

In NumPy the same calculations also serve a stack of fits. Its arrays have a further axis of data sets, which
shapes show as `...`, and each of its conditions has an entry for each data set.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
import scipy

Array = Any  # of NumPy or of JAX
State = TypeVar("State")
# The imaginary offset at which f(x + ih) / h holds the derivative of f, exactly to rounding.
COMPLEX_STEP = 1e-30
_NUMPY = (np.ndarray, np.generic)


def namespace(*arrays: object) -> Any:
    """`jax.numpy` if any of the arrays belongs to JAX, and otherwise `numpy`."""
    for array in arrays:
        # The first test is much the quicker, and a fit asks thousands of times.
        if not isinstance(array, _NUMPY) and isinstance(array, jax.Array):
            return jnp
    return np


def special(*arrays: object) -> Any:
    """The matching module of special functions. SciPy's is imported only when it is first used."""
    return scipy.special if namespace(*arrays) is np else jax.scipy.special


def static(**options: Any) -> Any:
    """Declare a field of a `pytree` that is part of a compiled program's identity, and not an array."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(kind: type[State]) -> type[State]:
    """Make a frozen dataclass that JAX transforms can take as an argument."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(kind))


def while_loop(going: Callable[[State], Any], advance: Callable[[State], State], state: State) -> State:
    """In a stack the loop lasts until every data set has finished, and each keeps its final state."""
    if namespace(*jax.tree.leaves(state)) is jnp:
        return jax.lax.while_loop(going, advance, state)
    while (unfinished := np.asarray(going(state))).any():
        state = either(unfinished, advance(state), state)
    return state


def cond(condition: Any, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
    if namespace(condition) is jnp:
        return jax.lax.cond(condition, then, otherwise)
    return then() if condition else otherwise()


def either(condition: Any, then: Any, otherwise: Any) -> Any:
    """`where` with one condition for each fit. In NumPy it takes pytrees, and for one fit copies nothing."""
    if namespace(condition) is jnp:
        return jnp.where(condition, then, otherwise)
    if not getattr(condition, "ndim", 0):
        return then if condition else otherwise
    if condition.all() and np.shape(jax.tree.leaves(then)[0]):
        return then
    return jax.tree.map(lambda *both: np.where(condition, *map(np.transpose, both)).T, then, otherwise)


def stacked(function: Callable[[Array], Array], rows: Array) -> Array:
    """Apply `function` to one row after another, and stack the results."""
    return np.array([function(row) for row in rows]) if namespace(rows) is np else jax.lax.map(function, rows)


def scatter_add(places: Array, values: Array, size: int) -> Array:
    """Sum the values at each of `size` places. This is the product of a sparse matrix and a vector."""
    if namespace(places, values) is jnp:
        return jnp.zeros(size).at[jnp.broadcast_to(places, values.shape).ravel()].add(values.ravel())
    places = places if places.shape == values.shape else np.broadcast_to(places, values.shape)
    return np.bincount(places.ravel(), values.ravel(), size).astype(float, copy=False)


def flat_places(places: Array, size: int) -> Array:
    """Turn `places` [..., n] in each data set's vector of that `size` into places in all, end to end."""
    return places if places.ndim == 1 else places + size * np.arange(len(places))[:, None]


def gather(values: Array, places: Array) -> Array:
    """`values[..., places]`. If both have leading axes, those broadcast with each other."""
    if 1 in (places.ndim, values.ndim):
        return values.take(places, axis=-1, mode="clip")
    if values.ndim == 2:
        return values.take(flat_places(places, values.shape[-1]))
    return np.take_along_axis(values, places, -1)


def matvec(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector`, where both may have leading axes."""
    return matrix @ vector if vector.ndim == 1 else (matrix @ vector[..., None])[..., 0]


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(axis1=-2, axis2=-1)


def total(terms: Iterable[Array]) -> Array:
    """Add one or more arrays. Unlike a sum along an axis, XLA fuses this with the arithmetic around it."""
    return functools.reduce(operator.add, terms)


def keep_whole(value: State) -> State:
    """Stop XLA from copying a long calculation into each of its uses, which is slow to compile."""
    return jax.lax.optimization_barrier(value) if namespace(*jax.tree.leaves(value)) is jnp else value


def put(arrays: State, chosen: Any, values: State) -> None:
    """Set the `chosen` entries of every NumPy array of a pytree, along its first axis."""
    for whole, part in zip(jax.tree.leaves(arrays), jax.tree.leaves(values), strict=True):
        whole[chosen] = part


def pick(arrays: State, chosen: Any) -> State:
    """Index every array of a pytree along its first axis."""
    return jax.tree.map(lambda array: array[chosen], arrays)
