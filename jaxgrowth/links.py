"""Links: the scales on which a parameter's formula is linear."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import jax
import numpy as np

from jaxgrowth.arrays import Array, namespace

# The logit that stands for a chance of exactly 1, and negated for 0. An infinite one would give NaN.
CERTAIN = math.log(1e300)


@dataclass(frozen=True)
class Link:
    """`forward` maps natural values in (`low`, `high`) to the link scale, and `inverse` maps them back.

    `slope` is the derivative of `inverse`. All three take NumPy or JAX arrays.
    """

    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    low: float = -math.inf
    high: float = math.inf

    def __reduce__(self) -> str:
        # Copies and pickles refer to the constant below, and so share its compiled programs.
        return self.name.upper()


def natural(names: Iterable[str], links: Iterable[Link], predictors: Iterable[Array]) -> dict[str, Array]:
    """Parameters by name on their natural scales, from their values on the link scales."""
    return {name: link.inverse(x) for name, link, x in zip(names, links, predictors, strict=True)}


def elementwise(name: str) -> Callable[[Array], Array]:
    """The function of that name, from NumPy or from JAX to suit its argument."""
    return lambda x: getattr(namespace(x), name)(x)


_same, _exp, _log, _tanh = map(elementwise, ("asarray", "exp", "log", "tanh"))


def _expit(x: Array) -> Array:
    if namespace(x) is not np:
        return jax.nn.sigmoid(x)
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(np.negative(x)))


def _logit(p: Array) -> Array:
    return _log(p) - namespace(p).log1p(-_same(p))


IDENTITY = Link("identity", _same, _same, elementwise("ones_like"))
LOG = Link("log", _log, _exp, _exp, low=0)
LOGIT = Link("logit", _logit, _expit, lambda x: _expit(x) * _expit(-_same(x)), low=0, high=1)
CORRELATION = Link("correlation", elementwise("arctanh"), _tanh, lambda x: 1 - _tanh(x) ** 2, low=-1, high=1)
LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT)}
