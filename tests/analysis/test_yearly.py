"""Increments, trends and principal components."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import PEERS, SIMULATED

import jaxgrowth as jg
from jaxgrowth import analysis

ANNULI = pd.DataFrame(
    [
        (1, 2000, 1, 100),
        (1, 2000, 2, 180),
        (1, 2000, 3, 230),
        (2, 2000, 1, 120),
        (2, 2000, 2, 190),
        (1, 2001, 1, 90),
    ],
    columns=["fish", "cohort", "age", "length"],
)


@pytest.mark.parametrize("standardise", [False, True])
def test_components_agree_with_prcomp_up_to_sign(standardise):
    table = SIMULATED[["temp", "length", "weight", "mature"]]
    found, peer = (
        analysis.pca(table, standardise=standardise),
        PEERS[f"pca_{'correlation' if standardise else 'covariance'}"],
    )
    signs = np.sign(np.sum(found.loadings.to_numpy() * peer["loadings"], axis=0))
    np.testing.assert_allclose(found.variance.sd, peer["sd"], atol=1e-8)
    np.testing.assert_allclose(found.loadings * signs, peer["loadings"], atol=1e-8)
    np.testing.assert_allclose(found.scores.head(3) * signs, peer["scores"], atol=1e-8)
    pearson = stats.pearsonr(table.temp, found.scores.PC3)
    assert (found.correlations.PC3["temp"], found.p_values.PC3["temp"]) == pytest.approx(pearson)


def test_increments_belong_to_the_year_of_growth():
    found = analysis.increments(ANNULI.iloc[::-1])
    assert (list(found.mean.index), list(found.mean.columns)) == ([2000, 2001, 2002], [1, 2, 3])
    np.testing.assert_array_equal(found.mean, [[110, np.nan, np.nan], [90, 75, np.nan], [np.nan, np.nan, 50]])
    np.testing.assert_array_equal(found.count, [[2, 0, 0], [1, 2, 0], [0, 0, 1]])
    assert found.length.loc[2001, 2] == 185
    assert analysis.increments(ANNULI, min_fish=2).mean.count().sum() == 2


def test_a_missing_annulus_is_counted_and_not_bridged():
    with pytest.warns(jg.FitWarning, match="give no increment"):
        found = analysis.increments(ANNULI.assign(length=ANNULI.length.mask(ANNULI.index == 1)))
    assert found.dropped == {"missing length": 1, "no length at the age before": 1}
    assert found.count.sum().to_dict() == {1: 3, 2: 1, 3: 0}


def test_trends_are_regressions_on_the_years_with_a_value():
    table = SIMULATED.groupby("year")[["length", "weight"]].mean()
    table.iloc[3, 0] = np.nan
    found, line = (
        analysis.trends(table).loc["length"],
        stats.linregress(*table.dropna().reset_index().T.to_numpy()[:2]),
    )
    expected = [len(table) - 1, line.slope, line.stderr, line.pvalue, line.rvalue**2]
    np.testing.assert_allclose(found[["n", "slope", "se", "p_value", "r2"]], expected)
    with pytest.warns(jg.FitWarning, match="left out of the components: 2003"):
        assert analysis.pca(table).dropped == [2003]


def test_simulated_oneida_females_give_back_the_papers_tables():
    annuli = jg.datasets.simulate_oneida(400).query("sex == 'female'")
    table = analysis.increments(annuli).mean.loc[1950:]
    found = analysis.pca(table, standardise=False)
    assert table.shape == (51, 7)
    np.testing.assert_allclose(table.mean(), [168, 87, 67, 47, 32, 23, 18], atol=0.5)
    np.testing.assert_allclose(found.variance.share.iloc[:3], [0.709, 0.140, 0.059], atol=0.01)
    np.testing.assert_allclose(
        found.loadings.PC1, [0.134, 0.525, 0.470, 0.464, 0.384, 0.302, 0.179], atol=0.02
    )
    # The simulation is not given these.
    np.testing.assert_allclose(
        found.correlations.PC1, [0.399, 0.852, 0.937, 0.928, 0.882, 0.848, 0.561], atol=0.05
    )
    np.testing.assert_allclose(
        analysis.trends(table).slope[[2, 5, 6, 7]], [0.593, -0.268, -0.221, -0.239], atol=0.1
    )


def test_real_perch_increments_match_a_merge_of_the_table_with_itself(shared):
    perch = jg.read_table(shared / "data/perch_backcalc.csv").query("area == 'BT'")
    found = analysis.increments(perch, fish="ID", cohort="birth_year", ages=range(1, 6))
    pairs = perch.merge(perch.assign(age=perch.age + 1), on=["ID", "birth_year", "age"]).query("age == 3")
    expected = (pairs.length_x - pairs.length_y).groupby(pairs.birth_year + 2).mean()
    pd.testing.assert_series_equal(found.mean[3].dropna(), expected, check_names=False)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: analysis.increments(ANNULI, fish=None), "tell fish apart"),
        (lambda: analysis.increments(ANNULI.assign(age=ANNULI.age - 1)), "1, 2, 3"),
        (lambda: analysis.increments(ANNULI, ages=[9]), "The oldest is 3"),
        (lambda: analysis.increments(ANNULI, cohort="born"), "no column 'born'"),
        (lambda: analysis.trends(ANNULI), "needs a column named year"),
        (lambda: analysis.trends(SIMULATED), "one row per year"),
        (lambda: analysis.pca(SIMULATED[["site", "temp"]]), "Leave out columns of labels"),
        (lambda: analysis.pca(ANNULI.assign(depth=3)), "Nothing varies in depth"),
        (lambda: analysis.pca(ANNULI.head(2)), "need three rows"),
    ],
)
def test_a_table_that_will_not_do_is_refused(call, text):
    with pytest.raises(jg.DataError, match=text):
        call()
