"""Cohort growth: the scan, the closed form that fits use, and the two tables."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats
from surveys import laplace_by_differences, length_at_age

import jaxgrowth as jg
from jaxgrowth.curves import cohort_lengths

GROWTH = "length ~ cohort_growth(age, date)"
FISH, ENVIRONMENT = jg.datasets.simulate_crappie(1500, seed=3)
FISH = FISH.query("gear == 'trawl'")
Z = (ENVIRONMENT - ENVIRONMENT.mean()) / ENVIRONMENT.std()
STEP = ((FISH.date.dt.year - 1997) * 12 + FISH.date.dt.month - 1).to_numpy()
HATCH = ((FISH.date.dt.year - FISH.age - 1997) * 12 + 2).to_numpy()
MODEL = jg.Model(
    GROWTH, "K ~ temp", "increment ~ density + hinge(temp)", links={"K": "identity"}, birthday="03-01"
)


def stepped(Linf, K, increment):
    """Each fish's length, month by month."""
    length = np.zeros(len(FISH))
    for t, share in enumerate(np.asarray(increment * (1 - np.exp(-K / 12)))):
        length += (t >= HATCH) * (t < STEP) * (Linf - length) * share
    return length


def lengths(Linf, K, warming, _, crowding, heat, threshold):
    return stepped(
        Linf, K + warming * Z.temp, np.exp(crowding * Z.density + heat * np.maximum(Z.temp - threshold, 0))
    )


def loglik(p):
    mean = lengths(*p[:7])
    return stats.norm.logpdf(FISH.length, mean, p[7] * mean).sum()


@pytest.fixture(scope="module")
def fit():
    return jg.fit(MODEL, FISH, environment=ENVIRONMENT)


@pytest.mark.parametrize(
    ("temp", "density", "expected"),
    [(0, 0, 15.3), (0.573, 0, 16.8), (-2, 0, 8.7), (2, 0, 4.25), (0, -2, 17.0), (0, 2, 13.7)],
)
def test_the_lengths_at_12_months_of_matthias_et_al(temp, density, expected):
    phi = -0.073 * density - 1.327 * max(temp - 0.573, 0)
    found = cohort_lengths(
        np.array([32.3]), np.full(12, 0.643 + 0.164 * temp), np.full(12, np.exp(phi)), np.array([0]), 1 / 12
    )
    assert round(float(found[0, 12]), 2 if expected < 5 else 1) == expected


def test_the_scan_is_zero_until_hatching_and_is_pure_jax(strict):
    def grow(Linf):
        return cohort_lengths(Linf, np.full(6, 0.3), np.ones(6), np.array([0, 4]), 0.5)

    ages = np.maximum(np.arange(7) - np.array([[0], [4]]), 0) / 2
    Linf = np.array([500.0, 400.0])
    np.testing.assert_allclose(jax.jit(grow)(Linf), length_at_age(ages, Linf[:, None], 0.3, 0))
    np.testing.assert_allclose(
        jax.grad(lambda L: grow(L)[:, -1].sum())(Linf), length_at_age(ages[:, -1], 1, 0.3, 0)
    )


def test_the_closed_form_equals_the_scan(fit, float64):
    Linf, K, warming, _, crowding, heat, threshold = values = fit.params.estimate.iloc[:7]
    increment = np.exp(crowding * Z.density + heat * np.maximum(Z.temp - threshold, 0)).to_numpy()
    scanned = cohort_lengths(Linf, (K + warming * Z.temp).to_numpy(), increment, HATCH, 1 / 12)[
        np.arange(len(FISH)), STEP
    ]
    np.testing.assert_allclose(scanned, lengths(*values), rtol=1e-12)
    np.testing.assert_allclose(fit.predict().estimate, scanned, rtol=1e-10)
    assert fit.loglik == pytest.approx(loglik(fit.params.estimate.to_numpy()), abs=1e-6)


def test_the_threshold_in_its_own_units(fit):
    standard, own = fit.params.loc["threshold(temp)"], fit.params.loc["unscaled_threshold(temp)"]
    np.testing.assert_allclose(
        own, ENVIRONMENT.temp.mean() * np.array([1, 0, 1, 1]) + ENVIRONMENT.temp.std() * standard
    )


@pytest.mark.parametrize("seed", range(3))
def test_many_fish_bring_the_threshold_to_the_truth(seed):
    """The search starts where the manual's 2,000 fish put the hinge, which is well above the truth."""
    fish, environment = jg.datasets.simulate_crappie(100_000, seed)
    starts = {"threshold(temp)": 0.8, "increment[hinge(temp)]": -2.2}
    model = jg.Model(
        GROWTH,
        "Linf ~ (1|cohort)",
        "K ~ temp",
        "increment ~ density + chlorophyll + level + hinge(temp)",
        "cv ~ (1|cohort)",
        links={"Linf": "identity", "K": "identity"},
        birthday="03-01",
        truncation={"by": "gear", "below": {"angler": 152}},
        start=starts,
    )
    found = jg.fit(model, fish, environment=environment).params
    for name, start in starts.items():
        truth = jg.datasets.CRAPPIE["growth"][name]
        assert abs(found.estimate[name] - truth) < 4 * found.se[name] < abs(start - truth) / 2, name


def test_a_maximum_on_a_kink_converges():
    """Months just warmer than the threshold grow unusually fast, so the likelihood peaks exactly on it."""
    environment = ENVIRONMENT.assign(temp=np.random.default_rng(0).integers(10, 15, len(ENVIRONMENT)) * 2.0)
    z = (environment.temp - environment.temp.mean()) / environment.temp.std()
    bent = np.exp(
        -0.8 * np.maximum(environment.temp - 24, 0) / environment.temp.std() + 0.25 * (environment.temp == 24)
    )
    length = stepped(320, 0.6 + 0.1 * z, bent) * np.random.default_rng(1).normal(1, 0.05, len(FISH))
    fit = jg.fit(MODEL, FISH.assign(length=length), environment=environment)
    assert fit.status == "converged"
    assert fit.params.estimate["unscaled_threshold(temp)"] == pytest.approx(24, abs=1e-9)
    assert (fit.params.se.drop("increment") > 0).all()

    def negative(relative):
        Linf, K, warming, _, crowding, heat, threshold, cv = (
            fit.params.estimate.iloc[:8] + (relative - 1) * 10 * fit.params.se.iloc[:8]
        )
        mean = stepped(
            Linf, K + warming * z, np.exp(crowding * Z.density + heat * np.maximum(z - threshold, 0))
        )
        return -stats.norm.logpdf(length, mean, cv * mean).sum()

    assert (
        -optimize.minimize(negative, np.ones(8), method="Nelder-Mead", options={"maxfev": 400}).fun
        < fit.loglik + 1e-6
    )


def test_prediction_errors_follow_from_the_covariance(fit):
    values, free = fit.params.estimate.iloc[:7].to_numpy(), [0, 1, 2, 4, 5, 6]
    slopes = np.array(
        [(lengths(*values + step) - lengths(*values - step)) / 2e-6 for step in 1e-6 * np.eye(7)[free]]
    )
    covariance = fit.covariance.to_numpy()[np.ix_(free, free)]
    np.testing.assert_allclose(
        fit.predict(FISH).se, np.sqrt(np.sum(slopes * (covariance @ slopes), axis=0)), rtol=1e-4
    )


def test_another_environment_and_part_of_a_month(fit):
    Linf, K = fit.params.estimate[["Linf", "K"]]
    steady = pd.DataFrame(
        {
            "date": pd.date_range("2030-01-01", periods=60, freq="MS"),
            **ENVIRONMENT[["temp", "density"]].mean(),
        }
    )
    new = pd.DataFrame({"age": [1, 0, 2], "date": ["2032-09-16", "2031-04-16", None]})
    assert fit.params.estimate["threshold(temp)"] > 0
    np.testing.assert_allclose(
        fit.predict(new, environment=steady).estimate,
        length_at_age(np.array([1 + 6.5 / 12, 1.5 / 12, np.nan]), Linf, K, 0),
    )
    with pytest.raises(jg.DataError, match="lacks 2014-01 to 2032-09"):
        fit.predict(new)


def test_other_ways_to_write_the_tables_give_the_same_fit(fit, tmp_path):
    fish = FISH.assign(date=FISH.date.dt.strftime("%Y-%m-%d 08:30"), born="03-01")
    environment = (
        ENVIRONMENT.rename(columns={"year": "Year"})
        .sample(frac=1, random_state=0)
        .assign(temp=ENVIRONMENT.temp * 1.8 + 32)
    )
    other = jg.fit(
        jg.Model(*MODEL.formulas, links={"K": "identity"}, birthday="born"), fish, environment=environment
    )
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    other.save(tmp_path / "cohorts.fit")
    assert jg.load(tmp_path / "cohorts.fit").predict(fish).equals(other.predict(fish))


def test_gaps_are_interpolated_and_reported():
    holed = ENVIRONMENT.drop(index=[40, 41])
    with pytest.warns(jg.FitWarning, match="is interpolated for 2000-05 and 2000-06"):
        fit = jg.fit(MODEL, FISH, environment=holed)
    filled = jg.fit(MODEL, FISH, environment=holed.reindex(ENVIRONMENT.index).interpolate())
    assert fit.loglik == pytest.approx(filled.loglik, abs=1e-6)


def test_year_effects_on_a_yearly_k_match_a_direct_laplace_approximation():
    rng, years = np.random.default_rng(0), np.arange(2000, 2008)
    caught = rng.integers(2003, 2008, 300)
    age = rng.integers(0, caught - 1999)
    lived = np.clip(
        np.minimum(caught[:, None] + 0.5, years + 1) - np.maximum((caught - age)[:, None], years), 0, 1
    )
    length = 400 * -np.expm1(-lived @ rng.lognormal(-1, 0.2, 8)) * rng.normal(1, 0.06, 300)
    fish = pd.DataFrame({"year": caught, "age": age, "length": length})
    model = jg.Model("length ~ cohort_growth(age, year + 0.5)", "K ~ (1|year)")
    fit = jg.fit(model, fish, environment=pd.DataFrame({"year": years}))
    Linf, K, _, cv, sd = fit.params.estimate

    def mean(effects):
        return Linf * -np.expm1(-lived @ (K * np.exp(effects)))

    expected, modes, _ = laplace_by_differences(
        lambda u: stats.norm.logpdf(length, mean(u), cv * mean(u)).sum(), np.full(8, sd)
    )
    assert fit.loglik == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(fit.predict(fish).estimate, mean(modes), rtol=1e-5)
    np.testing.assert_allclose(fit.predict(fish, effects=False).estimate, mean(np.zeros(8)), rtol=1e-8)
    assert (fit.predict(fish).se < fit.predict(fish, effects=False).se).mean() > 0.9


def test_the_plots_of_the_paper(fit):
    Linf, K, warming, _, _, heat, threshold = fit.params.estimate.iloc[:7]
    temp, length = jg.plots.covariate_effect(fit, "temp", ax=Figure().add_subplot()).lines[0].get_data()
    z = (temp - ENVIRONMENT.temp.mean()) / ENVIRONMENT.temp.std()
    share = np.exp(heat * np.maximum(z - threshold, 0)) * -np.expm1(-(K + warming * z) / 12)
    np.testing.assert_allclose(length, Linf * (1 - (1 - share) ** 12))

    (panel,) = jg.plots.trajectories(fit, [2003], figure=Figure())
    own = HATCH == (2003 - 1997) * 12 + 2
    assert len(panel.collections[2].get_offsets()) == own.sum()
    assert panel.lines[0].get_ydata()[-1] == pytest.approx(fit.predict().estimate[own].max())


def test_condition_follows_the_preceding_year(fit):
    weighed = FISH.dropna()
    means = jg.analysis.preceding_means(weighed, ENVIRONMENT, ["temp", "level"])
    expected = ENVIRONMENT[["temp", "level"]].rolling(12).mean().iloc[STEP[FISH.weight.notna()] - 1]
    np.testing.assert_allclose(means, expected)

    table = weighed.join(means).assign(young=weighed.age == 0)
    condition = jg.fit(jg.Model("weight ~ allometric(length)", "b ~ young:center(temp)"), table)
    ax = jg.plots.covariate_effect(
        condition, "temp", age=2, growth=fit, at={"young": False}, ax=Figure().add_subplot()
    )
    (temp, weight), (a, b, old, *_) = ax.lines[0].get_data(), condition.params.estimate
    length = length_at_age(2, *fit.params.estimate[["Linf", "K"]], 0)
    np.testing.assert_allclose(weight, a * length ** (b + old * (temp - means.temp.mean())))


@pytest.mark.parametrize(
    ("fish", "environment", "text"),
    [
        (
            FISH,
            ENVIRONMENT.iloc[24:],
            "covers 1999-01 to 2013-12, and lacks 1998-03 to 1998-12.*hatched before",
        ),
        (FISH, ENVIRONMENT.iloc[:192], "lacks 2013-01 to 2013-10.*caught after"),
        (FISH, None, "needs environment="),
        (FISH, ENVIRONMENT.drop(columns="temp"), "In the environment: The table has no column 'temp'"),
        (FISH, ENVIRONMENT.drop(columns="year"), "needs a column named year"),
        (FISH, ENVIRONMENT.assign(month=ENVIRONMENT.month - 1), "from 1 to 12"),
        (FISH, ENVIRONMENT.assign(temp=20), "temp does not vary"),
        (FISH.assign(date="03/04/2005"), ENVIRONMENT, "the day or the month could come first"),
        (FISH.assign(date="spring"), ENVIRONMENT, "a date such as 2005-10-31"),
        (FISH.assign(date=2013), ENVIRONMENT, "holds whole years"),
        (FISH.assign(date=5_000), ENVIRONMENT, "a date, or a year with its fraction"),
    ],
)
def test_tables_that_will_not_do_are_refused(fish, environment, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        jg.fit(MODEL, fish, environment=environment)


@pytest.mark.parametrize(
    ("formulas", "options", "text"),
    [
        ([GROWTH, "Linf ~ hinge(temp)"], {}, "only be a fixed term of K or the increment"),
        (["length ~ von_bertalanffy(age)", "K ~ hinge(temp)"], {}, "in cohort_growth"),
        (["length ~ von_bertalanffy(age)"], {"birthday": "03-01"}, "is for cohort_growth"),
        ([GROWTH], {"birthday": "31-03"}, "the month and then the day"),
        (["length ~ cohort_growth(age)"], {}, "takes 2 inputs"),
    ],
)
def test_models_that_make_no_sense_are_refused(formulas, options, text):
    with pytest.raises(jg.ModelError, match=text):
        jg.Model(*formulas, **options)
