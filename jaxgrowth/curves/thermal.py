"""Von Bertalanffy growth whose K is a logistic curve of the rearing temperature."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample, grid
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


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """A grid over the shape of K. Given that, Linf is a regression through the origin."""
    age, temperature = sample.inputs
    reach = np.where(np.ptp(temperature, axis=0) > 0, np.ptp(temperature, axis=0), 1)
    rate, middle, width = grid([1, 0.1, 0.3, 3, 10], [0.5, 0.1, 0.9], [0.2, 0.07])
    Kmax, T50, width = rate / sample.span, temperature.min(axis=0) + middle * reach, width * reach
    t0 = age.min(axis=0) - 0.1 * sample.span
    share = -np.expm1(-Kmax / (1 + np.exp((T50 - temperature) / width)) * (age - t0))
    return [sample.mean(share * sample.response) / sample.mean(share**2), Kmax, T50, width, t0]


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
