"""Simulated fish have the distributions that were asked for."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from surveys import length_at_age, survey

import jaxgrowth as jg
from jaxgrowth.studies import Design, Scenario

GROWTH = "length ~ von_bertalanffy(age)"
MODEL, TRUTH = jg.Model(GROWTH), {"Linf": 500, "K": 0.3, "t0": -0.5, "sigma": 25}
CURVE = {name: TRUTH[name] for name in ("Linf", "K", "t0")}
AT_3 = length_at_age(3)


def simulate(model=MODEL, params=TRUTH, **design):
    return jg.simulate(model, Design(**{"n": 20_000, "ages": [3]} | design), params=params)


@pytest.mark.parametrize(
    ("options", "spread", "expected"),
    [
        ({}, {"sigma": 25}, stats.norm(AT_3, 25)),
        ({}, {"sigma": 250}, stats.truncnorm(-AT_3 / 250, np.inf, AT_3, 250)),
        ({"family": "lognormal"}, {"sigma": 0.2}, stats.lognorm(0.2, scale=AT_3)),
        ({"family": "normal_cv"}, {"cv": 0.1}, stats.norm(AT_3, 0.1 * AT_3)),
        ({"family": "student_t"}, {"sigma": 10, "df": 4}, stats.t(4, AT_3, 10)),
        ({"truncation": {"below": AT_3}}, {"sigma": 25}, stats.halfnorm(AT_3, 25)),
    ],
)
def test_each_family(options, spread, expected):
    assert (
        stats.kstest(simulate(jg.Model(GROWTH, **options), CURVE | spread).length, expected.cdf).pvalue
        > 0.001
    )


def test_maturity_is_selected_by_its_input():
    model, design = (
        jg.Model("mature ~ maturity_at_length(length)"),
        {"rows": {"length": [10, 28, 33]}, "min_size": 20},
    )
    shares = simulate(model, {"L50": 30, "slope": 0.4}, ages=None, **design).groupby("length").mature.mean()
    assert shares.to_dict() == pytest.approx({28: special.expit(-0.8), 33: special.expit(1.2)}, abs=0.015)


@pytest.mark.parametrize(
    ("design", "kept"),
    [
        ({}, np.ones_like),
        ({"min_size": 300, "max_size": 420}, lambda x: (x > 300) & (x < 420)),
        ({"selectivity": (300, 350)}, lambda x: 1 / (1 + 19 ** ((300 - x) / 50))),
        (
            {"selectivity": lambda x: np.exp(-(((x - 330) / 60) ** 2))},
            lambda x: np.exp(-(((x - 330) / 60) ** 2)),
        ),
    ],
)
def test_mortality_and_selectivity_shape_ages_and_lengths(design, kept):
    ages, grid = np.arange(2, 7), np.arange(0.05, 700, 0.1)
    density = (
        np.exp(-0.4 * ages)[:, None] * stats.norm.pdf(grid, length_at_age(ages)[:, None], 25) * kept(grid)
    )
    fish = simulate(ages=ages, mortality=0.4, **design)
    assert len(fish) == 20_000
    assert (
        stats.chisquare(np.bincount(fish.age)[2:], 20_000 * density.sum(axis=1) / density.sum()).pvalue
        > 0.001
    )
    cdf = np.cumsum(density.sum(axis=0)) / density.sum()
    assert stats.kstest(fish.length, lambda x: np.interp(x, grid, cdf)).pvalue > 0.001


def test_a_stratified_subsample_keeps_the_unaged_fish():
    fish = simulate(n=2000, ages=range(1, 9), per_bin=10, bin_width=20)
    bins = fish.groupby(fish.length // 20).age
    assert len(fish) == 2000
    assert (bins.count() == bins.size().clip(upper=10)).all()
    assert (fish.dropna().age == fish.dropna().true_age).all()


def test_ageing_error_as_a_cv_and_as_a_table():
    fish = simulate(ages=[5.25], rows={"cohort": [2000]}, ageing_error=0.2)
    expected = np.diff(stats.norm.cdf([-1.5, -0.5, 0.5, 1.5], scale=1.05))
    np.testing.assert_allclose(fish.age.value_counts(normalize=True)[[4.25, 5.25, 6.25]], expected, atol=0.01)
    assert (fish.cohort + fish.age == 2005.25).all()
    assert fish.length.mean() == pytest.approx(length_at_age(5.25), abs=1)
    table = pd.DataFrame([[0.9, 0.1, 0], [0.3, 0.5, 0.2]], [2, 3], [2, 3, 4])
    fish = simulate(ages=[2, 3], ageing_error=table)
    np.testing.assert_allclose(pd.crosstab(fish.true_age, fish.age, normalize="index"), table, atol=0.015)


def test_new_effects_have_their_sds_and_correlations():
    model = jg.Model(
        "weight ~ allometric(length)", "a ~ ar1(year) + (1|p|site)", "b ~ (1|p|site)", pinned={"site": ["z"]}
    )
    params = {"a": 1, "b": 3, "sigma": 1e-9, "sd(a|year)": 0.2, "rho(a|year)": 0.6}
    params |= {"sd(a|site)": 0.1, "sd(b|site)": 0.3, "cor(a,b|site)": -0.5}
    rows = {"year": [2000, 2001, 2003], "site": ["y", "z"], "length": [1, np.e]}
    fish = jg.simulate(model, Design(rows=rows), params=params, replicates=3000)
    logs = np.log(fish.weight.to_numpy()).reshape(3000, 3, 2, 2) - [0, 3]
    years, site = logs[:, :, 1, 0], logs[:, 0, 0] - logs[:, 0, 1]
    np.testing.assert_allclose(
        np.cov(years.T), 0.04 * 0.6 ** np.abs(np.subtract.outer([0, 1, 3], [0, 1, 3])), atol=0.003
    )
    np.testing.assert_allclose(
        np.cov(site[:, 0], site[:, 1] - site[:, 0]), [[0.01, -0.015], [-0.015, 0.09]], 0.1
    )


def test_a_fit_keeps_its_rows_and_if_asked_its_effects():
    fish = survey().assign(count=2)
    fit = jg.fit(
        jg.Model("weight ~ allometric(length)", "a ~ sex + scale(temp) + (1|site)"), fish, weights="count"
    )
    exact = {"params": {"sigma": 1e-9}}
    kept = jg.simulate(fit, effects="conditional", **exact)
    np.testing.assert_allclose(kept.weight, np.repeat(fit.predict().estimate, 2), 1e-7)
    assert kept.temp.tolist() == np.repeat(fish.temp, 2).tolist()

    rows = pd.DataFrame({"length": 300, "sex": "M", "temp": 6, "site": ["c", "new"]})
    centre, sd = np.log(fit.predict(rows, effects=False).estimate[0]), fit.params.estimate["sd(a|site)"]
    for effects, expected in (("conditional", [0, sd]), ("new", [sd, sd])):
        logs = np.log(jg.simulate(fit, Design(rows=rows), effects=effects, replicates=2000, **exact).weight)
        np.testing.assert_allclose(logs.to_numpy().reshape(-1, 2).std(axis=0), expected, 0.05, 1e-7)
        assert logs[1::2].mean() == pytest.approx(centre, abs=0.1 * sd)


def test_cohort_growth_follows_its_environment():
    fish, environment = jg.datasets.simulate_crappie()
    model = jg.Model("length ~ cohort_growth(age, date)", "K ~ temp", birthday="03-01")
    fit = jg.fit(model, fish, environment=environment)
    warmer, exact = environment.assign(temp=environment.temp + 2), {"cv": 1e-9}
    np.testing.assert_allclose(
        jg.simulate(fit, params=exact, environment=warmer).length,
        fit.predict(environment=warmer).estimate,
        1e-7,
    )
    params = fit.params.estimate.to_dict() | exact
    from_model = jg.simulate(model, Design(rows=fish), params=params, environment=environment)
    np.testing.assert_allclose(from_model.length, fit.predict().estimate, 1e-7)


def test_a_replicate_depends_on_the_seed_and_its_index_alone():
    design = Design(n=50, ages=range(1, 9), min_size=250, ageing_error=0.1, per_bin=3, bin_width=25)
    scenario = Scenario(MODEL, design, params=TRUTH)
    whole, one = scenario.simulate(9, seed=5), scenario.simulate([7], seed=5)
    pd.testing.assert_frame_equal(whole.query("replicate == 7").reset_index(drop=True), one, check_exact=True)
    assert not set(one.length) & set(scenario.simulate(9, seed=6).length)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": CURVE}, "needs a value for sigma"),
        ({"params": TRUTH | {"k": 1}}, "Did you mean 'K'"),
        ({"params": TRUTH | {"K": -1}}, "between 0 and inf"),
        ({"params": TRUTH | {"t0": 4}}, "not above zero where age is 3"),
        ({"min_size": 5000}, "in the model's units"),
        ({"ages": None}, "no rows of its own"),
        ({"ages": [-1]}, "An age must be"),
        ({"rows": {"age": [1]}}, "Give only one"),
        ({"n": None, "mortality": 0.2}, "mortality needs n"),
        ({"per_bin": 5}, "go together"),
        ({"selectivity": (1, 2, 3)}, "two different sizes"),
        ({"selectivity": lambda x: x}, "between 0 and 1"),
        ({"ageing_error": pd.DataFrame([[0.5]], [3], [3])}, "sum to 1"),
        ({"ageing_error": pd.DataFrame([[1.0]], [2], [2])}, "no row for age 3"),
        ({"model": jg.Model(GROWTH, "K ~ sex")}, "no column 'sex'"),
        ({"model": jg.Model(GROWTH, truncation={"below": "estimate"})}, "must be a number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jg.JaxgrowthError, match=message):
        simulate(**options)
