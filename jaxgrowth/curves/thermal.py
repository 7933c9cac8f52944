"""Von Bertalanffy growth whose K is a logistic curve of the rearing temperature."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample
from jaxgrowth.curves.growth import von_bertalanffy
from jaxgrowth.links import IDENTITY, LOG


def thermal_growth(
    age: ArrayLike,
    temperature: ArrayLike,
    Linf: ArrayLike,
    Kmax: ArrayLike,
    T50: ArrayLike,
    width: ArrayLike,
    t0: ArrayLike,
) -> Array:
    """Length at age at a constant temperature, with K = Kmax / (1 + exp(-(temperature - T50) / width))."""
    return von_bertalanffy(age, Linf, jax.nn.sigmoid(jnp.subtract(temperature, T50) / width) * Kmax, t0)


def _candidates(sample: Sample, curve: Curve, known: Known) -> np.ndarray:
    """A grid over the shape of K. Given that, Linf is a regression through the origin."""
    (age, temperature), xp = sample.inputs, sample.xp
    reach = xp.where(xp.ptp(temperature) > 0, xp.ptp(temperature), 1)
    grid = itertools.product([1, 0.1, 0.3, 3, 10], [0.5, 0.1, 0.9], [0.2, 0.07])
    rate, middle, width = np.array(list(grid)).T
    Kmax, T50, width = rate / sample.span, temperature.min() + middle * reach, width * reach
    t0 = age.min() - 0.1 * sample.span
    K = Kmax[:, None] / (1 + xp.exp((T50[:, None] - temperature) / width[:, None]))
    share = -xp.expm1(-K * (age - t0))
    Linf = sample.mean(share * sample.response) / sample.mean(share**2)
    return xp.stack(xp.broadcast_arrays(Linf, Kmax, T50, width, t0), axis=1)


def _diagnose(fitted: FittedCurve, _: Curve) -> str | None:
    temperatures, free = np.unique(fitted.sample.inputs[1]), fitted.free
    vague = {
        name for name in free & {"Linf", "Kmax", "width"} if np.any(fitted.se[name] > fitted.estimate[name])
    }
    if len(temperatures) < len(free & {"Kmax", "T50", "width"}):
        return (
            f"Kmax, T50 and width need three or more temperatures, and the fish have {len(temperatures)}. "
            "Fix some of them, or add fish."
        )
    if vague >= {"Linf", "Kmax"}:
        return (
            "The data show no asymptote, so Linf and Kmax trade off without limit. Fix Linf, or add older "
            "fish."
        )
    if vague - {"Linf"}:
        return (
            "K does not rise and level off within these temperatures. Fix T50 or width, or widen their range."
        )
    return None


THERMAL_GROWTH = Curve(
    name="thermal_growth",
    function=thermal_growth,
    inputs=("age", "any"),
    parameters=("Linf", "Kmax", "T50", "width", "t0"),
    links=(LOG, LOG, IDENTITY, LOG, IDENTITY),
    candidates=_candidates,
    shortlist=6,
    points=256,
    diagnose=_diagnose,
)
