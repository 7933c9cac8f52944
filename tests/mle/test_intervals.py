"""Profile-likelihood intervals, and the errors of least squares."""

import numpy as np
import pytest
from scipy import optimize, stats
from surveys import survey

import jaxgrowth as jg

FISH = survey(n=40)
CUT = stats.chi2.ppf(0.95, 1)


def test_a_regressions_profiles_have_closed_forms(compiles):
    fit, n = jg.fit(jg.Model("weight ~ allometric(length)"), FISH), len(FISH)
    compiles()
    found = fit.profile()
    assert compiles() == 0
    line = stats.linregress(np.log(FISH.length), np.log(FISH.weight))
    reach = line.stderr * np.sqrt((n - 2) * np.expm1(CUT / n))
    np.testing.assert_allclose(
        found.loc["b", ["lower", "upper"]], line.slope + np.array([-reach, reach]), 1e-5
    )
    ratio = fit.params.estimate["sigma"] / found.loc["sigma", ["lower", "upper"]]
    np.testing.assert_allclose(n * (ratio**2 - 1 - 2 * np.log(ratio)), CUT, atol=1e-3)

    table = fit.least_squares().params.loc["b"]
    assert table.se == pytest.approx(line.stderr)
    assert table.upper - table.estimate == pytest.approx(stats.t.ppf(0.975, n - 2) * line.stderr)
    assert np.log(table.p_value) == pytest.approx(np.log(line.pvalue), rel=1e-4)


def test_an_sds_profile_against_the_multivariate_normal():
    fit = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ (1|site)"), FISH)
    y, same = np.log(FISH.weight), FISH.site.to_numpy()[:, None] == FISH.site.to_numpy()

    def negative(p, sd):
        covariance = sd**2 * same + np.exp(2 * p[2]) * np.eye(len(y))
        return y.sum() - stats.multivariate_normal.logpdf(y, p[0] + p[1] * np.log(FISH.length), covariance)

    for sd in fit.profile("sd(a|site)", confidence=0.8).iloc[0][["lower", "upper"]]:
        best = optimize.minimize(negative, [-11.5, 3, -2], (sd,))
        assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.8, 1), abs=2e-3)
    with pytest.raises(jg.ModelError, match="no random effects"):
        fit.least_squares()
    with pytest.raises(jg.ModelError, match=r"Did you mean 'sd\(a\|site\)'"):
        fit.profile("sd(a|sit)")


@pytest.fixture(scope="module")
def suckers(shared):
    return jg.read_table(shared / "data/spotted_sucker.csv")


def test_spotted_suckers_have_the_errors_that_sas_prints(suckers):
    """Isely and Grabowski's Box 5.4. SAS stopped slightly short of the optimum, whence the tolerances."""
    found = jg.fit(jg.Model("tl ~ von_bertalanffy(age)"), suckers).least_squares()
    assert (found.df, round(found.sum_of_squares, 2)) == (92, 30162.26)
    np.testing.assert_allclose(found.params.loc["Linf"].iloc[:4], [516.3, 48.8409, 419.3, 613.3], rtol=1e-3)
    np.testing.assert_allclose(found.correlation["Linf"].iloc[1:], [-0.9872305, -0.9616729], atol=1e-4)


def test_spotted_suckers_set_no_upper_limit_on_linf(suckers):
    fit = jg.fit(jg.Model("tl ~ von_bertalanffy(age)"), suckers)
    lower, upper = fit.profile("Linf").iloc[0][["lower", "upper"]]

    def deviance(errors):
        return len(errors) * np.log(errors @ errors / 30162.26)

    held = optimize.least_squares(
        lambda p: suckers.tl - lower * (1 - np.exp(-p[0] * (suckers.age - p[1]))), [0.3, -2]
    )
    assert deviance(held.fun) == pytest.approx(CUT, abs=2e-3)
    # As Linf grows the curve becomes a straight line, which is still inside the interval.
    assert deviance(suckers.tl - np.polyval(np.polyfit(suckers.age, suckers.tl, 1), suckers.age)) < CUT
    assert upper == np.inf
    assert 0 < fit.forms().lower["p"] < fit.forms().upper["p"] < 1


def test_a_few_suckers_set_no_upper_limit_on_k(suckers):
    """As K grows, the curve becomes one length for the youngest fish and another for the rest."""
    fish = suckers.iloc[::12]
    fit = jg.fit(jg.Model("tl ~ von_bertalanffy(age)"), fish)
    step = fish.tl - fish.tl.groupby(fish.age == fish.age.min()).transform("mean")
    deviance = len(fish) * np.log(np.mean(step**2) / fit.params.estimate["sigma"] ** 2)
    assert deviance < CUT
    assert fit.profile("K").upper.item() == np.inf
