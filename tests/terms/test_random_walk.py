"""The random walk, against the multivariate normal distribution that it gives a linear model."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import jaxgrowth as jg
from jaxgrowth.studies.truth import truth_for

WEIGHT = "weight ~ allometric(length)"
RNG = np.random.default_rng(0)
FISH = pd.DataFrame(
    {
        "year": RNG.choice([2000, 2001, 2002, 2004, 2005, 2006, 2007], 160),
        "area": RNG.choice(["north", "south"], 160),
        "length": RNG.lognormal(0, 0.3, 160),
    }
).query("area == 'north' or year > 2001")
FISH["weight"] = 2 * FISH.length**3 * RNG.lognormal(0.1 * np.cos(FISH.year / 1.5), 0.1)
VALUES = {"a": 2.0, "b": 3.0, "sigma": 0.1}


def walk(n):
    """The covariance of n effects with unit steps that sum to zero is their precision's pseudo-inverse."""
    differences = np.diff(np.eye(n), axis=0)
    return np.linalg.pinv(differences.T @ differences)


@pytest.mark.parametrize("by_area", [False, True])
def test_the_likelihood_and_the_effects_are_exact(by_area):
    term, grouping = ("rw1(year|area)", "area:year") if by_area else ("rw1(year)", "year")
    fit = jg.fit(jg.Model(WEIGHT, f"a ~ {term}", fixed=VALUES | {f"sd(a|{grouping})": 0.07}), FISH)
    prior = 0.07**2 * (linalg.block_diag(walk(8), walk(6)) if by_area else walk(8))
    Z = np.eye(len(prior))[FISH.year - 2000 + (6 * (FISH.area == "south") if by_area else 0)]
    errors, covariance = np.log(FISH.weight / (2 * FISH.length**3)), Z @ prior @ Z.T + 0.01 * np.eye(len(Z))
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal.logpdf(errors, cov=covariance) - np.log(FISH.weight).sum(), abs=1e-8
    )
    gain = prior @ Z.T @ np.linalg.inv(covariance)
    np.testing.assert_allclose(fit.random_effects.estimate, gain @ errors, atol=1e-10)
    np.testing.assert_allclose(fit.random_effects.sd**2, np.diag(prior - gain @ Z @ prior), rtol=1e-8)


@pytest.fixture(scope="module")
def fit():
    return jg.fit(jg.Model(WEIGHT, "a ~ rw1(year)"), FISH)


def test_beyond_its_ends_the_walk_goes_on_from_the_nearest_effect(fit):
    found = fit.predict(pd.DataFrame({"length": 1.0, "year": [2007, 2008, 2011, 2000, 1998]}))
    variances, step = (found.se / found.estimate).to_numpy() ** 2, fit.params.estimate["sd(a|year)"] ** 2
    np.testing.assert_allclose(found.estimate, found.estimate[[0, 0, 0, 3, 3]])
    np.testing.assert_allclose(
        variances - variances[[0, 0, 0, 3, 3]], step * np.array([0, 1, 4, 0, 2]), atol=1e-9
    )


def test_a_year_picked_at_random_has_the_mean_variance_of_the_effects(fit):
    one, known = pd.DataFrame({"length": [1.0]}), fit.params.estimate
    curve, fish = (fit.predict(one, interval=kind).iloc[0] for kind in ("confidence", "prediction"))
    expected = known["sigma"] ** 2 + known["sd(a|year)"] ** 2 * np.diag(walk(8)).mean()
    assert (fish.se**2 - curve.se**2) / curve.estimate**2 == pytest.approx(expected, rel=1e-6)


def test_simulated_future_years_are_steps_from_the_last_fitted_one(fit):
    design = jg.studies.Design(rows=pd.DataFrame({"length": 1.0, "year": [2009, 2012]}))
    fish = jg.simulate(fit, design, params={"sigma": 1e-9}, effects="conditional", replicates=2000)
    logs = np.log(fish.weight / fit.params.estimate["a"]).to_numpy().reshape(-1, 2)
    steps = (logs - fit.random_effects.estimate.iloc[-1]) / fit.params.estimate["sd(a|year)"]
    np.testing.assert_allclose(steps.mean(axis=0), 0, atol=0.2)
    np.testing.assert_allclose(np.cov(steps.T), [[2, 2], [2, 5]], rtol=0.15)


@pytest.mark.parametrize("year", [2002.5, "abc"])
def test_a_new_year_must_be_whole(fit, year):
    with pytest.raises(jg.DataError, match=f"whole numbers, but one is {year}"):
        fit.predict(pd.DataFrame({"length": [1.0], "year": [year]}))


def test_its_sd_is_not_that_of_other_terms_with_the_same_name(fit):
    series, free = (jg.fit(jg.Model(WEIGHT, f"a ~ {term}"), FISH) for term in ("ar1(year)", "(1|year)"))
    table = jg.compare({"walk": fit, "series": series})
    assert table.p_value.isna().all()
    assert jg.compare({"free": free, "series": series}).p_value.notna().sum() == 1
    scenario = jg.studies.Scenario(fit, jg.studies.Design(rows=FISH[["length", "year"]]))
    assert "sd(a|year)" in truth_for(scenario, fit.model)
    assert "sd(a|year)" not in truth_for(scenario, free.model)


def test_real_pollock_match_dense_algebra(shared):
    (case,) = (
        c for c in json.loads((shared / "reference/models.json").read_text()) if c["name"] == "pollock_rw1"
    )
    found = jg.fit(
        jg.Model(*case["formulas"], **case["options"]), jg.read_table(shared / "data" / case["file"])
    )
    assert (found.status, found.n) == ("converged", case["n"])
    assert found.loglik == pytest.approx(case["loglik"], abs=2e-3)
