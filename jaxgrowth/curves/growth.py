"""Length at age."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.curve import Curve, Evidence, Sample
from jaxgrowth.links import IDENTITY, LOG


def von_bertalanffy(age: ArrayLike, Linf: ArrayLike, K: ArrayLike, t0: ArrayLike) -> Array:
    """Length at age, Linf (1 - exp(-K (age - t0))), in the units of `Linf`.

    `t0` is in the units of age and `K` in their inverse. The result is negative before `t0`.
    """
    return -jnp.expm1(jnp.subtract(t0, age) * K) * Linf


def _candidates(sample: Sample, _: Curve) -> np.ndarray:
    """A grid over K, from nearly straight to nearly a step. Given K, the rest is a linear regression."""
    (age,), length = sample.inputs, sample.response
    youngest = age.min()
    K = np.append(2, np.geomspace(0.05, 100, 23)) / (np.ptp(age) or youngest or 1)
    remaining = np.exp(-K[:, None] * (age - youngest))
    # Between the weights that additive and proportional errors call for; refinement does the rest.
    weight = sample.fish / length / np.sum(sample.fish / length)
    centred = remaining - (remaining @ weight)[:, None]
    mean_length = length @ weight
    growth = -(centred * length) @ weight / np.maximum(centred**2 @ weight, 1e-12)
    # Every candidate rises with age and is positive at the youngest age, whatever the data say.
    growth = np.maximum(growth, 0.05 * mean_length)
    Linf = mean_length + growth * (remaining @ weight)
    growth = np.minimum(growth, Linf - 0.1 * length.min())
    return np.stack([Linf, K, youngest + np.log(growth / Linf) / K], axis=1)


def _diagnose(evidence: Evidence, _: Curve) -> str | None:
    (age,), free = evidence.sample.inputs, evidence.free & {"Linf", "K", "t0"}
    ages = np.unique(age)
    if len(ages) < len(free):
        seen = f"all fish are of one age ({ages[0]:g})" if len(ages) == 1 else "the fish are of only two ages"
        advice = "two of Linf, K and t0" if len(ages) == 1 else "one of Linf, K and t0"
        return f"The data show no asymptote: {seen}. Fix {advice} at known values, or add fish of other ages."

    Linf, K, t0 = (evidence.estimate[name] for name in ("Linf", "K", "t0"))
    reached = -np.expm1(-K * (ages[-1] - t0))
    # 1/Linf and K both pass through zero as the curve straightens; this is the larger of their z-scores.
    # The further Linf lies beyond the oldest fish, the firmer the proof of a bend must be.
    bend = np.maximum(Linf / evidence.se["Linf"], np.abs(K) / evidence.se["K"])
    straight = (
        ((bend < 1.96) & (reached < 2 / 3))
        | ((bend < 3.3) & (reached < 0.5))
        | ((reached < 0.01) & evidence.failed & (free >= {"Linf", "K"}))
    )
    grown = (-np.expm1(-K * (ages[0] - t0)) > 0.95) | (evidence.failed & (reached > 0.9))
    unseen = grown & (evidence.se["K"] > 1.5 * np.abs(K))
    if (evidence.failed or straight.any() or unseen.any()) and evidence.sample.trend() <= 0:
        return (
            "Length does not increase with age, so the data show no growth towards an asymptote. "
            "Check the two columns, add younger fish, or fix K and t0 at known values."
        )
    if straight.any():
        where = "" if straight.all() else " at some covariate values"
        return (
            f"The data show no asymptote{where}: growth cannot be told from a straight line up to age "
            f"{ages[-1]:g}, so Linf and K trade off without limit. Fix Linf or K at a known value, or add "
            "older fish."
        )
    if unseen.any():
        return (
            "The fish are too close to full size to show how fast they grew, so K and t0 are not determined. "
            "Fix t0 or K at a known value, or add younger fish."
        )
    return None


VON_BERTALANFFY = Curve(
    name="von_bertalanffy",
    function=von_bertalanffy,
    inputs=("age",),
    response="size",
    parameters=("Linf", "K", "t0"),
    links=(LOG, LOG, IDENTITY),
    family="normal",
    candidates=_candidates,
    diagnose=_diagnose,
)
