"""Growth with an inflection: the Richards curve, and its Gompertz and logistic cases."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.asymptote import asymptote_fault, firm_asymptote, shape_caution, too_few_ages
from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample, Values, grid
from jaxgrowth.curves.smooth import log1p_ratio
from jaxgrowth.links import IDENTITY, LOG

_SHAPES = {"gompertz": 0.0, "logistic": 1.0}


def gompertz(age: ArrayLike, Linf: ArrayLike, K: ArrayLike, ti: ArrayLike) -> Array:
    """Length at age, Linf exp(-exp(-K (age - ti))). At `ti`, the age of fastest growth, it is Linf / e."""
    return jnp.exp(-jnp.exp(jnp.subtract(ti, age) * K)) * Linf


def logistic(age: ArrayLike, Linf: ArrayLike, K: ArrayLike, ti: ArrayLike) -> Array:
    """Length at age, Linf / (1 + exp(-K (age - ti))). At `ti`, the age of fastest growth, it is Linf / 2."""
    return jax.nn.sigmoid(jnp.subtract(age, ti) * K) * Linf


def richards(
    age: ArrayLike, Linf: ArrayLike, K: ArrayLike, ti: ArrayLike, H: ArrayLike, D: ArrayLike = 0.0
) -> Array:
    """Length at age, D + (Linf - D) (1 + H exp(-K (age - ti)))^(-1/H), rising from `D`.

    The shape `H` is 1 for the logistic curve, 0 for the Gompertz, and -1 for the von Bertalanffy with `ti`
    as t0. A negative `H` makes growth begin at a finite age, before which the length is `D`.
    """
    decay = jnp.exp(jnp.subtract(ti, age) * K)
    begun = decay * H > -1
    grown = jnp.exp(-decay * log1p_ratio(jnp.where(begun, decay * H, 0.0)))
    return jnp.subtract(Linf, D) * jnp.where(begun, grown, 0.0) + D


def _share(age: np.ndarray | float, K: np.ndarray, ti: np.ndarray, H: np.ndarray | float) -> np.ndarray:
    H = np.where(H == 0, 1e-9, H)
    with np.errstate(all="ignore"):
        return np.exp(-np.log1p(np.maximum(H * np.exp(K * (ti - age)), -1)) / H)


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """A grid over the rate, the shape and the share of Linf at the youngest age, with Linf by regression."""
    (age,), length = sample.inputs, sample.response
    shapes = [_SHAPES[curve.name]] if curve.name in _SHAPES else [0.0, -1.0, -2.0, 2.0]
    rate, first, H = grid([3, 0.3, 1, 6, 12, 30], [1, 0.2], shapes)
    first, H = np.clip(length[0] / length.max(axis=0), 0.01, 0.9) * first, known.get("H", H)
    K, nonzero = rate / sample.span, np.where(H == 0, 1e-9, H)
    ti = age[0] + np.log(np.expm1(-nonzero * np.log(first)) / nonzero) / K
    reached = _share(age, K, ti, H)
    Linf = sample.mean(reached) / sample.mean(reached**2 / length)
    return [Linf, K, ti, H, 0 * H][: len(curve.parameters)]


def _diagnose(fitted: FittedCurve, curve: Curve) -> str | None:
    (age,), values = fitted.sample.inputs, fitted.estimate
    H = _SHAPES[curve.name] if curve.name in _SHAPES else values["H"]
    youngest, oldest = (_share(at, values["K"], values["ti"], H) for at in (age.min(), age.max()))
    fault = too_few_ages(fitted, curve)
    if not fault and fitted.failed and fitted.sample.trend() > 0 and fitted.free & {"H", "D"}:
        floor = "leave D at 0, " if "D" in fitted.free else ""
        return (
            f"The data do not determine the shape of the Richards curve. Fix H, {floor}or use "
            "von_bertalanffy, gompertz, logistic or schnute."
        )
    return fault or asymptote_fault(fitted, curve, youngest, oldest, sigmoid=True)


def _gompertz_forms(v: Values) -> dict[str, np.ndarray]:
    """Linf exp(-k exp(-g age)), as Isely and Grabowski write it, and the length at age 0."""
    k = np.exp(v["K"] * v["ti"])
    return {"k": k, "g": v["K"], "L0": v["Linf"] * np.exp(-k)}


def _logistic_forms(v: Values) -> dict[str, np.ndarray]:
    """Linf A / (A + (Linf - A) exp(-k age)), as Isely and Grabowski write it; A is the length at age 0."""
    return {"A": v["Linf"] / (1 + np.exp(v["K"] * v["ti"])), "k": v["K"]}


GOMPERTZ = Curve(
    name="gompertz",
    function=gompertz,
    parameters=("Linf", "K", "ti"),
    links=(LOG, LOG, IDENTITY),
    candidates=_candidates,
    shortlist=3,
    diagnose=_diagnose,
    identified=firm_asymptote,
    forms=_gompertz_forms,
)
LOGISTIC = dataclasses.replace(GOMPERTZ, name="logistic", function=logistic, forms=_logistic_forms)
RICHARDS = dataclasses.replace(
    GOMPERTZ,
    name="richards",
    function=richards,
    parameters=("Linf", "K", "ti", "H", "D"),
    links=(LOG, LOG, IDENTITY, IDENTITY, IDENTITY),
    shortlist=48,
    caution=shape_caution,
    identified=None,
    held=(("D", 0.0),),
    forms=None,
)
