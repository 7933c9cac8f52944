import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import survey

import jaxgrowth as jg

FISH = survey(n=120)
WEIGHT = "weight ~ allometric(length)"


def fit(*formulas, fish=FISH, **options):
    return jg.fit(jg.Model(WEIGHT, *formulas, **options), fish)


def design(fish, *columns):
    return np.column_stack([np.log(fish.length), pd.get_dummies(fish[list(columns)].assign(one=1))]) * 1.0


def loglik(*columns):
    X, y = design(FISH, *columns).astype(float), np.log(FISH.weight)
    errors = y - X @ np.linalg.lstsq(X, y)[0]
    return stats.norm.logpdf(errors, 0, np.sqrt(np.mean(errors**2))).sum() - y.sum()


def test_criteria_weights_and_tests():
    shuffled = FISH.sample(frac=1, random_state=0).reset_index(drop=True)
    table = jg.compare({"sex": fit("a ~ sex", fish=shuffled), "pooled": fit(), "site": fit("a ~ site")})
    L, k, n = np.array([loglik("sex"), loglik(), loglik("site")]), np.array([4, 3, 8]), len(FISH)
    aic = 2 * k - 2 * L
    expected = {
        "aic": aic,
        "delta_aic": aic - aic.min(),
        "weight": np.exp(L - k - L.max()) / np.exp(L - k - L.max()).sum(),
        "aicc": 2 * k * n / (n - k - 1) - 2 * L,
        "bic": k * np.log(n) - 2 * L,
        "p_value": stats.chi2.sf(2 * (L - L[1]), [1, np.nan, 5]),
    }
    assert list(table.index) == ["sex", "pooled", "site"]
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-4, err_msg=name)
    # Sex is the larger of the smaller models, but no special case of site.
    assert list(table.versus.fillna("")) == ["pooled", "", "pooled"]


def test_fixed_values_and_random_effects_are_recognised_as_nested():
    table = jg.compare([fit(fixed={"b": 3}), fit(), fit("a ~ (1|site)"), fit(family="normal_cv")])
    assert list(table.versus.fillna("")) == ["", "M1", "M2", ""]
    assert jg.compare([fit(fixed={"b": 3}), fit(), fit("a ~ (1|site)")], versus="M1").df["M3"] == 2


@pytest.mark.parametrize(
    "other",
    [FISH.iloc[1:], FISH.assign(weight=FISH.weight / 1000), survey(1, 120)],
    ids=["fewer rows", "other units", "other fish"],
)
def test_fits_to_different_rows_are_refused(other):
    with pytest.raises(jg.DataError, match="different rows"):
        jg.compare([fit(), fit(fish=other)])


def test_a_fit_that_cannot_be_trusted_is_listed_but_not_ranked():
    with pytest.warns(jg.FitWarning):
        failed = fit("a ~ temp + I(2 * temp)")
    with pytest.warns(jg.FitWarning, match="M2 is left out"):
        table = jg.compare([fit(), failed], folds=3)
    assert table.weight["M1"] == 1
    assert table.loc["M2", ["aic", "weight", "mse"]].isna().all()


@pytest.mark.parametrize("by", [None, "site"])
def test_cross_validation_matches_refitted_regressions_and_compiles_nothing(by, compiles):
    fish = FISH.head(40)
    units = fish[by] if by else fish.index.to_series()
    X, y, centre, variance = design(fish).astype(float), np.log(fish.weight), *np.zeros((2, len(fish)))
    for unit in units.unique():
        out = (units == unit).to_numpy()
        beta, (squares,), *_ = np.linalg.lstsq(X[~out], y[~out])
        centre[out], variance[out] = X[out] @ beta, squares / (~out).sum()

    pooled = fit(fish=fish)
    pooled.predict()
    compiles()
    found = jg.compare([pooled], folds=units.nunique(), by=by and fish[by]).iloc[0]
    assert compiles() == 0
    assert found.log_mse == pytest.approx(np.mean((y - centre) ** 2), rel=1e-4)
    assert found.mse == pytest.approx(np.mean((fish.weight - np.exp(centre + variance / 2)) ** 2), rel=1e-4)


def test_held_out_groups_get_the_populations_value(compiles):
    mixed = fit("a ~ (1|site)")
    parts = [
        fit("a ~ (1|site)", fish=FISH[FISH.site != site]).predict(part).estimate
        for site, part in FISH.groupby("site")
    ]
    compiles()
    by_site, by_row = (jg.compare([mixed], folds=6, by=by).log_mse.item() for by in ("site", None))
    assert compiles() == 0
    assert by_site == pytest.approx(np.mean(np.log(FISH.weight / pd.concat(parts)) ** 2), rel=1e-4)
    assert by_row < by_site
    assert jg.compare([mixed], folds=6, seed=1).log_mse.item() != by_row


def test_a_fold_that_cannot_be_fitted_is_reported():
    with pytest.warns(jg.FitWarning, match="M1 has no cross-validated error: without fold 1"):
        assert np.isnan(jg.compare([fit("a ~ sex")], folds=2, by="sex").mse.item())


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"folds": 1}, "2 or more"),
        ({"folds": 7, "by": FISH.site}, "only 6 groups"),
        ({"by": "site"}, "needs folds="),
        ({"folds": 3, "by": "site"}, "Pass the column itself"),
        ({"versus": "M9"}, "not among the fits"),
    ],
)
def test_bad_options_are_refused(options, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        jg.compare([fit()], **options)
