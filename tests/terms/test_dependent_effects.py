"""Random slopes, correlations, AR1 series and pinned levels, against glmmTMB and direct calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import PEERS, SIMULATED, laplace_by_differences, length_at_age, row_log_density

import jaxgrowth as jg

WEIGHT = "weight ~ allometric(length)"
MODELS = {
    "slopes": jg.Model(WEIGHT, "a ~ temp + (1 + temp|site)"),
    "independent": jg.Model(WEIGHT, "a ~ temp + (1 + temp||site)"),
    "across": jg.Model(WEIGHT, "a ~ temp + (1 + temp|s|site)", "b ~ (1|s|site)"),
    "ar1": jg.Model(WEIGHT, "a ~ ar1(year)"),
    "ar1_by_site": jg.Model(WEIGHT, "a ~ ar1(year|site)"),
    "pinned": jg.Model(WEIGHT, "a ~ (1|year)", pinned={"year": [2000, 2001, 2002]}),
}


def agrees_with_glmmtmb(fit, peer, terms=slice(None)):
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(peer["loglik"], abs=1e-3)
    estimate = fit.params.estimate
    np.testing.assert_allclose(estimate.filter(like="sd(").iloc[terms], peer["sd"], rtol=5e-3)
    if len(correlations := estimate.filter(regex="^(cor|rho)")):
        np.testing.assert_allclose(correlations, peer["correlation"], atol=5e-3)
    # glmmTMB's errors for the log of the fitted value also allow for every parameter and effect.
    fitted = fit.predict().head()
    np.testing.assert_allclose(np.log(fitted.estimate), peer["fitted"], atol=1e-4)
    np.testing.assert_allclose(fitted.se / fitted.estimate, peer["fitted_se"], rtol=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_simulated_weights_agree_with_glmmtmb(name):
    fit, peer = jg.fit(MODELS[name], SIMULATED), PEERS[name]
    agrees_with_glmmtmb(fit, peer)
    if name == "pinned":
        years = fit.random_effects.level.astype(int)
        np.testing.assert_allclose(
            fit.random_effects.estimate, np.array(peer["effects"])[years - 2000], atol=1e-4
        )
        assert (fit.random_effects[["estimate", "sd"]][years < 2003] == 0).all(axis=None)
    elif "effects" in peer:
        np.testing.assert_allclose(fit.random_effects.estimate, peer["effects"], atol=2e-4)


def test_an_ar1_ogive_agrees_with_glmmtmb():
    fit = jg.fit(jg.Model("mature ~ maturity_at_length(length)", "L50 ~ ar1(year)"), SIMULATED)
    estimate, peer = fit.params.estimate, PEERS["maturity"]
    assert fit.loglik == pytest.approx(peer["loglik"], abs=1e-3)
    assert estimate["rho(L50|year)"] == pytest.approx(peer["correlation"][0], abs=5e-3)
    np.testing.assert_allclose(-estimate["slope"] * fit.random_effects.estimate, peer["effects"], atol=5e-3)


def test_pollock_agree_with_glmmtmb_across_the_missing_year(shared):
    pollock = jg.read_table(shared / "data/pollock_ebs.csv")
    fit = jg.fit(jg.Model("weight_g ~ allometric(length_mm)", "a ~ ar1(year) + (1|area_id)"), pollock)
    agrees_with_glmmtmb(fit, PEERS["pollock_ar1"], slice(1))
    assert 2020 not in pollock.year.to_numpy()
    assert "2020" in list(fit.random_effects.level)
    slopes = jg.Model("weight_g ~ allometric(length_mm / 450)", "a ~ (1|y|year)", "b ~ (1|y|year)")
    agrees_with_glmmtmb(jg.fit(slopes, pollock), PEERS["pollock_slopes"])


@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.95, 1.0])
def test_a_gap_in_a_series_counts_as_so_many_steps(rho):
    model = jg.Model(WEIGHT, "a ~ ar1(year)", fixed={"rho(a|year)": rho, "sd(a|year)": 0.05})
    fit = jg.fit(model, SIMULATED)
    a, b, sigma = fit.params.estimate.iloc[:3]
    year, y = SIMULATED.year.to_numpy(), np.log(SIMULATED.weight)
    covariance = 0.05**2 * rho ** np.abs(year[:, None] - year) + sigma**2 * np.eye(len(y))
    exact = stats.multivariate_normal.logpdf(y, np.log(a * SIMULATED.length**b), covariance) - y.sum()
    assert fit.loglik == pytest.approx(exact, abs=1e-6)


def lakes(correlation, seed=0):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, 8))
    second = correlation * first + np.sqrt(1 - correlation**2) * second
    lake, age = rng.integers(8, size=500), rng.integers(1, 13, size=500)
    mean = length_at_age(age, 500 * np.exp(0.1 * first[lake]), 0.3 * np.exp(0.2 * second[lake]))
    return pd.DataFrame({"lake": lake, "age": age, "length": mean + rng.normal(0, 15, 500)})


LAKES = jg.Model("length ~ von_bertalanffy(age)", "Linf ~ (1|g|lake)", "K ~ (1|g|lake)")


def test_linf_correlated_with_k_matches_a_direct_laplace_approximation(float64):
    fish = lakes(-0.6)
    fit = jg.fit(LAKES, fish)
    Linf, K, t0, sigma, sd_Linf, sd_K, correlation = fit.params.estimate
    assert fit.params.index[-1] == "cor(Linf,K|lake)"

    def effects(z):
        return sd_Linf * z[:8], sd_K * (correlation * z[:8] + np.sqrt(1 - correlation**2) * z[8:])

    def log_likelihood(z):
        u, v = (np.exp(effect[fish.lake]) for effect in effects(z))
        return row_log_density(
            "normal", fish.length, length_at_age(fish.age, Linf * u, K * v, t0), sigma
        ).sum()

    expected, mode, _ = laplace_by_differences(log_likelihood, np.ones(16))
    assert fit.loglik == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(fit.random_effects.estimate, np.concatenate(effects(mode)), atol=1e-5)

    problem = LAKES.bind(fish)
    vector = [*np.log([Linf, K]), t0, *np.log([sigma, sd_Linf, sd_K]), np.arctanh(correlation)]
    assert problem.log_likelihood(np.array(vector)) == pytest.approx(fit.loglik, abs=1e-6)
    assert problem.constrain(np.array(vector)) == pytest.approx(fit.params.estimate.to_dict())


def test_a_perfect_correlation_is_a_boundary():
    with pytest.warns(jg.FitWarning, match=r"cor\(Linf,K\|lake\) is at the limit"):
        fit = jg.fit(LAKES, lakes(-1))
    assert (fit.status, fit.params.estimate.iloc[-1]) == ("boundary", -1)
    assert np.isfinite(fit.params).all(axis=None)


@pytest.mark.parametrize(
    ("formula", "options", "text"),
    [
        ("a ~ ar1(site)", {}, "runs over years"),
        ("a ~ ar1(temp)", {}, "whole numbers"),
        ("a ~ (1|s|site)", {}, "on only one term"),
        ("a ~ (1|site) + (temp|site)", {}, "appears twice"),
        ("a ~ (1|year)", {"pinned": {"yaer": [2000]}}, "Did you mean 'year'"),
        ("a ~ (1|year)", {"pinned": {"year": [1066]}}, "None of the pinned levels"),
        ("a ~ (1|year)", {"pinned": {"year": range(2000, 2020)}}, "Every level"),
        ("a ~ ar1(year)", {"fixed": {"rho(a|year)": 2}}, "between -1 and 1"),
    ],
)
def test_a_term_that_makes_no_sense_is_refused(formula, options, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        jg.fit(jg.Model(WEIGHT, formula, **options), SIMULATED)


def test_a_correlation_that_two_perfect_ones_imply_has_no_narrow_interval():
    rng = np.random.default_rng(2)
    site, (x, z) = np.arange(300) % 20, rng.normal(size=(2, 300))
    length, effect = rng.uniform(20, 60, 300), rng.normal(0, 0.1, 20)[site]
    weight = 0.01 * length**3 * np.exp(effect * (1 + 0.4 * x) + rng.normal(0, 0.1, 300))
    fish = pd.DataFrame({"site": site, "x": x, "z": z, "length": length, "weight": weight})
    with pytest.warns(jg.FitWarning, match="are at the limit"):
        fit = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ (1 + x + z|site)"), fish)
    implied = fit.params.loc["cor(a[x],a[z]|site)"]
    assert abs(implied.estimate) == pytest.approx(1)
    # Nothing was simulated for z, so the data can rule out no correlation with it.
    assert (implied.lower, implied.upper) == (-1, 1)
