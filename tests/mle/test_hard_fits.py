"""Data that cannot determine a model get a status, a cause and no confident number."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from surveys import length_at_age, survey

import jaxgrowth as jg

RNG = np.random.default_rng(0)
AGE, NOISE, GROUP = RNG.integers(1, 11, 200) * 1.0, RNG.normal(size=200), np.arange(200) % 5
LENGTH = RNG.uniform(20, 60, 200)
MATURE = RNG.logistic(size=200) < 0.3 * (LENGTH - 40)
GROWTH, OGIVE, WEIGHT = "y ~ von_bertalanffy(x)", "y ~ maturity_at_length(x)", "y ~ allometric(x)"


def untrusted(model, status, cause, **columns):
    with pytest.warns(jg.FitWarning, match=status):
        fit = jg.fit(model, pd.DataFrame({"group": GROUP[: len(columns["x"])], **columns}))
    assert (fit.status, fit.usable) == (status, False)
    assert cause in fit.message
    assert cause in fit.warnings[0]
    assert np.isinf(fit.params.se.drop(list(model.fixed))).all()
    assert not fit.params[["lower", "upper"]].isna().any(axis=None)
    assert "cannot be trusted" in fit.summary()
    json.dumps(fit.to_dict(random_effects=True), allow_nan=False)
    return fit


@pytest.mark.parametrize("family", ["normal", "lognormal"])
@pytest.mark.parametrize("seed", range(8))
def test_growth_that_is_still_linear(seed, family):
    """About half of such samples bend by chance, and have a finite but meaningless optimum."""
    length = (30 + 40 * AGE) * np.random.default_rng(seed).lognormal(0, 0.04, 200)
    fit = untrusted(jg.Model(GROWTH, family=family), "unidentified", "no asymptote", x=AGE, y=length)
    assert "Fix Linf or K" in fit.message


@pytest.mark.parametrize(
    ("age", "length", "cause"),
    [
        (AGE, 40 * AGE, "no asymptote"),
        (AGE, 30 + 4 * AGE**2 + NOISE, "no asymptote"),
        (0 * AGE + 3, 300 + NOISE, "no asymptote: all fish are of one age (3). Fix two of"),
        (0 * AGE, 300 + NOISE, "one age (0)"),
        (AGE % 2 + 1, 100 * (AGE % 2 + 1) + NOISE, "only two ages"),
        (AGE, 300 - 4 * AGE + NOISE, "does not increase with age"),
        (AGE, 300 + NOISE, "too close to full size"),
        (AGE, length_at_age(AGE), "without error"),
    ],
    ids=[
        "exact line",
        "accelerating",
        "one age",
        "age zero",
        "two ages",
        "shrinking",
        "full grown",
        "no noise",
    ],
)
def test_other_growth_that_cannot_be_fitted(age, length, cause):
    untrusted(jg.Model(GROWTH), "unidentified", cause, x=age, y=length)


def test_linear_growth_with_random_effects():
    untrusted(
        jg.Model(GROWTH, "K ~ (1|group)"), "unidentified", "no asymptote", x=AGE, y=30 + 40 * AGE + NOISE
    )


@pytest.mark.parametrize(
    ("ages", "cause"),
    [(AGE, "straight line up to age 10"), (AGE % 3 + 1, "up to age 3"), (0 * AGE + 1, "one age (1)")],
)
def test_a_group_with_no_asymptote_is_named_and_judged_on_its_own_ages(ages, cause):
    odd = GROUP == 0
    age = np.where(odd, ages, AGE)
    length = np.where(odd, 20 + 40 * age, length_at_age(age)) + 5 * NOISE
    fit = untrusted(
        jg.Model(GROWTH, "Linf ~ odd", "K ~ odd"), "unidentified", cause, x=age, y=length, odd=odd
    )
    assert fit.message.startswith("Where odd=True: The data show no asymptote")


def test_a_group_of_one_age_may_borrow_the_shape_of_the_curve():
    age = np.where(GROUP == 0, 1, AGE)
    fish = pd.DataFrame({"x": age, "y": length_at_age(age) + 5 * NOISE, "odd": GROUP == 0})
    assert jg.fit(jg.Model(GROWTH, "Linf ~ odd"), fish).status == "converged"


def test_the_advice_to_fix_parameters_works():
    linear = pd.DataFrame({"x": AGE, "y": 30 + 40 * AGE + 5 * NOISE})
    assert jg.fit(jg.Model(GROWTH, fixed={"Linf": 2000}), linear).status == "converged"
    one_age = jg.fit(jg.Model(GROWTH, fixed={"K": 0.3, "t0": 0}), pd.DataFrame({"x": 3, "y": 300 + NOISE}))
    assert one_age.params.estimate["Linf"] == pytest.approx(np.mean(300 + NOISE) / (1 - np.exp(-0.9)))
    separated = pd.DataFrame({"x": LENGTH, "y": LENGTH > 40})
    assert jg.fit(jg.Model(OGIVE, fixed={"slope": 0.5}), separated).status == "converged"


@pytest.mark.parametrize("formulas", [[], ["L50 ~ (1|group)"]], ids=["plain", "random effect"])
@pytest.mark.parametrize(
    ("length", "mature", "cause"),
    [
        (LENGTH, LENGTH > 40, "completely separated by length"),
        (AGE, AGE + 0.1 * NOISE > 5, "completely separated by length"),
        (LENGTH, LENGTH > 0, "All fish are mature"),
        (LENGTH, LENGTH < 0, "All fish are immature"),
        (LENGTH, ~MATURE, "falls with length"),
        (LENGTH, LENGTH < 40, "falls with length"),
        (0 * LENGTH + 30, MATURE, "one length"),
        (
            LENGTH,
            0.01 * (LENGTH - 40) + NOISE - np.polyval(np.polyfit(LENGTH, NOISE, 1), LENGTH) > 0,
            "does not rise",
        ),
    ],
    ids=["separated", "tie", "all mature", "none mature", "falling", "falling step", "one length", "level"],
)
def test_maturity_that_cannot_be_fitted(length, mature, cause, formulas):
    untrusted(jg.Model(OGIVE, *formulas), "unidentified", cause, x=length, y=mature)


@pytest.mark.parametrize("formula", ["L50 ~ C(group)", "L50 ~ (1|group)"])
def test_maturity_separated_within_each_group(formula):
    untrusted(
        jg.Model(OGIVE, formula), "unidentified", "within each group", x=LENGTH, y=LENGTH > 34 + 3 * GROUP
    )


def test_one_group_all_mature_is_named():
    model, cause = jg.Model(OGIVE, "L50 ~ C(group)"), "Where group=2: All fish are mature"
    untrusted(model, "unidentified", cause, x=LENGTH, y=MATURE | (GROUP == 2))


def test_an_optimum_that_only_the_laplace_approximation_has():
    """With about one fish per level, Laplace finds a sharp peak at a huge slope and SD."""
    mature = np.random.default_rng(1).logistic(size=200) < 0.3 * (LENGTH - 40 + 3 * NOISE)
    length, haul = LENGTH.copy(), np.arange(200) % 180
    # One haul with both states at one length, so that this is not a case of separation.
    length[[0, 180]], mature[[0, 180]] = 40, [True, False]
    model, cause = jg.Model(OGIVE, "L50 ~ (1|haul)"), "Laplace approximation breaks down"
    untrusted(model, "not_converged", cause, x=length, y=mature, haul=haul)


def test_usable_fits_say_what_is_extrapolated():
    old = pd.DataFrame({"x": LENGTH, "y": MATURE})[LENGTH > 42]
    fit = jg.fit(jg.Model(OGIVE, fixed={"slope": 0.3}), old)
    assert "L50 lies outside the range of the data" in fit.warnings[0]

    fish = pd.DataFrame({"x": LENGTH, "y": LENGTH**3 * np.exp(0.1 * NOISE), "year": 2000 + GROUP})
    assert "center()" in jg.fit(jg.Model(WEIGHT, "a ~ year"), fish).warnings[0]
    assert jg.fit(jg.Model(WEIGHT, "a ~ center(year)"), fish).warnings == []


def test_collinear_terms_are_named():
    model, cause = jg.Model(WEIGHT, "a ~ c + f"), "a, a[c] and a[f] are collinear"
    untrusted(model, "unidentified", cause, x=LENGTH, y=np.exp(NOISE), c=AGE, f=32 + 1.8 * AGE)


def test_an_empty_combination_of_levels_is_named():
    model, cause = jg.Model(WEIGHT, "a ~ p * q"), "No fish informs a[p=True:q=True]"
    untrusted(model, "unidentified", cause, x=LENGTH, y=np.exp(NOISE), p=GROUP == 0, q=GROUP == 1)


def test_an_effect_per_fish_cannot_be_told_from_the_residual():
    model, cause = jg.Model(WEIGHT, "a ~ (1|fish)"), "sigma and sd(a|fish)"
    untrusted(model, "unidentified", cause, x=LENGTH[:40], y=np.exp(NOISE[:40]), fish=np.arange(40))


def test_weight_at_a_single_length():
    untrusted(jg.Model(WEIGHT), "unidentified", "one length (7)", x=0 * AGE + 7, y=np.exp(NOISE))


def test_too_few_fish():
    untrusted(jg.Model(GROWTH), "too_few_data", "2 fish cannot determine 4 parameters", x=[1, 2], y=[30, 40])


def test_a_fixed_value_that_makes_the_curve_negative():
    model = jg.Model(GROWTH, family="lognormal", fixed={"t0": 2})
    untrusted(model, "not_converged", "above zero for every fish", x=AGE, y=length_at_age(AGE) + NOISE)


def test_a_variance_at_zero_leaves_the_other_errors_standing():
    """Five copies of one sample differ by nothing, so the fit must equal that without the effect."""
    sample = pd.DataFrame({"x": AGE, "y": length_at_age(AGE) + 20 * NOISE})
    fish = pd.concat([sample.assign(group=group) for group in range(5)])
    with pytest.warns(jg.FitWarning, match=r"sd\(K\|group\) is estimated at zero"):
        fit = jg.fit(jg.Model(GROWTH, "K ~ (1|group)"), fish)
    plain = jg.fit(jg.Model(GROWTH), fish)

    assert (fit.status, fit.usable) == ("boundary", True)
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-8)
    np.testing.assert_allclose(fit.params[:4], plain.params, 1e-5)
    estimate, se, lower, upper = fit.params.loc["sd(K|group)"]
    assert estimate == lower == 0 < se < upper < 0.1
    assert (fit.random_effects[["estimate", "sd"]] == 0).all(axis=None)


def test_effects_that_explain_every_fish_are_never_called_converged():
    """With twelve fish and fifteen effects, sigma sinks until rounding stops it, wherever that may be."""
    fish = survey(11, 12)
    model = jg.Model("weight ~ allometric(length)", "a ~ ar1(year) + (1 + center(temp)|site)")
    for seed in range(8):
        jitter = 1 + 1e-13 * np.random.default_rng(seed).normal(size=len(fish))
        with warnings.catch_warnings(action="ignore"):
            fit = jg.fit(model, fish.assign(weight=fish.weight * jitter))
        assert not fit.usable or fit.params.estimate["sigma"] > 1e-3
