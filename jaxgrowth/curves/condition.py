"""Weight at length."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample, always_identified
from jaxgrowth.links import IDENTITY, LOG


def allometric(length: ArrayLike, a: ArrayLike, b: ArrayLike) -> Array:
    """Weight at length, a length^b. `a` is in units of weight per length^b; `b` has none."""
    return jnp.power(length, b) * a


def _log_allometric(length: Array, a: Array, b: Array) -> Array:
    return jnp.log(a) + b * jnp.log(length)


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """The regression of log weight on log length. If the lengths hardly vary, b is taken as 3."""
    x, y = (np.log(values) for values in (*sample.inputs, sample.response))
    centred = x - sample.mean(x)
    b = known.get("b", 3 + sample.mean(centred * (y - 3 * x)) / (sample.mean(centred**2) + 1e-4))
    return [np.exp(sample.mean(y - b * x)), b]


def _diagnose(fitted: FittedCurve, _: Curve) -> str | None:
    (length,) = fitted.sample.inputs
    if fitted.free >= {"a", "b"} and np.ptp(length) == 0:
        return (
            f"All fish are of one length ({length[0]:g}), so a and b trade off without limit. "
            "Fix b (3 is isometric growth), or add fish of other lengths."
        )
    return None


ALLOMETRIC = Curve(
    name="allometric",
    function=allometric,
    inputs=("size",),
    parameters=("a", "b"),
    links=(LOG, IDENTITY),
    family="lognormal",
    candidates=_candidates,
    shortlist=1,
    diagnose=_diagnose,
    identified=always_identified,
    native=(LOG, _log_allometric),
    log_linear=True,
)
