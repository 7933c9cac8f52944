"""A curve's value and derivatives. On NumPy arrays of any length, one float64 kernel gives them."""

from collections.abc import Callable, Sequence

import jax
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
    curve: Curve, scale: Link, inputs: Sequence[Array], predictors: Array
) -> tuple[Array, Array]:
    """The curve [..., points], and its Jacobian [..., points, parameters] in `predictors` [..., parameters].

    The predictors are the parameters on their link scales. Only NumPy takes leading axes.
    """
    count = len(curve.arguments)

    def natural(at: Array) -> list[Array]:
        return [link.inverse(at[..., i, None]) for i, link in enumerate(curve.links[:count])]

    if namespace(predictors) is not np:
        with_value = jax.jacfwd(lambda at: (curve.on(scale)(*inputs, *natural(at)),) * 2, has_aux=True)
        jacobian, value = with_value(predictors)
        return value, jacobian
    wanted = ((), *((len(inputs) + i,) for i in range(count)))
    found = _in_numpy(curve.on(scale), [*inputs, *natural(predictors)], wanted)
    jacobian = np.zeros((*found.shape[1:], len(curve.parameters)))
    for i, (link, slope) in enumerate(zip(curve.links, found[1:], strict=False)):
        jacobian[..., i] = slope * link.slope(predictors[..., i, None])
    return found[0], jacobian


def _in_numpy(
    function: Callable[..., Array], arguments: Sequence[Array], wanted: tuple[Derivative, ...]
) -> np.ndarray:
    """The `wanted` derivatives along a new first axis."""
    arguments, size = [np.asarray(own, dtype=float) for own in arguments], len(arguments)
    found = np.empty((len(wanted), *np.broadcast(*arguments).shape))
    for i, values in enumerate(kernel(function, size, size, False)(arguments, wanted)):
        found[i] = values
    return found
