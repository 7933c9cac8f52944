"""A curve's value and derivatives. On NumPy arrays of any length, one float64 kernel gives them."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.curves.curve import Curve, Values
from jaxgrowth.laplace.kernels import Derivative, kernel
from jaxgrowth.links import Link


def evaluate(
    curve: Curve, scale: Link, inputs: Sequence[Array], values: Values, slope: bool = False
) -> Array:
    """The curve on `scale`, or in NumPy its `slope` in the first input. The arguments broadcast."""
    arguments = [*inputs, *(values[name] for name in curve.arguments)]
    if namespace(*arguments) is not np:
        return curve.on(scale)(*arguments)
    return _in_numpy(curve.on(scale), arguments, ((0,) if slope else (),))[0, ...]


def with_jacobian(
    curve: Curve, scale: Link, inputs: Sequence[np.ndarray], predictors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curve [points, trials], and its Jacobian in the link-scale `predictors` [parameters, trials]."""
    pairs = list(zip(curve.links[: len(curve.arguments)], predictors, strict=False))
    wanted = ((), *((len(inputs) + i,) for i in range(len(pairs))))
    found = _in_numpy(curve.on(scale), [*inputs, *(link.inverse(x) for link, x in pairs)], wanted)
    for slope, (link, x) in zip(found[1:], pairs, strict=True):
        slope *= link.slope(x)
    if curve.thresholds:
        found = np.concatenate([found, np.zeros((len(curve.thresholds), *found.shape[1:]))])
    return found[0], found[1:]


def _in_numpy(
    function: Callable[..., Array], arguments: Sequence[Array], wanted: tuple[Derivative, ...]
) -> np.ndarray:
    """The `wanted` derivatives along a new first axis."""
    arguments, size = [np.asarray(own, dtype=float) for own in arguments], len(arguments)
    found = np.empty((len(wanted), *np.broadcast(*arguments).shape))
    for i, values in enumerate(kernel(function, size, size, False)(arguments, wanted)):
        found[i] = values
    return found
