"""The von Bertalanffy curve in other parameters.

Without covariates or random effects these all give one fit. They differ in what a formula acts on, and in
what can be fixed.
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.curve import Conversion, Curve, Values
from jaxgrowth.curves.growth import VON_BERTALANFFY
from jaxgrowth.links import IDENTITY, LOG, LOGIT, Link


def von_bertalanffy_L0(age: ArrayLike, Linf: ArrayLike, K: ArrayLike, L0: ArrayLike) -> Array:
    """Length at age, Linf - (Linf - L0) exp(-K age), where `L0` is the length at age 0."""
    return jnp.subtract(L0, Linf) * jnp.expm1(-jnp.multiply(K, age)) + L0


def von_bertalanffy_LminLmax(
    age: ArrayLike, Lmin: ArrayLike, Lmax: ArrayLike, K: ArrayLike, Amin: ArrayLike, Amax: ArrayLike
) -> Array:
    """Length at age through `Lmin` at age `Amin` and `Lmax` at age `Amax`, as in Stock Synthesis.

    That is Lmin + (Lmax - Lmin) (1 - exp(-K (age - Amin))) / (1 - exp(-K (Amax - Amin))).
    """
    progress = jnp.expm1(jnp.subtract(Amin, age) * K) / jnp.expm1(jnp.subtract(Amin, Amax) * K)
    return jnp.subtract(Lmax, Lmin) * progress + Lmin


def von_bertalanffy_L1Gp(age: ArrayLike, L1: ArrayLike, G: ArrayLike, p: ArrayLike) -> Array:
    """Length at age in years, L1 + G (1 - p^(age - 1)) / (1 - p).

    `L1` is the length at age 1, `G` the growth from then to age 2, and `p` each later year's growth as a
    share of the year before.
    """
    return jnp.expm1(jnp.subtract(age, 1) * jnp.log(p)) * (G / jnp.subtract(p, 1)) + L1


def von_bertalanffy_L1GLinf(age: ArrayLike, L1: ArrayLike, G: ArrayLike, Linf: ArrayLike) -> Array:
    """`von_bertalanffy_L1Gp` with p = 1 - G / (Linf - L1)."""
    remaining = jnp.subtract(Linf, L1)
    return -remaining * jnp.expm1(jnp.subtract(age, 1) * jnp.log1p(-(G / remaining))) + L1


def _through(Linf: np.ndarray, K: np.ndarray, age: np.ndarray | float, length: np.ndarray) -> dict:
    return {"Linf": Linf, "K": K, "t0": age + np.log1p(-length / Linf) / K}


def _from_L0(v: Values) -> dict[str, np.ndarray]:
    return _through(v["Linf"], v["K"], 0, v["L0"])


def _from_LminLmax(v: Values) -> dict[str, np.ndarray]:
    Linf = v["Lmin"] - (v["Lmax"] - v["Lmin"]) / np.expm1(-v["K"] * (v["Amax"] - v["Amin"]))
    return _through(Linf, v["K"], v["Amin"], v["Lmin"])


def _from_L1Gp(v: Values) -> dict[str, np.ndarray]:
    return _through(v["L1"] + v["G"] / (1 - v["p"]), -np.log(v["p"]), 1, v["L1"])


def _from_L1GLinf(v: Values) -> dict[str, np.ndarray]:
    return _through(v["Linf"], -np.log1p(-v["G"] / (v["Linf"] - v["L1"])), 1, v["L1"])


def _form(function: Callable[..., Array], standard: Conversion, **links: Link) -> Curve:
    return dataclasses.replace(
        VON_BERTALANFFY,
        name=function.__name__,
        function=function,
        parameters=tuple(links),
        links=tuple(links.values()),
        reference_ages="Amin" in links,
        standard=standard,
    )


FORMS = (
    _form(von_bertalanffy_L0, _from_L0, Linf=LOG, K=LOG, L0=IDENTITY),
    _form(von_bertalanffy_LminLmax, _from_LminLmax, Lmin=LOG, Lmax=LOG, K=LOG, Amin=IDENTITY, Amax=IDENTITY),
    _form(von_bertalanffy_L1Gp, _from_L1Gp, L1=LOG, G=LOG, p=LOGIT),
    _form(von_bertalanffy_L1GLinf, _from_L1GLinf, L1=LOG, G=LOG, Linf=LOG),
)
