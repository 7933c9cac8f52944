"""Links: the scales on which a parameter's formula is linear."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array
from numpy.typing import ArrayLike

NumpyMap = Callable[[ArrayLike], np.ndarray]


@dataclass(frozen=True)
class Link:
    """`forward` maps natural values in (`low`, `high`) to the link scale, and `inverse` maps them back.

    These, and `slope` (the derivative of `inverse`), are in NumPy, so that preparing a fit and reporting it
    compile nothing. The two JAX maps are for compiled programs.
    """

    name: str
    forward: NumpyMap
    inverse: NumpyMap
    slope: NumpyMap
    jax_forward: Callable[[Array], Array]
    jax_inverse: Callable[[Array], Array]
    low: float = -math.inf
    high: float = math.inf

    def __reduce__(self) -> str:
        # Copies and pickles refer to the constant below, and so share its compiled programs.
        return self.name.upper()


def _expit(x: ArrayLike) -> np.ndarray:
    return np.exp(-np.logaddexp(0, np.negative(x)))


IDENTITY = Link("identity", np.asarray, np.asarray, np.ones_like, jnp.asarray, jnp.asarray)
LOG = Link("log", np.log, np.exp, np.exp, jnp.log, jnp.exp, low=0)
LOGIT = Link(
    "logit",
    lambda p: np.log(p) - np.log1p(np.negative(p)),
    _expit,
    lambda x: _expit(x) * _expit(np.negative(x)),
    logit,
    jax.nn.sigmoid,
    low=0,
    high=1,
)
CORRELATION = Link(
    "correlation", np.arctanh, np.tanh, lambda x: np.cosh(x) ** -2.0, jnp.arctanh, jnp.tanh, low=-1, high=1
)
LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT)}
