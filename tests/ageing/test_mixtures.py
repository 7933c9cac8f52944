"""Length-frequency mixtures, beside SciPy and read ages."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats
from surveys import length_at_age, numerical_hessian

import jaxgrowth as jg
from jaxgrowth.ageing import mixture, modal_progression


def sample(ages=(1, 2, 3, 4), n=3000, seed=0, cv=0.06):
    rng = np.random.default_rng(seed)
    age = rng.choice(ages, n, p=special.softmax(-0.5 * np.arange(len(ages))))
    return pd.DataFrame({"length": np.round(length_at_age(age, K=0.4) * rng.normal(1, cv, n))})


@pytest.mark.parametrize(
    ("curve", "spread", "width"), [(None, "free", None), (None, "sd", 10), ("von_bertalanffy", "cv", 10)]
)
def test_it_finds_the_optimum_that_scipy_finds_from_the_truth(curve, spread, width):
    fish = sample(cv=0.04)
    table = (fish.length // (width or 1) * (width or 1)).value_counts().reset_index()
    found = mixture(table, 4, curve=curve, spread=spread, width=width, weights="count")
    x, first = table[["length"]].to_numpy(), 3 if curve else 4

    def parts(p):
        mean = length_at_age(np.arange(1, 5), *np.exp(p[:2]), p[2]) if curve else 100 * p[:4]
        return (
            mean,
            np.exp(p[first:-3]) * (mean if spread == "cv" else np.ones(4)),
            special.softmax([0, *p[-3:]]),
        )

    def negative(p):
        mean, sd, share = parts(p)
        each = stats.norm(mean, sd)
        return -table["count"] @ np.log((each.cdf(x + width) - each.cdf(x) if width else each.pdf(x)) @ share)

    where = [6.2, -0.9, -0.5] if curve else length_at_age(np.arange(1, 5), K=0.4) / 100
    spreads = {"cv": [-3.2], "sd": [2.5], "free": [2.2, 2.5, 2.7, 2.8]}[spread]
    best = optimize.minimize(negative, [*where, *spreads, -0.5, -1, -1.5], jac="3-point")
    assert (found.status, found.n, found.n_params) == ("converged", 3000, len(best.x))
    assert found.loglik == pytest.approx(-best.fun, abs=1e-5)
    covariance = np.linalg.inv(numerical_hessian(negative, best.x, 1e-4))
    for i, name in enumerate(["mean", "sd", "share"]):
        slopes = optimize.approx_fprime(best.x, lambda p, i=i: parts(p)[i])
        np.testing.assert_allclose(found.components[name], parts(best.x)[i], rtol=2e-3)
        np.testing.assert_allclose(
            found.components[f"{name}_se"], np.sqrt(np.diag(slopes @ covariance @ slopes.T)), rtol=0.02
        )
    assert len(jg.plots.mixture(found, ax=Figure().subplots()).lines) == 5


def test_pike_agree_with_their_scales(shared):
    pike = jg.read_table(shared / "data/pike_heming.csv")
    found, read = mixture(pike, 5), pike.groupby("age").length.agg(["mean", "size"])
    own = found.components.set_index("age")
    assert ((own["mean"] - read["mean"]) / own.mean_se).abs().max() < 1
    assert ((own.share - read["size"] / 523) / own.share_se).abs().max() < 1
    assert (found.age_probabilities(pike.length).idxmax(axis=1).to_numpy() == pike.age).mean() > 0.8
    assert "Linf and K are poorly determined" in mixture(pike, 5, curve="von_bertalanffy").warnings[0]


def test_what_the_lengths_cannot_show_is_said():
    with pytest.warns(jg.FitWarning, match="unidentified"):
        assert not mixture(sample((1, 2)), 2, curve="von_bertalanffy").usable
    with pytest.warns(jg.FitWarning, match="too_few_data"):
        assert "estimate" not in mixture(sample(n=5), 4).summary()
    for options, text in (
        ({"width": 10}, "lower limits of bins"),
        ({"spread": "same"}, "the choices are"),
        ({"curve": "allometric"}, "the choices are"),
        ({"fixed": {"mean[7]": 3}}, "cannot be set"),
        ({"fixed": {"cv": 0}}, "cannot take"),
    ):
        with pytest.raises(jg.JaxgrowthError, match=text):
            mixture(sample(), 4, **options)


DATES = {"2020-07-01": 0.25, "2020-10-01": 0.5, "2021-01-01": 0.75, "2021-07-01": 0.25}
SAMPLES = pd.concat(
    sample(part + np.arange(3), 600, seed).assign(date=date)
    for seed, (date, part) in enumerate(DATES.items())
)


@pytest.mark.parametrize("curve", [None, "von_bertalanffy"])
def test_cohorts_are_followed_past_their_birthday(curve):
    found = modal_progression(SAMPLES, [0, 1, 2], birthday="04-01", curve=curve)
    assert list(found.modes.cohort) == [2020, 2019, 2018] * 3 + [2021, 2020, 2019]
    assert (
        (found.modes["mean"] - length_at_age(found.modes.age, K=0.4)) / found.modes.mean_se
    ).abs().max() < 3
    own = found.growth[found.growth.cohort == 2020]
    ages = np.array([0.25, 0.5, 0.75, 1.25])
    assert np.abs((own.rate - np.diff(length_at_age(ages, K=0.4)) / np.diff(ages)) / own.rate_se).max() < 3
    assert jg.plots.progression(found, figure=Figure()).shape == (4, 1)


def test_a_class_that_is_absent_on_one_date_has_a_share_of_zero():
    with pytest.warns(jg.FitWarning, match=r"boundary: share\[2021-07-01, 0\] is estimated at zero"):
        recruited = SAMPLES[(SAMPLES.date < "2021-07") | (SAMPLES.length > 170)]
        found = modal_progression(recruited, [0, 1, 2], birthday="04-01", curve="von_bertalanffy")
    # With no fish among n, the upper limit of a likelihood-ratio interval is 1.92 / n.
    upper = found.fits[0].params.upper["share[2021-07-01, 0]"]
    assert upper == pytest.approx(1.92 / (recruited.date == "2021-07-01").sum(), rel=0.01)
