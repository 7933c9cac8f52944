"""Automatic starts reach the optimum that an exhaustive search finds."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from surveys import best_growth_loglik, length_at_age, row_log_density, survey

import jaxgrowth as jg

AWKWARD = {
    "no young fish": {"ages": (6, 22), "K": 0.15, "t0": -0.5},
    "t0 near -9": {"ages": (1, 20), "K": 0.1, "t0": -9},
    "ages in days": {"ages": (1, 9), "K": 0.4, "t0": -0.2, "days": 365},
    "lengths in metres": {"ages": (1, 12), "K": 0.3, "t0": -1, "Linf": 0.5},
    "age zero, t0 just below": {"ages": (0, 8), "K": 0.4, "t0": -0.01},
    "t0 above zero": {"ages": (3, 14), "K": 0.3, "t0": 2.5},
    "long lived, early growth": {"ages": (1, 80), "K": 0.2, "t0": -0.5},
}


@pytest.mark.parametrize("family", ["normal", "lognormal", "normal_cv"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_growth_samples(name, family):
    case = AWKWARD[name]
    for seed in range(3):
        rng = np.random.default_rng(seed)
        age = np.append(rng.integers(case["ages"][0], case["ages"][1] + 1, 28), case["ages"]) * 1.0
        length = length_at_age(age, case.get("Linf", 500), case["K"], case["t0"]) * rng.lognormal(0, 0.03, 30)
        age *= case.get("days", 1)
        fit = jg.fit(
            jg.Model("length ~ von_bertalanffy(age)", family=family),
            pd.DataFrame({"age": age, "length": length}),
        )
        assert fit.status == "converged"
        assert fit.loglik > best_growth_loglik(family, age, length) - 1e-6


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
@pytest.mark.parametrize("seed", range(30))
def test_random_small_samples_reach_the_optimum_or_are_unidentified(seed):
    rng = np.random.default_rng(seed)
    n, family = rng.choice([10, 25, 100]), ["normal", "lognormal", "normal_cv"][seed % 3]
    age = rng.choice([0, 2, 5]) + rng.integers(0, rng.choice([5, 12, 30]), n) * 1.0
    length = length_at_age(age, 500, rng.uniform(0.05, 0.4), rng.choice([-9, -2, -0.1])) * rng.lognormal(
        0, 0.08, n
    )
    fit = jg.fit(
        jg.Model("length ~ von_bertalanffy(age)", family=family), pd.DataFrame({"age": age, "length": length})
    )
    assert fit.status in ("converged", "unidentified")
    assert fit.loglik > best_growth_loglik(family, age, length) - 1e-4


@pytest.mark.parametrize(("unit", "A50"), [(1, 3), (365, 3), (1, 0.5), (1, 10)])
def test_ogives_near_the_edge_of_the_data_and_in_any_unit(unit, A50):
    rng = np.random.default_rng(0)
    age = rng.integers(0, 11, 150)
    mature = (rng.logistic(size=150) < 1.2 * (age - A50)) * 1
    fit = jg.fit(
        jg.Model("mature ~ maturity_at_age(age)"), pd.DataFrame({"age": age * unit, "mature": mature})
    )
    best = optimize.minimize(
        lambda p: -row_log_density("bernoulli", mature, special.expit(p[1] * (age - p[0])), None).sum(),
        [A50, 1.2],
    )
    assert fit.status == "converged"
    np.testing.assert_allclose(fit.params.estimate, best.x * [unit, 1 / unit], 1e-4)


def test_pooled_data_that_hide_the_curve_still_lead_to_it():
    """Each stock matures with length, but the large-bodied one so late that pooled maturity falls."""
    rng = np.random.default_rng(0)
    late = np.arange(800) % 2
    length = rng.uniform(20, 40, 800) + 40 * late
    fish = pd.DataFrame(
        {"length": length, "late": late, "mature": rng.logistic(size=800) < 0.4 * (length - 24 - 53 * late)}
    )
    assert np.corrcoef(fish.length, fish.mature)[0, 1] < 0
    fit = jg.fit(jg.Model("mature ~ maturity_at_length(length)", "L50 ~ C(late)"), fish)
    assert fit.status == "converged"
    np.testing.assert_array_less(np.abs(fit.params.estimate - [24, 53, 0.4]), 3 * fit.params.se)


def fit_from(start):
    fish = survey()
    fit = jg.fit(jg.Model("length ~ von_bertalanffy(age)", family="lognormal", start=start), fish)
    assert fit.status == "converged"
    return fit.loglik - best_growth_loglik("lognormal", fish.age.values, fish.length.values)


@pytest.mark.parametrize("start", [{"t0": 5}, {"K": 1000, "t0": -50}], ids=["negative curve", "flat curve"])
def test_a_hopeless_start_is_replaced_and_reported(start):
    with pytest.warns(jg.FitWarning, match="automatic starting values were used"):
        assert fit_from(start) == pytest.approx(0, abs=1e-6)


def test_a_poor_start_is_used():
    assert fit_from({"Linf": 1, "K": 40, "t0": 0.99}) == pytest.approx(0, abs=1e-6)


def test_steps_that_make_the_curve_negative_are_recovered_from():
    """The optimum is at t0 = -0.001 with fish of age zero, so any step of ordinary size overshoots."""
    rng = np.random.default_rng(0)
    age = np.arange(120) % 8 * 1.0
    fish = pd.DataFrame({"age": age, "length": length_at_age(age, t0=-0.001) * rng.lognormal(0, 0.05, 120)})
    model = jg.Model(
        "length ~ von_bertalanffy(age)", family="lognormal", start={"Linf": 400, "K": 0.3, "t0": -0.4}
    )
    fit = jg.fit(model, fish)
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(best_growth_loglik("lognormal", age, fish.length.values), abs=1e-6)
