"""Size limits, against SciPy's truncated normal."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from surveys import length_at_age, survey

import jaxgrowth as jg

GROWTH = "length ~ von_bertalanffy(age)"
FISH = survey(n=900).assign(gear=np.resize(["angler", "trap", "trawl"], 900))
FISH = FISH.query(
    "gear == 'trawl' or (gear == 'angler' and length >= 300) or (gear == 'trap' and 200 <= length <= 420)"
)
SMALLEST = FISH.query("gear == 'angler'").length.min()
BY_GEAR = {"by": "gear", "below": {"angler": "estimate", "trap": 200}, "above": {"trap": 420}}


def truncated(mean, sd, lower, upper):
    return stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)


def by_gear(p, limit=SMALLEST):
    mean = length_at_age(FISH.age, *p[:3]).to_numpy()
    lower = FISH.gear.map({"angler": limit, "trap": 200, "trawl": -np.inf}).to_numpy()
    return truncated(mean, p[3] * mean, lower, np.where(FISH.gear == "trap", 420, np.inf))


def maximum(loglik, start):
    options = {"xatol": 1e-7, "fatol": 1e-8, "maxfev": 3000}
    return -optimize.minimize(
        lambda x: -loglik(x * start), np.ones(len(start)), method="Nelder-Mead", options=options
    ).fun


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(jg.FitWarning, match=r"limit_below\[gear=angler\] is at the most extreme fish"):
        return jg.fit(jg.Model(GROWTH, family="normal_cv", truncation=BY_GEAR), FISH)


def test_known_and_estimated_limits_for_each_gear(fit):
    assert fit.loglik == pytest.approx(
        maximum(lambda p: by_gear(p).logpdf(FISH.length).sum(), np.array([500, 0.3, -0.5, 0.1])), abs=1e-5
    )
    assert (fit.status, fit.n_params) == ("boundary", 5)
    limit = fit.params.loc["limit_below[gear=angler]"]
    assert limit.estimate == limit.upper == SMALLEST
    assert fit.to_dict()["params"][limit.name]["se"] is None
    at_lower = by_gear(fit.params.estimate.to_numpy(), limit.lower).logpdf(FISH.length).sum()
    assert fit.loglik - at_lower == pytest.approx(-np.log(0.05))
    assert list(fit.params.loc["limit_above[gear=trap]"]) == [420, 0, 420, 420]


def test_residuals_allow_for_the_limits_and_predictions_are_of_all_fish(fit, tmp_path):
    shares, table = by_gear(fit.params.estimate.to_numpy()).cdf(FISH.length), fit.residuals()
    inside = (shares > 0) & (shares < 1)
    np.testing.assert_allclose(table["quantile"][inside], stats.norm.ppf(shares[inside]), atol=1e-6)
    assert not table.outlier[~inside].any()
    fit.save(tmp_path / "limits.fit")
    loaded = jg.load(tmp_path / "limits.fit")
    assert loaded.summary() == fit.summary()
    assert loaded.predict(pd.DataFrame({"age": [1]})).estimate.item() == pytest.approx(
        length_at_age(1, *fit.params.estimate.iloc[:3])
    )


def test_a_lognormal_curve_cut_above_for_all_fish():
    fish = FISH.query("weight < 600")
    fit, y = (
        jg.fit(jg.Model("weight ~ allometric(length)", truncation={"above": 600}), fish),
        np.log(fish.weight),
    )

    def loglik(p):
        return (
            truncated(p[0] + p[1] * np.log(fish.length / 300), p[2], -np.inf, np.log(600)).logpdf(y).sum()
            - y.sum()
        )

    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(maximum(loglik, np.array([5.6, 3, 0.1])), abs=1e-5)
    with pytest.raises(jg.ModelError, match="not one of least squares"):
        fit.least_squares()


def test_held_out_fish_are_predicted_by_their_truncated_mean():
    values = {"Linf": 480, "K": 0.3, "t0": -0.5, "cv": 0.1}
    limits = BY_GEAR | {"below": {"angler": SMALLEST, "trap": 200}}
    fit = jg.fit(jg.Model(GROWTH, family="normal_cv", truncation=limits, fixed=values), FISH)
    expected = np.mean((FISH.length - by_gear(list(values.values())).mean()) ** 2)
    assert jg.compare([fit], folds=2).mse.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"truncation": {"below": 300}}, "it is below limit_below, 300"),
        ({"truncation": {"by": "gear", "below": {"seine": 100}}}, "gear has angler, trap and trawl"),
        ({"truncation": {"below": {"angler": 100}}}, "need both its column and its levels"),
        ({"truncation": {"under": 100}}, "takes a dict such as"),
        ({"truncation": {"below": "smallest"}}, "a number above 0 or 'estimate'"),
        ({"truncation": {"below": 100}, "family": "student_t"}, "not student_t"),
    ],
)
def test_a_limit_that_makes_no_sense_is_refused(options, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        jg.fit(jg.Model(GROWTH, **options), FISH)
