"""Maturity ogives."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample, grid
from jaxgrowth.links import IDENTITY, LOG, LOGIT


def maturity_at_length(length: ArrayLike, L50: ArrayLike, slope: ArrayLike) -> Array:
    """The probability of being mature, 1 / (1 + exp(-slope (length - L50))); `slope` is per unit length."""
    return jax.nn.sigmoid(_logit(length, L50, slope))


def maturity_at_age(age: ArrayLike, A50: ArrayLike, slope: ArrayLike) -> Array:
    """The probability of being mature, 1 / (1 + exp(-slope (age - A50))); `slope` is per unit age."""
    return jax.nn.sigmoid(_logit(age, A50, slope))


def _logit(x: ArrayLike, midpoint: ArrayLike, slope: ArrayLike) -> Array:
    return jnp.subtract(x, midpoint) * slope


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """Ogives of several steepnesses, centred so that about the observed share of fish is mature."""
    immature = (1 - sample.mean(sample.response)) * sample.fish.sum(axis=0)
    middle = np.sum(np.cumsum(sample.fish, axis=0)[:-1] < immature, axis=0, keepdims=True)
    return [np.take_along_axis(sample.inputs[0], middle, 0)[0], grid([6, 1.5, 20, 60])[0] / sample.span]


def _diagnose(fitted: FittedCurve, curve: Curve) -> str | None:
    midpoint, what = curve.parameters[0], "age" if curve.inputs[0] == "age" else "length"
    return _no_overlap(fitted, midpoint, what) or _no_rise(fitted, midpoint, what)


def _no_overlap(fitted: FittedCurve, midpoint: str, what: str) -> str | None:
    """An ogive is estimated from the range in which mature and immature fish both occur."""
    (x,), share = fitted.sample.inputs, fitted.sample.response
    mature, immature = x[share > 0], x[share < 1]
    if not (mature.size and immature.size):
        if midpoint not in fitted.free and not fitted.failed:
            return None
        return (
            f"All fish are {'mature' if mature.size else 'immature'}, so the ogive could lie anywhere beyond "
            f"them. Add fish of {'lower' if mature.size else 'greater'} {what}, or check the maturity codes."
        )
    if "slope" not in fitted.free:
        return None
    if midpoint in fitted.free and np.ptp(x) == 0:
        return f"All fish are of one {what} ({x[0]:g}). Fix the slope, or add fish of other {what}s."
    if (midpoint in fitted.free or fitted.failed) and immature.max() <= mature.min():
        return (
            f"Maturity is completely separated by {what}: no immature fish is above {immature.max():g} and "
            f"no mature fish below {mature.min():g}. With such separation the slope has no upper limit. "
            f"Fix the slope, or add fish near that {what}."
        )
    # With random effects this can look like an optimum, which is an error of the Laplace approximation.
    if np.array_equal(share, x > fitted.conditional[midpoint]):
        return (
            f"Maturity is completely separated by {what} within each group, so the slope has no upper limit. "
            f"Fix the slope, or drop terms from {midpoint}."
        )
    return None


def _no_rise(fitted: FittedCurve, midpoint: str, what: str) -> str | None:
    (x,), slope = fitted.sample.inputs, fitted.estimate["slope"]
    # The interval for the midpoint is unbounded when that for the slope includes zero.
    level = ~(slope > 1.96 * fitted.se["slope"]) & ~(fitted.se[midpoint] < 0.5 * np.ptp(x))
    falls = (fitted.failed or np.all(slope < 0)) and fitted.sample.trend() < 0
    if falls and _trend_z(fitted.sample) < -1.96:
        return (
            f"Maturity falls with {what}, but an ogive can only rise. Check whether the codes for mature and "
            "immature are reversed."
        )
    if falls or level.any():
        return (
            f"Maturity does not rise detectably with {what}, so {midpoint} could be anywhere. "
            f"Fix the slope, or add fish over a wider range of {what}."
        )
    return None


def _trend_z(sample: Sample) -> float:
    """The score test of no trend in the share that is mature."""
    share = np.average(sample.response, weights=sample.fish)
    variance = np.cov(sample.inputs[0], aweights=sample.fish, ddof=0) * share * (1 - share)
    return float(sample.trend() * np.sqrt(sample.fish.sum() / variance))


def _caution(fitted: FittedCurve, curve: Curve) -> str | None:
    (x,), midpoint = fitted.sample.inputs, curve.parameters[0]
    if np.any((fitted.estimate[midpoint] < x.min()) | (fitted.estimate[midpoint] > x.max())):
        return (
            f"{midpoint} lies outside the range of the data ({x.min():g} to {x.max():g}) for some or all "
            "fish, so it is an extrapolation."
        )
    return None


def _identified(fitted: FittedCurve, curve: Curve) -> np.ndarray:
    (x,), share, midpoint = fitted.sample.inputs, fitted.sample.response, curve.parameters[0]
    overlap = np.max(x, -1, where=share < 1, initial=-np.inf) > np.min(x, -1, where=share > 0, initial=np.inf)
    overlap &= np.any(share != (x > fitted.conditional[midpoint]), axis=-1)
    middle = fitted.estimate[midpoint]
    within = (x.min(axis=-1, keepdims=True) <= middle) & (middle <= x.max(axis=-1, keepdims=True))
    return overlap[:, None] & within & (fitted.estimate["slope"] > 1.96 * fitted.se["slope"])


MATURITY_AT_LENGTH = Curve(
    name="maturity_at_length",
    function=maturity_at_length,
    inputs=("size",),
    response="probability",
    parameters=("L50", "slope"),
    links=(IDENTITY, LOG),
    family="bernoulli",
    candidates=_candidates,
    shortlist=1,
    diagnose=_diagnose,
    caution=_caution,
    identified=_identified,
    native=(LOGIT, _logit),
)
MATURITY_AT_AGE = dataclasses.replace(
    MATURITY_AT_LENGTH,
    name="maturity_at_age",
    function=maturity_at_age,
    inputs=("age",),
    parameters=("A50", "slope"),
)
