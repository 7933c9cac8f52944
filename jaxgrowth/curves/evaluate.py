"""A curve on NumPy arrays of any length, in float64, with one compiled program."""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxgrowth.curves.curve import Curve, Values
from jaxgrowth.families.family import Scale

_BATCH = 4096


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _batch(curve: Curve, scale: Scale, slope: bool, arguments: jax.Array) -> jax.Array:
    def along(x: jax.Array) -> jax.Array:
        return curve.location(scale, x, *arguments[1:])

    return jax.jvp(along, (arguments[0],), (jax.numpy.ones(_BATCH),))[1] if slope else along(arguments[0])


def evaluate(
    curve: Curve, scale: Scale, inputs: Sequence[ArrayLike], values: Values, slope: bool = False
) -> np.ndarray:
    """The curve on `scale`, or with `slope` its derivative in the first input. The arguments broadcast."""
    arguments = np.broadcast_arrays(*inputs, *(values[name] for name in curve.parameters))
    size = arguments[0].size
    padded = np.ones((len(arguments), max(1, -(-size // _BATCH)) * _BATCH))
    padded[:, :size] = [argument.ravel() for argument in arguments]
    with jax.enable_x64(True):
        parts = [_batch(curve, scale, slope, part) for part in np.hsplit(padded, padded.shape[1] // _BATCH)]
        return np.concatenate(jax.device_get(parts))[:size].reshape(arguments[0].shape)
