"""Real surveys, against TMB's fits and published values."""

import json

import numpy as np
import pytest

import jaxgrowth as jg

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize(
    "name",
    [
        "pollock_growth",
        "pollock_growth_crossed",
        "pollock_growth_additive_k",
        "pollock_growth_two_parameters",
        "pollock_condition",
        "pollock_condition_hauls",
        "hake_maturity",
        "perch_individuals",
    ],
)
def test_matches_tmb(shared, name):
    (case,) = (c for c in json.loads((shared / "reference/laplace.json").read_text()) if c["name"] == name)
    model = jg.Model(*case["formulas"], family=case["family"], links=case["links"])
    fit = jg.fit(model, jg.read_table(shared / "data" / case["file"]))

    assert (fit.status, fit.n, fit.n_dropped) == ("converged", case["n"], case["n_dropped"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert fit.aic == pytest.approx(2 * len(case["params"]) - 2 * case["loglik"], abs=2e-3)
    assert list(fit.params.index) == list(case["params"])
    for parameter, expected in case["params"].items():
        assert fit.params.estimate[parameter] == pytest.approx(
            expected["estimate"], abs=0.02 * expected["se"]
        )
        assert fit.params.se[parameter] == pytest.approx(expected["se"], rel=0.01)


def test_spotted_sucker_gives_the_values_of_isely_and_grabowski(shared):
    fit = jg.fit(jg.Model("tl ~ von_bertalanffy(age)"), jg.read_table(shared / "data/spotted_sucker.csv"))
    Linf, K, t0, sigma = fit.params.estimate
    assert fit.status == "converged"
    assert (round(Linf, 2), round(K, 5), round(t0, 4)) == (516.25, 0.18995, -4.5435)
    assert fit.n * sigma**2 == pytest.approx(30162.26, abs=0.005)
    assert fit.loglik == pytest.approx(-95 / 2 * (np.log(2 * np.pi * 30162.26 / 95) + 1), abs=1e-4)
    assert "K is poorly determined" in fit.warnings[0]
