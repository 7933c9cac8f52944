"""Predictions, residuals and derived quantities, against formulas for regressions."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from surveys import survey

import jaxgrowth as jg

FISH = survey()
NEW = pd.DataFrame(
    {"length": [200.0, 350, 480], "sex": ["M", "F", "M"], "temp": [4, 5.5, 9]}, index=list("zzy")
)
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def plain():
    return jg.fit(jg.Model("weight ~ allometric(length)", "a ~ sex + scale(temp)"), FISH)


@pytest.fixture(scope="module")
def mixed():
    return jg.fit(jg.Model("weight ~ allometric(length)", "a ~ (1|site) + (1|year)"), FISH)


@pytest.fixture(scope="module")
def ogive():
    return jg.fit(jg.Model("mature ~ maturity_at_length(length)"), FISH)


def regression(new):
    """The log weight at `new`, its standard error, and the maximum-likelihood sigma."""
    X, at = (np.column_stack([t.temp**0, t.sex == "M", t.temp, np.log(t.length)]) for t in (FISH, new))
    beta, (squares,), *_ = np.linalg.lstsq(X, np.log(FISH.weight))
    sigma = np.sqrt(squares / len(X))
    return at @ beta, sigma * np.sqrt(np.sum(at @ np.linalg.inv(X.T @ X) * at, axis=1)), sigma


def test_confidence_and_prediction_intervals(plain):
    centre, se, sigma = regression(NEW)
    expected = np.column_stack(
        [np.exp(centre), np.exp(centre) * se, *np.exp([centre - Z * se, centre + Z * se])]
    )
    assert list(plain.predict(NEW)) == ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(plain.predict(NEW), expected, rtol=1e-4)
    one_fish = plain.predict(NEW, interval="prediction", confidence=0.8)
    limits = stats.lognorm.interval(0.8, np.hypot(se, sigma), scale=np.exp(centre))
    np.testing.assert_allclose(one_fish[["lower", "upper"]].T, limits, rtol=1e-5)


def test_the_mean_lies_above_the_median(plain):
    centre, se, sigma = regression(NEW)
    mean = plain.predict(NEW, statistic="mean")
    np.testing.assert_allclose(mean.estimate, stats.lognorm.mean(sigma, scale=np.exp(centre)), rtol=1e-5)
    np.testing.assert_allclose(
        mean.se / mean.estimate, np.sqrt(se**2 + sigma**4 / (2 * len(FISH))), rtol=1e-3
    )


def test_rows_line_up_with_missing_ones_and_with_none(plain):
    holed = NEW.assign(sex=["M", None, "M"], length=[np.nan, 350, 480])
    result = plain.predict(holed)
    assert list(result.index) == list("zzy")
    assert result.iloc[:2].isna().all(axis=None)
    np.testing.assert_allclose(result.iloc[2], plain.predict(NEW).iloc[2])
    assert plain.predict(NEW.iloc[:0]).shape == (0, 4)
    assert plain.predict(holed.iloc[:2]).isna().all(axis=None)


def test_the_population_a_seen_level_and_an_unseen_one(mixed):
    a, b, sigma, sd_site, sd_year = mixed.params.estimate
    effect = mixed.random_effects.set_index("level").estimate
    population = mixed.predict(pd.DataFrame({"length": [300]})).iloc[0]
    table = pd.DataFrame({"length": 300, "site": ["b", "new"]})
    seen, unseen = (row for _, row in mixed.predict(table).iterrows())

    assert population.estimate == unseen.estimate == pytest.approx(a * 300**b)
    assert seen.estimate == pytest.approx(a * 300**b * np.exp(effect["b"]))
    assert unseen.se == pytest.approx(np.hypot(population.se, sd_site * population.estimate))
    np.testing.assert_allclose(mixed.predict(table, effects=False), [population] * 2)
    both = mixed.predict(table.assign(year=2003.0), effects=["year"]).estimate
    np.testing.assert_allclose(both, a * 300**b * np.exp(effect["2003"]))
    any_fish = mixed.predict(table[["length"]], interval="prediction").iloc[0]
    spread = np.linalg.norm([population.se / population.estimate, sigma, sd_site, sd_year])
    assert np.log(any_fish.upper / any_fish.estimate) == pytest.approx(Z * spread)


def test_part_of_a_grouping_is_not_ignored_in_silence():
    fit = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ (1|site:sex) + (1|year)"), FISH)
    with pytest.warns(jg.FitWarning, match="has sex but not site, so the effects of site:sex were left out"):
        assert fit.predict(NEW).equals(fit.predict(NEW[["length"]]))


def test_an_ogive_has_the_intervals_of_a_logistic_regression(ogive):
    L50, slope = ogive.params.estimate
    X, at = (np.column_stack([t.length**0, t.length]) for t in (FISH, NEW))
    p = special.expit(slope * (FISH.length.to_numpy() - L50))
    se = np.sqrt(np.sum(at @ np.linalg.inv(X.T * p * (1 - p) @ X) * at, axis=1))
    expected = special.expit(slope * (NEW.length.to_numpy() - L50) + Z * np.outer([-1, 1], se))
    np.testing.assert_allclose(ogive.predict(NEW)[["lower", "upper"]].T, expected, rtol=1e-3)
    with pytest.raises(jg.ModelError, match="no prediction interval"):
        ogive.predict(NEW, interval="prediction")


@pytest.mark.parametrize(
    ("table", "options", "text"),
    [
        (NEW.assign(sex="U"), {}, "holds 'U': the fit has no such level of this fixed effect, only F and M"),
        (NEW.drop(columns="temp"), {}, "no column 'temp'"),
        (NEW.assign(length=-9), {}, "above zero"),
        (NEW, {"interval": "credible"}, "the choices are"),
        (NEW, {"statistic": "mode"}, "the choices are"),
        (NEW, {"confidence": 95}, "between 0 and 1"),
        (NEW, {"effects": ["site"]}, "The model has none"),
        ({"length": [1]}, {}, "must be a pandas DataFrame"),
    ],
)
def test_bad_requests_are_refused(plain, table, options, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        plain.predict(table, **options)


def test_a_fit_that_cannot_be_trusted_predicts_nothing():
    with pytest.warns(jg.FitWarning):
        fit = jg.fit(jg.Model("weight ~ allometric(length)"), FISH.head(2))
    with pytest.raises(jg.ModelError, match="because it is too_few_data"):
        fit.predict(NEW)


def test_residuals_flag_a_slipped_decimal_and_nothing_else(plain):
    centre, _, sigma = regression(FISH)
    np.testing.assert_allclose(
        plain.residuals()["quantile"], (np.log(FISH.weight) - centre) / sigma, atol=1e-4
    )
    slipped = FISH.assign(weight=FISH.weight.mask(FISH.index == 7, FISH.weight * 10).mask(FISH.index == 3))
    table = jg.fit(plain.model, slipped).residuals()
    assert list(table.index[table.outlier]) == [7]
    assert list(table.index[table.residual.isna()]) == [3]
    np.testing.assert_allclose(table.fitted + table.residual, slipped.weight)


def test_quantile_residuals_of_maturity_are_normal_and_seeded(ogive):
    table = ogive.residuals(seed=1)
    assert stats.kstest(table["quantile"], "norm").pvalue > 0.05
    assert ((stats.norm.cdf(table["quantile"]) > 1 - table.fitted) == (FISH.mature == 1)).all()
    assert table.equals(ogive.residuals(seed=1))
    assert not table.equals(ogive.residuals(seed=2))


def test_a_derived_quantity_has_the_delta_methods_error(ogive, mixed):
    slope = ogive.params.estimate["slope"]
    gradient = np.array([1, -np.log(19) / slope**2])
    found = jg.derive(lambda p: {"L95": p["L50"] + np.log(19) / p["slope"]}, ogive).loc["L95"]
    assert found.se == pytest.approx(np.sqrt(gradient @ ogive.covariance @ gradient))
    apart = jg.derive(lambda p, q: p["slope"] - q["b"], ogive, mixed).se.item()
    assert apart == pytest.approx(np.hypot(ogive.params.se["slope"], mixed.params.se["b"]))
    assert jg.derive(lambda p, q: p["b"] - q["b"], mixed, mixed).se.item() == 0
    with pytest.raises(jg.ModelError, match="Did you mean 'slope'"):
        jg.derive(lambda p: p["slop"], ogive)


def test_a_derived_quantity_for_each_row(plain):
    centre, se, _ = regression(NEW.assign(length=100))
    found = jg.derive(lambda p: np.log(p["a"] * 100 ** p["b"]), plain, at=NEW[["sex", "temp"]])
    np.testing.assert_allclose(found[["estimate", "se"]].T, [centre, se], rtol=1e-4)
