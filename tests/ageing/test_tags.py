"""Growth from tagged fish."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from surveys import length_at_age, numerical_hessian, survey

import jaxgrowth as jg
from jaxgrowth.ageing import anchor, francis, joint_growth

FABENS = jg.Model("second ~ fabens(first, years)")
COLUMNS = {"release": "first", "recapture": "second", "time": "years"}


def tagged(n=400, seed=0, outliers=0.0):
    rng = np.random.default_rng(seed)
    first, days = rng.uniform(100, 480, n), rng.integers(0, 1200, n)
    growth = (500 - first) * -np.expm1(-0.3 * days / 365.25)
    error = np.where(
        rng.random(n) < outliers, rng.uniform(-90, 200, n), rng.normal(0, np.hypot(0.15 * growth, 5))
    )
    released = pd.Timestamp("2003-02-01") + pd.to_timedelta(rng.integers(700, size=n), unit="D")
    dates = {
        "released": released,
        "recaptured": (released + pd.to_timedelta(days, unit="D")).strftime("%Y-%m-%d"),
    }
    return pd.DataFrame({"first": first, "second": first + growth + error, "years": days / 365.25, **dates})


TAGS = tagged()


def test_the_turtles_of_box_5_6(shared):
    text = (shared / "papers/isely-2007-age-and-growth.txt").read_text().partition("data turlen;")[2]
    found = re.findall(r"(\d\d\.\d) ?\d+/\d+/\d\d (\d\d\.\d)", text), re.findall(r"\s(\d{3,4})$", text, re.M)
    turtles = pd.DataFrame(found[0], columns=["first", "second"]).assign(days=found[1][:17]).astype(float)
    table = jg.fit(jg.Model("second ~ fabens(first, days / 365)"), turtles).least_squares()
    assert (table.df, round(table.sum_of_squares, 4), round(table.correlation.K["Linf"], 3)) == (
        15,
        28.9169,
        -0.908,
    )
    np.testing.assert_allclose(
        table.params[["estimate", "se"]], [[88.0481, 3.5192], [0.08455, 0.00820]], rtol=1e-3
    )


def test_two_dates_give_the_years_at_large(tmp_path):
    fit, dated = jg.fit(FABENS, TAGS), jg.fit(jg.Model("second ~ fabens(first, released, recaptured)"), TAGS)
    expected = optimize.curve_fit(
        lambda x, Linf, K: x[0] + (Linf - x[0]) * (1 - np.exp(-K * x[1])),
        TAGS[["first", "years"]].to_numpy().T,
        TAGS.second,
        [400, 0.1],
    )[0]
    assert (TAGS.second < TAGS["first"]).any() and fit.n == 400
    dated.save(tmp_path / "tags.fit")
    for own in (fit, dated):
        np.testing.assert_allclose(own.params.estimate.iloc[:2], expected, rtol=1e-6)
    np.testing.assert_allclose(jg.load(tmp_path / "tags.fit").predict(TAGS), fit.predict(TAGS), rtol=1e-5)
    jg.write_report(dated, tmp_path / "tags.html")
    with pytest.raises(jg.DataError, match="order of the dates"):
        jg.fit(jg.Model("second ~ fabens(first, recaptured, released)"), TAGS)
    assert jg.fit_many(FABENS, TAGS.assign(all=1), "all").table.loglik[0] == pytest.approx(fit.loglik)


def test_an_anchored_curve_passes_through_the_fish_of_known_age():
    fit = jg.fit(FABENS, TAGS)
    assert length_at_age(
        2, *fit.params.estimate.iloc[:2], anchor(fit, 2, 260).estimate["t0"]
    ) == pytest.approx(260)
    with pytest.raises(jg.ModelError, match="never reaches"):
        anchor(fit, 2, 600)


def test_growth_that_does_not_slow_has_no_asymptote_but_has_francis_rates():
    rng = np.random.default_rng(1)
    steady = TAGS.assign(
        second=TAGS["first"] + (20 + 0.02 * TAGS["first"]) * TAGS.years + rng.normal(0, 5, 400)
    )
    with pytest.warns(jg.FitWarning, match="no asymptote"):
        assert jg.fit(FABENS, steady).status == "unidentified"
    found = francis(steady, **COLUMNS, lengths=(100, 400), fixed={"nu": 0, "p": 0}).params.estimate
    assert (found["g100"], found["g400"]) == pytest.approx((22, 28), abs=1)
    assert found[["Linf", "K"]].isna().all()


def francis_density(first, increment, years, alpha, beta, small, large, nu, s, m=0, p=0):
    mean = ((beta * small - alpha * large) / (small - large) - first) * (
        1 - (1 + (small - large) / (alpha - beta)) ** years
    )
    return np.log(
        (1 - p) * stats.norm.pdf(increment, mean + m, np.hypot(nu * mean, s)) + p / np.ptp(increment)
    ).sum()


def test_francis_with_outliers_and_bias_agrees_with_scipy():
    tags = tagged(outliers=0.06)
    found = francis(tags, **COLUMNS | {"time": ("released", "recaptured")}, lengths=(150, 400), bias=True)

    def negative(p):
        return -francis_density(tags["first"], tags.second - tags["first"], tags.years, 150, 400, *p)

    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000}
    best = optimize.minimize(negative, [90, 26, 0.15, 5, 0.1, 0.06], method="Nelder-Mead", options=options)
    assert (found.status, found.loglik) == ("converged", pytest.approx(-best.fun, abs=1e-6))
    se = np.sqrt(np.diag(np.linalg.inv(numerical_hessian(negative, best.x, 1e-4))))
    np.testing.assert_allclose(
        found.params[["estimate", "se"]].iloc[:6], np.transpose([best.x, se]), rtol=2e-3
    )
    assert found.params.lower["Linf"] < 500 < found.params.upper["Linf"]


def test_rig_give_the_values_of_francis_and_francis(shared):
    rig = jg.read_table(shared / "data/tag_rig.csv")
    with pytest.warns(jg.FitWarning, match="p is estimated at zero"):
        found = francis(rig, release="L1", recapture="L2", time=("T1", "T2"), lengths=(70, 100), by="Sex")
    published = np.array([5.87, 2.52, 3.67, 1.73, 0.58, 1.57])
    assert (found.n, found.status) == (114, "boundary")
    assert ((found.params.estimate.iloc[:6] - published) / found.params.se.iloc[:6]).abs().max() < 0.1
    small, large = np.where(rig.Sex == "F", published[:2, None], published[2:4, None])
    at_published = francis_density(
        rig.L1, rig.L2 - rig.L1, rig.T2 - rig.T1, 70, 100, small, large, *published[4:]
    )
    assert 0 < found.loglik - at_published < 0.01


def test_tags_and_ages_share_their_parameters():
    fish, ages = survey(), jg.Model("length ~ von_bertalanffy(age)")
    sources = {"ages": (ages, fish), "tags": (FABENS, TAGS)}
    found = joint_growth(sources)

    def negative(p):
        Linf, K, t0, *sigma = p
        second = TAGS["first"] + (Linf - TAGS["first"]) * (1 - np.exp(-K * TAGS.years))
        tags = stats.norm.logpdf(TAGS.second, second, sigma[1]).sum()
        return -stats.norm.logpdf(fish.length, length_at_age(fish.age, Linf, K, t0), sigma[0]).sum() - tags

    best = optimize.minimize(
        negative, [500, 0.3, -0.5, 40, 15], method="Nelder-Mead", options={"fatol": 1e-9, "maxfev": 5000}
    )
    assert list(found.params.index) == ["Linf", "K", "t0", "ages:sigma", "tags:sigma"]
    assert (found.n, found.loglik) == (1000, pytest.approx(-best.fun, abs=1e-6))
    se = np.sqrt(np.diag(np.linalg.inv(numerical_hessian(negative, best.x, 1e-3))))
    np.testing.assert_allclose(found.params[["estimate", "se"]], np.transpose([best.x, se]), rtol=5e-3)

    mixed = jg.Model(*ages.formulas, "K ~ (1|site)")
    apart = joint_growth(sources | {"ages": (mixed, fish)}, separate=["Linf", "K"])
    assert apart.aic == pytest.approx(jg.fit(mixed, fish).aic + jg.fit(FABENS, TAGS).aic)
    with pytest.raises(jg.ModelError, match="Linf needs the same link, fixed terms"):
        joint_growth(sources | {"ages": (jg.Model(*ages.formulas, "Linf ~ sex"), fish)})


def straight_growth(seed):
    rng = np.random.default_rng(seed)
    age, first, years = rng.integers(1, 7, 150), rng.uniform(30, 180, 120), rng.uniform(0.3, 2, 120)
    aged = pd.DataFrame({"age": age, "length": rng.normal(35 * age, 6)})
    return aged, pd.DataFrame({"first": first, "years": years, "second": rng.normal(first + 35 * years, 6)})


@pytest.mark.parametrize("seed", range(4))
def test_a_joint_fit_of_straight_growth_finds_no_asymptote(seed):
    aged, tags = straight_growth(seed)
    ages, fabens = jg.Model("length ~ von_bertalanffy(age)"), jg.Model("second ~ fabens(first, years)")
    with pytest.warns(jg.FitWarning, match="no asymptote"):
        assert joint_growth({"ages": (ages, aged), "tags": (fabens, tags)}).status == "unidentified"
    more = straight_growth(seed + 10)[1]
    with warnings.catch_warnings(action="ignore"):
        joint = joint_growth({"tags": (fabens, tags), "more": (fabens, more)})
        assert joint.status == jg.fit(fabens, pd.concat([tags, more])).status


def test_a_source_with_too_few_ages_borrows_from_the_other():
    model, fish = jg.Model("length ~ von_bertalanffy(age)"), survey()
    joint = joint_growth({"young": (model, fish.query("age == 2")), "rest": (model, fish.query("age != 2"))})
    pooled = jg.fit(model, fish).params
    assert joint.status == "converged"
    assert joint.params.estimate["Linf"] == pytest.approx(pooled.estimate["Linf"], abs=pooled.se["Linf"])
