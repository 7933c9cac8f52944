"""Growth of cohorts through a changing environment, after Matthias et al. (2018)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrowth.curves.asymptote import asymptote_fault
from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample
from jaxgrowth.curves.growth import shapes, von_bertalanffy
from jaxgrowth.links import LOG


def cohort_lengths(
    Linf: ArrayLike, K: ArrayLike, increment: ArrayLike, hatch: ArrayLike, dt: ArrayLike
) -> Float[Array, "cohorts steps+1"]:
    """Each cohort's length at the start of each step, and at the end of the last.

    It is zero up to step `hatch`. Step t then adds (Linf - L) increment[t] (1 - exp(-K[t] dt)).

    Args:
        Linf, hatch: by cohort, the asymptotic length and the index of the first step of life.
        K, increment: by step, the rate, and the multiplier exp(phi).
        dt: the length of a step, in the inverse of the units of `K`: 1/12 for months, if `K` is per year.
    """
    Linf, hatch = jnp.broadcast_arrays(jnp.atleast_1d(jnp.asarray(Linf, dtype=float)), jnp.asarray(hatch))
    shares = -jnp.expm1(-jnp.multiply(K, dt)) * jnp.asarray(increment, dtype=float)
    if Linf.ndim != 1 or shares.ndim != 1:
        raise ValueError("Linf and hatch take one value per cohort, and K and increment one per step.")

    def trajectory(Linf: Array, hatch: Array) -> Array:
        def grow(length: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            length = jnp.where(step[0] >= hatch, length + (Linf - length) * step[1], 0)
            return length, length

        zero = jnp.zeros((), shares.dtype)
        return jnp.append(zero, jax.lax.scan(grow, zero, (jnp.arange(len(shares)), shares))[1])

    return jax.vmap(trajectory)(Linf, hatch)


def _from_mean_rate(age: Array, date: Array, Linf: Array, K: Array, increment: Array) -> Array:
    """The steps multiply to this, with `K` as the mean rate over a fish's life and `increment` as 1."""
    return von_bertalanffy(age, Linf, K * increment, 0.0)


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[Any]:
    plain = shapes(sample._replace(inputs=sample.inputs[:1]))
    return [plain["Linf"], plain["K"], 1.0, *[0.0] * len(curve.thresholds)]


def _diagnose(fitted: FittedCurve, curve: Curve) -> str | None:
    age = fitted.sample.inputs[0]
    youngest, oldest = (-np.expm1(-fitted.estimate["K"] * at) for at in (age.min(), age.max()))
    ages_alone = fitted._replace(sample=fitted.sample._replace(inputs=(age,)))
    return asymptote_fault(ages_alone, curve, youngest, oldest)


COHORT_GROWTH = Curve(
    name="cohort_growth",
    function=_from_mean_rate,
    inputs=("age", "date"),
    parameters=("Linf", "K", "increment"),
    links=(LOG, LOG, LOG),
    family="normal_cv",
    candidates=_candidates,
    points=256,
    diagnose=_diagnose,
    timed=("K", "increment"),
)
