"""Growth between tagging and recapture."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.asymptote import endless, firm_asymptote
from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample
from jaxgrowth.curves.smooth import expm1_ratio, log1p_ratio
from jaxgrowth.links import LOG


def fabens(length_at_release: ArrayLike, years_at_large: ArrayLike, Linf: ArrayLike, K: ArrayLike) -> Array:
    """Length at recapture, L + (Linf - L) (1 - exp(-K years)), for a fish released at length L."""
    closed = -jnp.expm1(-jnp.multiply(K, years_at_large))
    return jnp.asarray(length_at_release) + jnp.subtract(Linf, length_at_release) * closed


def francis(
    length_at_release: ArrayLike,
    years_at_large: ArrayLike,
    g_alpha: ArrayLike,
    g_beta: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
) -> Array:
    """The von Bertalanffy increment, given a year's growth from the lengths `alpha` and `beta`.

    Unlike Linf and K, `g_alpha` and `g_beta` exist where growth does not slow with length.
    """
    slowing = jnp.subtract(g_alpha, g_beta) / jnp.subtract(beta, alpha)  # 1 - exp(-K)
    in_a_year, ratio = g_alpha - slowing * jnp.subtract(length_at_release, alpha), log1p_ratio(-slowing)
    return in_a_year * years_at_large * ratio * expm1_ratio(-slowing * ratio * years_at_large)


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """A grid over K. Given K, Linf is a regression through the origin."""
    length, years = sample.inputs
    typical = np.where(years.any(axis=0), sample.mean(years), 1)
    K = np.append(0.3, np.geomspace(0.005, 10, 15))[:, None] / typical
    closed = -np.expm1(-K * years)
    Linf = sample.mean(closed * (sample.response - length * (1 - closed))) / (sample.mean(closed**2) + 1e-300)
    return [np.maximum(Linf, 0.5 * length.min(axis=0)), K]


def _diagnose(fitted: FittedCurve, curve: Curve) -> str | None:
    sample, free = fitted.sample, fitted.free & {"Linf", "K"}
    length, years = sample.inputs
    if free and not years.any():
        return "Every fish was recaptured on the day of its release, so the data show no growth."
    if free and fitted.failed and sample.mean(sample.response - length) <= 0:
        return "The fish did not grow on average. Check that the response is the length at recapture."
    if endless(fitted, curve, sample.response.max() / fitted.estimate["Linf"]).any():
        return (
            "The data show no asymptote: growth does not slow detectably with the length at release, so Linf "
            "and K trade off without limit. Fix one of them, add larger fish, or use jg.ageing.francis."
        )
    return None


FABENS = Curve(
    name="fabens",
    function=fabens,
    inputs=("size", "duration"),
    parameters=("Linf", "K"),
    links=(LOG, LOG),
    candidates=_candidates,
    shortlist=2,
    points=256,
    diagnose=_diagnose,
    identified=firm_asymptote,
)
