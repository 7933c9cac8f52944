"""Whether the fish are old enough, and young enough, to determine a curve that levels off."""

import numpy as np

from jaxgrowth.curves.curve import Curve, FittedCurve
from jaxgrowth.errors import listing

_COUNTS = ("no", "one", "two", "three", "four", "five")
_FIRM = 3.3  # the z-score of a bend that no doubt is left of
_VAGUE = 1.5  # the standard error of K, as a share of it


def too_few_ages(fitted: FittedCurve, curve: Curve, lacking: str = "no asymptote") -> str | None:
    free = [name for name in curve.parameters if name in fitted.free]
    ages = np.unique(fitted.sample.inputs[0])
    if len(ages) >= len(free):
        return None
    seen = (
        f"all fish are of one age ({ages[0]:g})"
        if len(ages) == 1
        else f"the fish are of only {_COUNTS[len(ages)]} ages"
    )
    return (
        f"The data show {lacking}: {seen}. Fix {_COUNTS[len(free) - len(ages)]} of {listing(free)} at known "
        "values, or add fish of other ages."
    )


def endless(fitted: FittedCurve, curve: Curve, reached: np.ndarray, sigmoid: bool = False) -> np.ndarray:
    """By point: whether there is no sign of an asymptote, if the largest fish have `reached` that share."""
    Linf, K = fitted.estimate["Linf"], np.abs(fitted.estimate["K"])
    # 1/Linf and K both pass through zero as the curve straightens; this is the larger of their z-scores.
    # A sigmoid curve tends to an exponential one instead, so its K says nothing of an asymptote.
    bend = np.maximum(Linf / fitted.se["Linf"], 0 if sigmoid else K / fitted.se["K"])
    # The further Linf lies beyond the oldest fish, the firmer the proof of a bend must be.
    return (
        ((bend < 1.96) & (reached < 2 / 3))
        | ((bend < _FIRM) & (reached < 0.5))
        | ((reached < 0.01) & fitted.failed & fitted.free.issuperset(_bending(curve)))
    )


def asymptote_fault(
    fitted: FittedCurve, curve: Curve, youngest: np.ndarray, oldest: np.ndarray, sigmoid: bool = False
) -> str | None:
    """`youngest` and `oldest` are the shares of Linf that the curve has reached at the extreme ages."""
    K = np.abs(fitted.estimate["K"])
    early = _early(curve)
    straight = endless(fitted, curve, oldest, sigmoid)
    grown = (youngest > 0.95) | (fitted.failed & (oldest > 0.9))
    unseen = grown & (fitted.se["K"] > _VAGUE * K)
    if (fitted.failed or straight.any() or unseen.any()) and fitted.sample.trend() <= 0:
        return no_growth(curve)
    if straight.any():
        where = "" if straight.all() else " at some covariate values"
        shape = "does not slow detectably" if sigmoid else "cannot be told from a straight line"
        return (
            f"The data show no asymptote{where}: growth {shape} up to age "
            f"{fitted.sample.inputs[0].max():g}, so Linf and K trade off without limit. "
            f"Fix {' or '.join(_bending(curve))} at a known value, or add older fish."
        )
    if unseen.any():
        return (
            f"The fish are too close to full size to show how fast they grew, so {listing(early)} are not "
            f"determined. Fix {' or '.join(reversed(early))} at a known value, or add younger fish."
        )
    return None


def firm_asymptote(fitted: FittedCurve, _: Curve) -> np.ndarray:
    """Where `asymptote_fault` can find nothing wrong with a proper optimum."""
    estimate, se = fitted.estimate, fitted.se
    firm = (estimate["Linf"] >= _FIRM * se["Linf"]) & (se["K"] <= _VAGUE * np.abs(estimate["K"]))
    return firm & np.isfinite(estimate.get("t0", 0))


def no_growth(curve: Curve) -> str:
    return (
        "Length does not increase with age, so the data show no growth towards an asymptote. "
        f"Check the two columns, add younger fish, or fix {listing(_early(curve)[-2:])} at known values."
    )


def shape_caution(fitted: FittedCurve, curve: Curve) -> str | None:
    """For curves whose shape parameter differs by 1 between the von Bertalanffy, Gompertz and logistic."""
    (shape,) = {"H", "b"}.intersection(curve.parameters)
    if np.any(fitted.se[shape] > 1):
        return (
            f"{shape} has a standard error above 1, so the data cannot tell von Bertalanffy from logistic "
            "growth, and the intervals may be much too narrow. Prefer a curve with fewer parameters."
        )
    return None


def _early(curve: Curve) -> list[str]:
    """The parameters that young fish determine."""
    return [name for name in curve.parameters if name in ("K", "p", "t0", "ti", "L0", "L1", "G", "Lmin")]


def _bending(curve: Curve) -> list[str]:
    return [name for name in curve.parameters if name in ("Linf", "K", "p")]
