"""The von Bertalanffy curve, and its seasonal version."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.asymptote import asymptote_fault, firm_asymptote, no_growth, too_few_ages
from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample, Values, grid
from jaxgrowth.links import IDENTITY, LOG

_RATES = np.append(2, np.geomspace(0.05, 100, 23))  # K times the range of ages


def von_bertalanffy(age: ArrayLike, Linf: ArrayLike, K: ArrayLike, t0: ArrayLike) -> Array:
    """Length at age, Linf (1 - exp(-K (age - t0))), in the units of `Linf`.

    `t0` is in the units of age and `K` in their inverse. The result is negative before `t0`.
    """
    return -jnp.expm1(jnp.subtract(t0, age) * K) * Linf


def somers(
    age: ArrayLike, Linf: ArrayLike, K: ArrayLike, t0: ArrayLike, C: ArrayLike, ts: ArrayLike
) -> Array:
    """Seasonal growth, Linf (1 - exp(-K (age - t0) - S(age) + S(t0))), with age in years.

    S(t) = C K sin(2 pi (t - ts)) / (2 pi). Growth is fastest at ages `ts`, `ts` + 1 and so on, by a factor
    of 1 + `C`. Half a year later it stops if `C` is 1, and fish shrink if it is more.
    """
    season = jnp.sin(2 * jnp.pi * jnp.subtract(age, ts)) - jnp.sin(2 * jnp.pi * jnp.subtract(t0, ts))
    return von_bertalanffy(age + season * C / (2 * jnp.pi), Linf, K, t0)


def share(age: np.ndarray | float, values: Values) -> np.ndarray:
    """The share of Linf reached at `age`, by either curve."""
    if "C" in values:
        now, then = (np.sin(2 * np.pi * (t - values["ts"])) for t in (age, values["t0"]))
        age = age + (now - then) * values["C"] / (2 * np.pi)
    return -np.expm1(-values["K"] * (age - values["t0"]))


def every_form(values: Values) -> dict[str, np.ndarray]:
    """The parameters of all the forms, from Linf, K, t0 and the reference ages."""
    L0, L1, L2, Lmin, Lmax = (
        values["Linf"] * share(age, values) for age in (0, 1, 2, values["Amin"], values["Amax"])
    )
    return {
        **{name: values[name] for name in ("Linf", "K", "t0")},
        "L0": L0,
        "L1": L1,
        "G": L2 - L1,
        "p": np.exp(-values["K"]),
        "p_y": L2 / L1 - 1,
        "Lmin": Lmin,
        "Lmax": Lmax,
    }


def shapes(sample: Sample, every: int = 1, best: bool = False) -> dict[str, np.ndarray]:
    """A grid over K, from nearly straight to nearly a step. Given K, the rest is a linear regression.

    The grid has one in `every` of the rates, and may be reduced to the `best` by least squares.
    """
    (age,), length = sample.inputs, sample.response
    youngest = age.min(axis=0)
    K = _RATES[::every, None] / sample.span
    remaining = np.exp(-K * (age - youngest))
    # Between the weights that additive and proportional errors call for; refinement does the rest.
    weighted = sample._replace(fish=sample.fish / length)
    mean_length, mean_remaining = weighted.mean(length), weighted.mean(remaining)
    centred = remaining - mean_remaining
    variance, covariance = weighted.mean(centred**2), -sample.mean(centred) * mean_length
    # Every candidate rises with age and is positive at the youngest age, whatever the data say.
    growth = np.maximum(covariance / np.maximum(variance, 1e-12), 0.05 * mean_length)
    if best:
        chosen = np.argmax(growth * (2 * covariance - growth * variance), axis=0)[None]
        K, growth, mean_remaining = (np.take_along_axis(x, chosen, 0) for x in (K, growth, mean_remaining))
    Linf = mean_length + growth * mean_remaining
    growth = np.minimum(growth, Linf - 0.1 * length.min(axis=0))
    return {"Linf": Linf, "K": K, "t0": youngest + np.log(growth / Linf) / K}


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """The grid of shapes, in whichever form `curve` takes."""
    ages = {name: np.asarray(known.get(name, 0.0)) for name in ("Amin", "Amax")}
    values = every_form(shapes(sample, 3 if curve.coarse else 1, curve.coarse) | ages) | ages
    return [values[name] for name in curve.parameters]


def _seasonal_candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """Every other shape, with a moderate season at each quarter of the year."""
    _, C, ts = grid(_RATES[::2], [0.5], seasons := [0.5, 0.25, 0.75, 0.0])
    return [*(values.repeat(len(seasons), axis=0) for values in shapes(sample, 2).values()), C, ts]


def _diagnose(fitted: FittedCurve, curve: Curve) -> str | None:
    (age,) = fitted.sample.inputs
    youngest, oldest = (share(at, fitted.estimate) for at in (age.min(), age.max()))
    # Some forms can fall towards Linf from above, and then have no t0.
    falling = not fitted.failed and np.isnan(fitted.estimate["t0"]).any()
    return (
        too_few_ages(fitted, curve)
        or asymptote_fault(fitted, curve, youngest, oldest)
        or (no_growth(curve) if falling else None)
    )


def _diagnose_seasonal(fitted: FittedCurve, curve: Curve) -> str | None:
    times = np.unique(np.round(fitted.sample.inputs[0] % 1, 6) % 1)
    if len(times) <= len(fitted.free & {"C", "ts"}):
        return (
            f"The ages fall at only {('one time', 'two times')[len(times) - 1]} of year, which cannot show a "
            "season. Give ages in years with their fractions, fix C and ts, or use von_bertalanffy."
        )
    return _diagnose(fitted, curve)


def _caution_seasonal(fitted: FittedCurve, _: Curve) -> str | None:
    if "C" in fitted.free and np.any(fitted.estimate["C"] > 1):
        return "C is above 1, so the fitted fish shrink for part of each year. To rule that out, fix C at 1."
    return None


VON_BERTALANFFY = Curve(
    name="von_bertalanffy",
    function=von_bertalanffy,
    parameters=("Linf", "K", "t0"),
    links=(LOG, LOG, IDENTITY),
    candidates=_candidates,
    shortlist=1,
    diagnose=_diagnose,
    identified=firm_asymptote,
    forms=every_form,
)
SOMERS = dataclasses.replace(
    VON_BERTALANFFY,
    name="somers",
    function=somers,
    parameters=("Linf", "K", "t0", "C", "ts"),
    links=(LOG, LOG, IDENTITY, LOG, IDENTITY),
    candidates=_seasonal_candidates,
    shortlist=48,
    points=512,
    diagnose=_diagnose_seasonal,
    caution=_caution_seasonal,
    identified=None,
)
