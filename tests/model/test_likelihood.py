"""The collapsed, padded likelihood against fish-by-fish calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from surveys import laplace_by_differences, length_at_age, row_log_density, survey

import jaxgrowth as jg
from jaxgrowth.mle.optimum import laplace_errors, optimise
from jaxgrowth.model.prepared import prepare
from jaxgrowth.model.starts import starts

pytestmark = pytest.mark.usefixtures("float64")
FISH = survey()
SITE, YEAR = pd.factorize(FISH.site, sort=True)[0], pd.factorize(FISH.year, sort=True)[0]
MALE, AGE, LENGTH = (FISH.sex == "M").to_numpy(), FISH.age.to_numpy(), FISH.length.to_numpy()


def check(formulas, family, values, row_densities):
    """With every parameter fixed, a fit is the likelihood at those values. Site effects come first."""
    fit = jg.fit(jg.Model(*formulas, family=family, fixed=values), FISH)
    sds = np.repeat([value for name, value in values.items() if name.startswith("sd(")], [6, 5])
    loglik, modes, mode_sds = laplace_by_differences(lambda u: row_densities(u[SITE], u[6 + YEAR]).sum(), sds)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    assert fit.random_effects.level.tolist() == [*"abcdef", "2000", "2001", "2002", "2003", "2004"]
    np.testing.assert_allclose(fit.random_effects.estimate, modes, atol=1e-5 * sds.max())
    np.testing.assert_allclose(fit.random_effects.sd, mode_sds, 1e-4)


@pytest.mark.parametrize(
    ("family", "spread", "size"),
    [("normal", "sigma", 30), ("lognormal", "sigma", 0.08), ("normal_cv", "cv", 0.08)],
)
def test_growth_with_effects_on_the_curve_and_the_spread(family, spread, size):
    def row_densities(site, year):
        curve = length_at_age(AGE, 500 * np.exp(-0.1 * MALE), 0.3 * np.exp(site))
        return row_log_density(family, LENGTH, curve, size * np.exp(0.01 * FISH.temp.to_numpy() + year))

    check(
        ["length ~ von_bertalanffy(age)", "Linf ~ sex", "K ~ (1|site)", f"{spread} ~ temp + (1|year)"],
        family,
        {"Linf": 500, "Linf[sex=M]": -0.1, "K": 0.3, "t0": -0.5, spread: size, f"{spread}[temp]": 0.01}
        | {"sd(K|site)": 0.2, f"sd({spread}|year)": 0.3},
        row_densities,
    )


@pytest.mark.parametrize(("family", "spread"), [("lognormal", "sigma"), ("normal_cv", "cv")])
def test_condition_with_effects_on_both_parameters(family, spread):
    def row_densities(site, year):
        curve = 1e-5 * np.exp(site) * LENGTH ** (3 + 0.01 * MALE + year)
        return row_log_density(family, FISH.weight.to_numpy(), curve, 0.1)

    check(
        ["weight ~ allometric(length)", "a ~ (1|site)", "b ~ sex + (1|year)"],
        family,
        {"a": 1e-5, "b": 3, "b[sex=M]": 0.01, spread: 0.1, "sd(a|site)": 0.1, "sd(b|year)": 0.02},
        row_densities,
    )


def test_maturity_with_crossed_effects():
    def row_densities(site, year):
        return row_log_density(
            "bernoulli", FISH.mature.to_numpy(), special.expit(0.03 * (LENGTH - 330 - site - year)), None
        )

    check(
        ["mature ~ maturity_at_length(length)", "L50 ~ (1|site) + (1|year)"],
        "bernoulli",
        {"L50": 330, "slope": 0.03, "sd(L50|site)": 30, "sd(L50|year)": 20},
        row_densities,
    )


def test_a_linear_mixed_model_has_its_exact_likelihood_and_optimum():
    fish = FISH[:200]
    fit = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ (1|site) + (1|site:year)"), fish)
    same_site, same_year = (codes[:200, None] == codes[:200] for codes in (SITE, YEAR))

    def exact(log_a, b, sigma, site_sd, nested_sd):
        covariance = sigma**2 * np.eye(200) + site_sd**2 * same_site + nested_sd**2 * (same_site & same_year)
        residual = np.log(fish.weight) - log_a - b * np.log(fish.length)
        return stats.multivariate_normal.logpdf(residual, cov=covariance) - np.log(fish.weight).sum()

    ours = np.array([np.log(fit.params.estimate["a"]), *fit.params.estimate[1:]])
    assert fit.loglik == pytest.approx(exact(*ours), abs=1e-8)
    better = optimize.minimize(
        lambda x: -exact(*(ours + 0.01 * x)), np.zeros(5), method="BFGS", options={"maxiter": 3}
    )
    assert -better.fun < fit.loglik + 1e-7


def test_the_estimated_laplace_error_equals_that_found_by_quadrature():
    values = {"L50": 330, "slope": 0.1, "sd(L50|haul)": 60}
    fish = FISH[:60].assign(haul=np.arange(60) // 2)
    model = jg.Model("mature ~ maturity_at_length(length)", "L50 ~ (1|haul)", fixed=values)
    prepared = prepare(model._spec, fish, None)
    optimum = optimise(prepared, next(starts(prepared)))

    effect = np.linspace(-600, 600, 4001)[:, None]
    rows = special.log_expit((2 * fish.mature.values - 1) * 0.1 * (fish.length.values - 330 - effect))
    hauls = np.exp(rows.reshape(-1, 30, 2).sum(axis=2)) * stats.norm.pdf(effect, 0, 60)
    error = optimum.loglik - np.log(np.trapezoid(hauls, effect, axis=0)).sum()
    assert abs(error) > 0.1
    assert laplace_errors(prepared, optimum).sum() == pytest.approx(error, abs=0.01)


def test_rows_really_do_collapse():
    many = pd.concat([FISH] * 20)
    growth = prepare(jg.Model("length ~ von_bertalanffy(age)", "K ~ (1|site)")._spec, many, None)
    condition = prepare(jg.Model("weight ~ allometric(length)", "a ~ (1|site)")._spec, many, None)
    assert len(growth.cells.group) == len(FISH[["age", "site"]].drop_duplicates())
    assert len(condition.cells.group) == 2 * 6


def test_curves_match_the_checked_lake_erie_values():
    assert jg.curves.von_bertalanffy(2.02, 61.514, 0.370, -0.964) == pytest.approx(41.1, abs=0.05)
    assert jg.curves.allometric(41.1, np.exp(-5.747), 3.295) == pytest.approx(663, abs=0.5)
    assert jg.curves.maturity_at_length(41.1 + np.log(19) / 0.211, 41.1, 0.211) == pytest.approx(0.95)
    np.testing.assert_allclose(jg.curves.maturity_at_age(np.array([2, 3]), 3, np.log(3)), [0.25, 0.5])
