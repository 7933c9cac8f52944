"""Derived ages, sizes and indices: the papers' values, and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from surveys import length_at_age, survey

import jaxgrowth as jg
from jaxgrowth import analysis

FISH = survey()
GROWTH, WEIGHT, OGIVE = (
    "length ~ von_bertalanffy(age)",
    "weight ~ allometric(length)",
    "mature ~ maturity_at_length(length)",
)


@pytest.fixture(scope="module")
def fits():
    return [jg.fit(jg.Model(formula), FISH) for formula in (GROWTH, WEIGHT, OGIVE)]


def with_values(formula, **values):
    return jg.fit(jg.Model(formula, fixed=values), FISH.assign(length=FISH.length / 10))


def test_lake_erie_walleye_mature_at_2_02_years_and_663_g():
    ogive = with_values(OGIVE, L50=41.1, slope=0.211)
    growth = with_values(GROWTH, Linf=61.514, K=0.370, t0=-0.964)
    condition = with_values(WEIGHT, a=np.exp(-5.747), b=3.295)
    assert round(analysis.age_at_maturity(ogive, growth).estimate["A50"], 2) == 2.02
    assert round(analysis.weight_at_maturity(ogive, condition).estimate["W50"]) == 663


def test_oneida_stages_give_the_usual_parameters():
    forms = with_values("length ~ von_bertalanffy_L1Gp(age)", L1=166.9, G=89.6, p=0.712).forms().estimate
    assert (round(forms["Linf"], 1), round(forms["K"], 3), round(forms["t0"], 3)) == (478.0, 0.340, -0.264)


@pytest.mark.parametrize(
    ("lengths", "expected"),
    [
        ([168, 254, 321, 367, 398, 420, 437], (477.55, 0.3398, -0.2666)),
        ([164, 250, 312, 352, 377, 394, 408], (431.79, 0.3991, -0.1919)),
    ],
    ids=["female", "male"],
)
def test_oneida_mean_lengths(lengths, expected):
    means = pd.DataFrame({"age": range(1, 8), "length": lengths})
    forms = jg.fit(jg.Model("length ~ von_bertalanffy_L1Gp(age)"), means).forms().estimate
    assert (round(forms["Linf"], 2), round(forms["K"], 4), round(forms["t0"], 4)) == expected


def test_oneida_females_weigh_most_at_4_17_years():
    growth = with_values(GROWTH, Linf=477.7, K=0.340, t0=-0.264)
    assert round(analysis.age_of_maximum_biomass(growth, 3, mortality=0.29).estimate.item(), 2) == 4.17


def age_at(length, g):
    return g["t0"] - np.log(1 - length / g["Linf"]) / g["K"]


@pytest.mark.parametrize(
    ("found", "equation"),
    [
        (lambda g, c, m: analysis.age_at_length(g, 300), lambda g, c, m: age_at(300, g)),
        (lambda g, c, m: analysis.age_at_maturity(m, g), lambda g, c, m: age_at(m["L50"], g)),
        (lambda g, c, m: analysis.weight_at_maturity(m, c), lambda g, c, m: c["a"] * m["L50"] ** c["b"]),
        (
            lambda g, c, m: analysis.length_at_maturity(m, 0.95),
            lambda g, c, m: m["L50"] + special.logit(0.95) / m["slope"],
        ),
        (
            lambda g, c, m: analysis.age_of_maximum_biomass(g, c, mortality=0.4),
            lambda g, c, m: g["t0"] + np.log(1 + c["b"] * g["K"] / 0.4) / g["K"],
        ),
        (
            lambda g, c, m: analysis.fulton_condition(c, pd.DataFrame({"length": [300]}), length_unit="mm"),
            lambda g, c, m: 1e5 * c["a"] * 300 ** (c["b"] - 3),
        ),
        (
            lambda g, c, m: analysis.relative_condition(c, pd.DataFrame({"length": [300], "weight": 280})),
            lambda g, c, m: 280 / (c["a"] * 300 ** c["b"]),
        ),
    ],
    ids=["age", "A50", "W50", "L95", "biomass", "Fulton", "relative"],
)
def test_estimates_and_errors_match_closed_forms(fits, found, equation):
    values, variance = [fit.params.estimate for fit in fits], 0
    for i, fit in enumerate(fits):
        # A complex step gives each derivative exactly.
        steps = 1e-20j * np.eye(len(fit.params))
        gradient = (
            np.imag([equation(*values[:i], values[i] + step, *values[i + 1 :]) for step in steps]) * 1e20
        )
        variance += gradient @ fit.covariance.to_numpy() @ gradient
    np.testing.assert_allclose(found(*fits).iloc[0, :2], [equation(*values), np.sqrt(variance)], rtol=1e-5)


def test_ages_for_each_row_of_a_table():
    fit = jg.fit(jg.Model(GROWTH, "Linf ~ sex"), FISH)
    Linf, male, K, t0, _ = fit.params.estimate
    ages = analysis.age_at_length(fit, 300, at=pd.DataFrame({"sex": ["M", None, "F"]})).estimate
    np.testing.assert_allclose(length_at_age(ages, Linf * np.exp([male, 0, 0]), K, t0), [300, np.nan, 300])
    with pytest.raises(jg.ModelError, match="depends on sex"):
        analysis.age_at_length(fit, 300)


def test_a_curve_whose_parameters_change_with_age_has_no_other_form():
    fit = jg.fit(jg.Model(GROWTH, "Linf ~ age", fixed={"K": 0.3}), FISH)
    assert "Other forms" not in fit.summary()
    with pytest.raises(jg.ModelError, match="change with its own input"):
        analysis.age_at_length(fit, 300, at=FISH)


def test_a_length_that_is_never_reached(fits):
    with pytest.warns(jg.FitWarning, match="never reaches"):
        assert list(analysis.age_at_length(fits[0], [300, 3000]).estimate.isna()) == [False, True]


def test_each_fishs_own_fulton_index(fits):
    found = analysis.fulton_condition(fits[1], length_unit="mm")
    np.testing.assert_allclose(found.observed, 1e5 * FISH.weight / FISH.length**3)
    with pytest.warns(jg.FitWarning, match="Check that length is in cm"):
        analysis.fulton_condition(fits[1], length_unit="cm")


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda g, c, m: analysis.age_at_maturity(g, m), "not one of von_bertalanffy"),
        (lambda g, c, m: analysis.age_at_maturity(m), "needs a growth fit"),
        (lambda g, c, m: analysis.length_at_maturity(m, 95), "between 0 and 1"),
        (lambda g, c, m: analysis.age_of_maximum_biomass(g, mortality=-1), "above 0"),
        (lambda g, c, m: analysis.fulton_condition(c, length_unit="feet"), "the choices are"),
    ],
)
def test_the_wrong_argument_is_named(fits, call, text):
    with pytest.raises(jg.ModelError, match=text):
        call(*fits)
