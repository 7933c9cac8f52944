"""Maturity ogives."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.curve import Curve, Evidence, Sample
from jaxgrowth.links import IDENTITY, LOG


def maturity_at_length(length: ArrayLike, L50: ArrayLike, slope: ArrayLike) -> Array:
    """The probability of being mature, 1 / (1 + exp(-slope (length - L50))); `slope` is per unit length."""
    return jax.nn.sigmoid(_logit(length, L50, slope))


def maturity_at_age(age: ArrayLike, A50: ArrayLike, slope: ArrayLike) -> Array:
    """The probability of being mature, 1 / (1 + exp(-slope (age - A50))); `slope` is per unit age."""
    return jax.nn.sigmoid(_logit(age, A50, slope))


def _logit(x: ArrayLike, midpoint: ArrayLike, slope: ArrayLike) -> Array:
    return jnp.subtract(x, midpoint) * slope


def _candidates(sample: Sample, _: Curve) -> np.ndarray:
    """Ogives of several steepnesses, centred so that about the observed share of fish is mature."""
    (x,) = sample.inputs
    immature = 1 - np.average(sample.response, weights=sample.fish)
    midpoint = np.quantile(x, np.clip(immature, 0, 1), weights=sample.fish, method="inverted_cdf")
    slope = np.array([6.0, 1.5, 20.0, 60.0]) / (np.ptp(x) or x[0] or 1)
    return np.stack([np.full_like(slope, midpoint), slope], axis=1)


def _diagnose(evidence: Evidence, curve: Curve) -> str | None:
    (x,), share = evidence.sample.inputs, evidence.sample.response
    midpoint = curve.parameters[0]
    what, less, more = (
        ("age", "younger", "older") if curve.inputs[0] == "age" else ("length", "smaller", "larger")
    )
    mature, immature = x[share > 0], x[share < 1]
    both_free = evidence.free >= {midpoint, "slope"}

    if (midpoint in evidence.free or evidence.failed) and not (mature.size and immature.size):
        state, needed = ("mature", less) if mature.size else ("immature", more)
        return (
            f"All fish are {state}, so the ogive could lie anywhere beyond them. "
            f"Add {needed} fish, or check how maturity is coded."
        )
    if both_free and np.ptp(x) == 0:
        return f"All fish are of one {what} ({x[0]:g}). Fix the slope, or add fish of other {what}s."
    if "slope" in evidence.free and (both_free or evidence.failed) and immature.max() <= mature.min():
        return (
            f"Maturity is completely separated by {what}: no immature fish is above {immature.max():g} and no "
            f"mature fish below {mature.min():g}, so the slope has no upper limit. Fix the slope, or add fish "
            f"near that {what}."
        )
    slope, slope_se = evidence.estimate["slope"], evidence.se["slope"]
    # The interval for the midpoint is unbounded when that for the slope includes zero.
    level = ~(slope > 1.96 * slope_se) & ~(evidence.se[midpoint] < 0.5 * np.ptp(x)) & both_free
    if (evidence.failed or level.any() or np.all(slope < 0)) and evidence.sample.trend() < 0:
        return (
            f"Maturity falls with {what}, but an ogive can only rise. Check whether the codes for mature and "
            "immature are reversed."
        )
    if level.any():
        where = "" if level.all() else " for some of the groups or covariate values"
        return (
            f"Maturity does not rise detectably with {what}{where}, so {midpoint} could be anywhere. "
            f"Fix the slope, or add {less} and {more} fish."
        )
    if evidence.failed and np.any(
        np.abs(slope) * np.maximum(evidence.se[midpoint], slope_se / slope**2) > 20
    ):
        return (
            f"Maturity is completely separated by {what} within some group, or a group is all mature or all "
            "immature. Pool that group with another, or make the grouping a random effect."
        )
    return None


MATURITY_AT_LENGTH = Curve(
    name="maturity_at_length",
    function=maturity_at_length,
    inputs=("size",),
    response="probability",
    parameters=("L50", "slope"),
    links=(IDENTITY, LOG),
    family="bernoulli",
    candidates=_candidates,
    diagnose=_diagnose,
    native=("logit", _logit),
)
MATURITY_AT_AGE = dataclasses.replace(
    MATURITY_AT_LENGTH,
    name="maturity_at_age",
    function=maturity_at_age,
    inputs=("age",),
    parameters=("A50", "slope"),
)
