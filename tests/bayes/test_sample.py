"""NUTS, against posteriors that can be worked out exactly."""

import json
import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpyro import distributions as dist
from scipy import special, stats
from surveys import SIMULATED, survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.bayes import chains, geometry
from jaxgrowth.cli import app
from jaxgrowth.laplace import kernels

WEIGHT = "weight ~ allometric(length)"
RNG = np.random.default_rng(0)
SITE = np.repeat(np.arange(6), [1, 1, 3, 10, 50, 300])
LENGTH = RNG.lognormal(0, 0.3, len(SITE))
NOISE, EFFECTS = RNG.normal(0, 0.1, len(SITE)), RNG.normal(0, 0.15, 6)
FISH = pd.DataFrame({"site": SITE, "length": LENGTH, "weight": 2 * LENGTH**3 * np.exp(EFFECTS[SITE] + NOISE)})
MODEL = jg.Model(WEIGHT, "a ~ (1|site)", fixed={"sigma": 0.1})
PRIORS = {"a": dist.LogNormal(0.0, 1.0), "b": dist.Normal(2.5, 1.0), "sd(a|site)": dist.HalfNormal(0.3)}
SDS = np.linspace(0.0005, 1.5, 1500)


def exact(fish):
    """The weight of each of SDS, and given each the mean and covariance of log a, b and the six effects."""
    X = np.column_stack([np.ones(len(fish)), np.log(fish.length), np.eye(6)[fish.site]])
    variances = np.column_stack([np.ones((len(SDS), 2)), np.outer(SDS**2, np.ones(6))])
    prior_mean = np.array([0, 2.5, 0, 0, 0, 0, 0, 0])
    covariance = np.linalg.inv(X.T @ X / 0.01 + np.eye(8) / variances[:, None])
    pull = X.T @ (np.log(fish.weight) - X @ prior_mean) / 0.01
    log_weight = 0.5 * (
        covariance @ pull @ pull + np.linalg.slogdet(covariance)[1] - np.log(variances).sum(1)
    )
    return (
        special.softmax(log_weight + stats.halfnorm.logpdf(SDS, 0, 0.3)),
        prior_mean + covariance @ pull,
        covariance,
    )


def moments(fish, combination):
    weights, means, covariance = exact(fish)
    mean = weights @ means @ combination
    return mean, np.sqrt(
        weights @ (covariance @ combination @ combination + (means @ combination - mean) ** 2)
    )


def matches_the_exact_posterior(posterior, fish):
    weights, draws = exact(fish)[0], posterior.draws
    assert (posterior.status, posterior.warnings, posterior.divergences) == ("converged", [], 0)
    found = [(np.log(draws.a).mean(), np.log(draws.a).std()), (draws.b.mean(), draws.b.std())]
    found += posterior.random_effects[["estimate", "sd"]].to_numpy().tolist()
    expected = [moments(fish, row) for row in np.eye(8)]
    found.append(posterior.params.loc["sd(a|site)"].iloc[:2])
    expected.append((weights @ SDS, np.sqrt(np.cov(SDS, aweights=weights, ddof=0))))
    (mean, sd), (true_mean, true_sd) = np.transpose(found), np.transpose(expected)
    # Four Monte Carlo errors, with 1,500 effective draws.
    assert np.abs((mean - true_mean) / true_sd).max() < 0.1
    np.testing.assert_allclose(sd, true_sd, rtol=0.15)


@pytest.fixture(scope="module")
def posterior():
    return jg.sample(MODEL, FISH, priors=PRIORS)


@pytest.mark.optimised
def test_rich_and_thin_groups_together(posterior):
    matches_the_exact_posterior(posterior, FISH)
    assert list(posterior.params) == ["estimate", "se", "lower", "upper", "rhat", "ess_bulk", "ess_tail"]
    assert list(posterior.params.loc["sigma"].iloc[:4]) == [0.1, 0, 0.1, 0.1]
    assert posterior.params.ess_bulk.min() > 1000
    assert "sd(a|site) ~ HalfNormal(0.3)" in posterior.summary()


def test_where_the_maximum_likelihood_is_on_a_boundary(posterior, compiles):
    fish = FISH.assign(
        weight=2 * LENGTH**3 * np.exp(NOISE - pd.Series(NOISE).groupby(SITE).transform("mean"))
    )
    found = jg.sample(MODEL, fish, priors=PRIORS)
    assert compiles() == 0
    matches_the_exact_posterior(found, fish)
    with pytest.warns(jg.FitWarning, match="estimated at zero"):
        jg.fit(MODEL, fish)


@pytest.mark.parametrize("options", [{"marginal": True}, {"vectorise": True}], ids=str)
def test_the_other_ways_to_sample(options):
    matches_the_exact_posterior(jg.sample(MODEL, FISH, priors=PRIORS, **options), FISH)


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_effects_too_many_to_treat_together(monkeypatch):
    monkeypatch.setattr(geometry, "MOST_JOINT", 0)
    found = jg.sample(MODEL, FISH, priors=PRIORS, draws=2000, target_accept=0.95)
    assert found.params.estimate["sd(a|site)"] == pytest.approx(exact(FISH)[0] @ SDS, rel=0.06)


def test_a_seed_reproduces_the_draws_with_or_without_a_bar(posterior, capsys):
    assert jg.sample(MODEL, FISH, priors=PRIORS, progress=True).draws.equals(posterior.draws)
    assert "Sampling" in capsys.readouterr().err
    assert not jg.sample(MODEL, FISH, priors=PRIORS, seed=1).draws.equals(posterior.draws)
    assert not capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_the_draws_do_not_depend_on_earlier_fits():
    curve, fish = "length ~ von_bertalanffy(age)", survey()
    model, other = jg.Model(curve, "Linf ~ (1|year)"), jg.Model(curve, "K ~ (1|site)", "t0 ~ (1|year)")

    def draws(earlier):
        kernels.kernel.cache_clear()  # as in a new process, whose first model traces what later ones share
        earlier()
        return jg.sample(model, fish, chains=2, draws=20, warmup=20).draws

    alone = draws(lambda: None)
    assert draws(lambda: other.bind(fish)).equals(alone)
    assert draws(lambda: jg.fit(other, fish)).equals(alone)
    assert draws(lambda: jg.fit_many(jg.Model(curve), fish, by="sex")).equals(alone)
    assert draws(lambda: jg.sample(model, survey(1), chains=1, draws=20, warmup=20)).equals(alone)


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
@pytest.mark.parametrize("warmup", [0, 1, 7, 61])
def test_any_warmup_and_target_share_one_program(posterior, compiles, warmup):
    found = jg.sample(MODEL, FISH, priors=PRIORS, chains=1, draws=53, warmup=warmup, target_accept=0.8)
    assert compiles() == 0
    assert len(found.draws) == 53
    assert np.isfinite(found.draws).all(axis=None)


@pytest.mark.parametrize("target", [0.8, 0.97])
def test_the_chains_share_a_step_that_meets_the_target(target):
    statistics = jg.sample(MODEL, FISH, priors=PRIORS, target_accept=target).to_arviz().sample_stats
    assert len(np.unique(statistics["step_size"])) == 1
    assert 0.4 < (1 - float(statistics["acceptance_rate"].mean())) / (1 - target) < 1.25


def test_a_chain_that_starts_without_a_density_starts_again():
    def capped(length, a):
        return jnp.where(a < 2.004, a * length**3, jnp.nan)

    fish = FISH.assign(weight=2 * LENGTH**3 + NOISE - LENGTH**3 * (LENGTH**3 @ NOISE) / np.sum(LENGTH**6))
    model = jg.Model("weight ~ capped(length)", curve=capped, start={"a": 1.9}, fixed={"sigma": 0.3})
    with pytest.warns(jg.FitWarning, match="diverged"):
        found = jg.sample(model, fish, priors={"a": dist.Normal(2.0, 10.0)}, chains=8, draws=500)
    sd = 0.3 / np.linalg.norm(LENGTH**3)
    assert found.draws.a.max() < 2.004
    assert found.draws.a.mean() == pytest.approx(stats.truncnorm.mean(-9, 0.004 / sd, 2, sd), abs=0.1 * sd)


def test_short_chains_are_not_trusted(tmp_path):
    with pytest.warns(jg.FitWarning, match="not_converged: .*effective sample size"):
        short = jg.sample(MODEL, FISH, priors=PRIORS, draws=12)
    assert "R-hat" in short.summary()
    with pytest.raises(jg.ModelError, match="not_converged"):
        short.predict()
    jg.write_report(short, tmp_path / "short.html")
    assert (tmp_path / "short.html").read_text().count("<img") == 1


def test_predictions_and_derived_quantities_are_draw_by_draw(posterior):
    new = pd.DataFrame({"length": [1.2, 1.2, np.nan], "site": [3, 99, 3]})
    seen, unseen, missing = (row for _, row in posterior.predict(new).iterrows())
    mean, sd = moments(FISH, np.array([1, np.log(1.2), 0, 0, 0, 1, 0, 0]))
    np.testing.assert_allclose(
        np.log([seen.lower, seen.upper]), stats.norm.interval(0.95, mean, sd), atol=0.2 * sd
    )
    one_fish = posterior.predict(new, interval="prediction").iloc[0]
    np.testing.assert_allclose(
        np.log([one_fish.lower, one_fish.upper]),
        stats.norm.interval(0.95, mean, np.hypot(sd, 0.1)),
        atol=0.01,
    )
    population, draws = posterior.predict(new[["length"]]).iloc[0], posterior.draws
    assert unseen.estimate == pytest.approx(population.estimate) == (draws.a * 1.2**draws.b).mean()
    assert unseen.se > 2 * population.se
    assert missing.isna().all()
    np.testing.assert_allclose(jg.derive(lambda p: p["a"] * 1.2 ** p["b"], posterior).iloc[0], population)
    np.testing.assert_allclose(
        jg.derive(lambda p: p["a"] * 1.2 ** p["b"], posterior, at=new.head(1)).iloc[0], seen
    )


@pytest.mark.filterwarnings("ignore:Pareto k")  # for the sites of one fish
def test_loo_is_of_single_fish(posterior):
    loo, table = posterior.loo(), jg.compare({"one": posterior, "same": posterior})
    for row in (10, 40, 200):
        (weights, means, covariance), fish = exact(FISH.drop(index=row)), FISH.iloc[row]
        x = np.array([1, np.log(fish.length), *np.eye(6)[SITE[row]]])
        density = weights @ stats.lognorm.pdf(
            fish.weight, np.sqrt(covariance @ x @ x + 0.01), scale=np.exp(means @ x)
        )
        assert loo.pointwise.elpd[row] == pytest.approx(np.log(density), abs=0.05)
    assert loo.elpd == pytest.approx(loo.pointwise.elpd.sum())
    assert list(table.loc["same", ["elpd", "delta_elpd", "delta_se"]]) == [loo.elpd, 0, 0]


def test_counted_rows_are_so_many_fish_in_loo_and_in_checks():
    fish = survey(n=400)[["age", "mature"]]
    counted, model = fish.value_counts().reset_index(), jg.Model("mature ~ maturity_at_age(age)")
    one, many = jg.sample(model, fish), jg.sample(model, counted, weights="count")
    assert many.loo()[:3] == pytest.approx(one.loo()[:3], rel=0.05)
    assert many.check().se["mean"] == pytest.approx(one.check().se["mean"], rel=0.2)
    fit = jg.fit(model, fish)
    assert (np.abs(one.params.estimate - fit.params.estimate) < 0.3 * fit.params.se).all()
    found, expected = (jg.analysis.age_at_maturity(result, share=0.95).iloc[0] for result in (one, fit))
    assert (found.estimate, found.se) == pytest.approx((expected.estimate, expected.se), rel=0.1)


def test_a_posterior_check_passes_the_model_and_fails_skewed_errors(posterior):
    assert posterior.check().p_value.between(0.01, 0.99).all()
    skewed = jg.sample(
        MODEL, FISH.assign(weight=FISH.weight * np.where(FISH.index % 10 == 9, 0.5, 1)), priors=PRIORS
    )
    assert not skewed.check().p_value.between(0.01, 0.99).all()
    ratios = np.log(posterior.replicate(50).div(posterior.predict().estimate, axis=0))
    assert ratios.shape == (365, 50)
    assert np.std(ratios.to_numpy()) == pytest.approx(0.1, rel=0.05)


def test_draws_from_the_priors_are_what_the_summary_says():
    model = jg.Model(WEIGHT, "a ~ temp + (1 + temp|s|site)", "b ~ (1|s|site)")
    prior = jg.sample(model, SIMULATED, priors={"sigma": dist.Normal(0.0, 0.2)}, prior_only=True)
    draws, (loc, scale) = prior.draws, json.loads(prior.priors["b"].replace("Normal(", "[").replace(")", "]"))
    # Under LKJ(2), every correlation of three effects has this one distribution.
    expected = {
        "b": stats.norm(loc, scale),
        "sigma": stats.halfnorm(0, 0.2),
        "sd(a|site)": stats.halfnorm(0, 1),
    }
    expected |= dict.fromkeys(draws.filter(like="cor("), stats.beta(2.5, 2.5, -1, 2))
    for name, distribution in expected.items():
        assert stats.kstest(draws[name], distribution.cdf).pvalue > 0.001, name
    assert "prior" in prior.to_arviz()
    assert (
        jg.plots.predictive(prior, ax=Figure().add_subplot()).get_legend().texts[1].get_text()
        == "from the prior"
    )


def test_correlated_and_serial_effects_sample_cleanly_about_their_maximum():
    model = jg.Model(WEIGHT, "a ~ (1|s|site) + ar1(year)", "b ~ (1|s|site)")
    found, fit = jg.sample(model, SIMULATED, chains=2), jg.fit(model, SIMULATED)
    assert (found.warnings, found.divergences) == ([], 0)
    assert ((found.params.estimate - fit.params.estimate).abs() < found.params.se).all()


def test_an_estimated_limit_has_the_posterior_of_a_sample_minimum():
    fish = FISH.query("weight > 2").assign(weight=lambda f: f.weight.round(6))
    values = {"a": 2, "b": 3, "sigma": 0.2}
    found = jg.sample(jg.Model(WEIGHT, fixed=values, truncation={"below": "estimate"}), fish)
    limits = np.linspace(0.9, 1, 4000) * fish.weight.min()
    weights = special.softmax(
        -stats.lognorm.logsf(limits[:, None], 0.2, scale=2 * fish.length.to_numpy() ** 3).sum(1)
    )
    limit = found.params.loc["limit_below"]
    assert limit.estimate == pytest.approx(weights @ limits, abs=0.1 * limit.se)
    assert found.replicate().min(axis=None) > found.draws.limit_below.min()


def test_saving_arviz_and_the_report(posterior, tmp_path):
    posterior.save(tmp_path / "draws.fit")
    loaded = jg.load(tmp_path / "draws.fit")
    assert (loaded.summary(random_effects=True), loaded.to_dict()) == (
        posterior.summary(random_effects=True),
        posterior.to_dict(),
    )
    assert loaded.predict(interval="prediction").equals(posterior.predict(interval="prediction"))
    data = loaded.to_arviz(log_likelihood=True, predictive=True)
    np.testing.assert_array_equal(data.posterior["b"].to_numpy().ravel(), posterior.draws.b)
    assert data.log_likelihood["weight"].shape == data.posterior_predictive["weight"].shape == (4, 1000, 365)
    assert not data.sample_stats["diverging"].any()

    (trace,), (interval,) = (
        plot(loaded, ["b"], figure=Figure()) for plot in (jg.plots.trace, jg.plots.intervals)
    )
    np.testing.assert_array_equal(trace.lines[2].get_ydata(), posterior.draws.b[2])
    np.testing.assert_allclose(
        interval.collections[0].get_segments()[0][:, 0], posterior.params.loc["b", ["lower", "upper"]]
    )
    jg.write_report(loaded, tmp_path / "draws.html")
    assert (tmp_path / "draws.html").read_text().count("<img") == 8


def test_the_command_on_two_devices(posterior, tmp_path, quick_processes):
    FISH.to_csv(tmp_path / "fish.csv", index=False)
    arguments = [
        "sample",
        tmp_path / "fish.csv",
        *MODEL.formulas,
        "--fixed",
        "sigma=0.1",
        "--json",
        "--no-cache",
    ]
    for prior in ("a=LogNormal(0, 1)", "b=Normal(2.5, 1)", "sd(a|site)=HalfNormal(0.3)"):
        arguments += ["--prior", prior]
    environment = os.environ | {
        "XLA_FLAGS": os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"
    }
    done = subprocess.run(
        [sys.executable, "-m", "jaxgrowth", *arguments, "--save", tmp_path / "draws.fit"],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert (done.returncode, done.stderr) == (0, "")
    printed = json.loads(done.stdout)
    assert (printed["status"], printed["divergences"], printed["priors"]) == (
        "converged",
        0,
        posterior.priors,
    )
    loaded = jg.load(tmp_path / "draws.fit")
    assert loaded.device == "cpu (2 devices)"
    matches_the_exact_posterior(loaded, FISH)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"priors": {"sd(a|sit)": dist.HalfNormal(1.0)}}, "Did you mean"),
        ({"priors": {"sigma": dist.HalfNormal(1.0)}}, "It is not estimated"),
        ({"priors": {"b": stats.norm(3, 1)}}, "must be a NumPyro distribution"),
        ({"priors": {"b": dist.Poisson(3.0)}}, "continuous"),
        ({"priors": {"a": dist.Uniform(-2.0, -1.0)}}, "allows no value"),
        ({"chains": 0}, "1 or more"),
        ({"target_accept": 95}, "between 0 and 1"),
    ],
)
def test_bad_options_are_refused(options, text):
    with pytest.raises(jg.ModelError, match=text):
        jg.sample(MODEL, FISH, **options)


@pytest.mark.parametrize(
    ("prior", "text"),
    [("b=exit(1)", "is none of"), ("b=Normal(1)", "takes 2 numbers"), ("b=Normal(1, -1)", "makes no sense")],
)
def test_a_bad_prior_exits_with_2(tmp_path, prior, text):
    FISH.to_csv(tmp_path / "fish.csv", index=False)
    result = CliRunner().invoke(
        app, ["sample", str(tmp_path / "fish.csv"), WEIGHT, "--prior", prior, "--no-cache"]
    )
    assert result.exit_code == 2
    assert text in result.stderr


def test_a_likelihood_that_exists_nowhere_is_a_status(monkeypatch):
    started = []
    monkeypatch.setattr(sys.modules[jg.sample.__module__], "compile_ahead", lambda *_: started.append(True))
    with pytest.warns(jg.FitWarning, match="No starting values"):
        failed = jg.sample(
            jg.Model("length ~ von_bertalanffy(age)", family="lognormal", fixed={"t0": 3}), survey()
        )
    assert failed.to_dict()["params"]["K"]["estimate"] is None
    assert not started


def test_a_chain_that_ends_its_warm_up_in_a_narrow_place_keeps_its_short_step():
    steps = np.full((3, 100), 0.2)
    steps[0, -20:], steps[1, -20:] = 0.05, 0.17
    pooled = stats.gmean(steps[:, 20:], axis=None)
    assert np.exp(chains._pooled_log_step(steps)) == pytest.approx([0.05, pooled, pooled])


def test_chains_are_judged_where_the_users_cache_folder_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    cache = str(tmp_path / "file" / "cache")
    script = (
        "import os, numpy as np; from jaxgrowth.bayes.convergence import diagnose; "
        "draws = np.random.default_rng(0).normal(size=(4, 500, 1)); "
        "print(diagnose(draws)[0, 0], os.environ['XDG_CACHE_HOME'])"
    )
    environment = os.environ | {"XDG_CACHE_HOME": cache, "MPLCONFIGDIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()
    assert (float(printed[0]), printed[1]) == (pytest.approx(1, abs=0.01), cache)


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_the_unseen_levels_of_separate_fits_are_independent():
    model, at = jg.Model("weight ~ allometric(length)", "a ~ (1|site)"), {"site": ["new"]}
    posterior = jg.sample(model, survey(1), chains=2)
    for other in (jg.sample(model, survey(2), chains=2, seed=1), jg.fit(model, survey(2))):
        apart = [
            jg.derive(lambda *p, i=i: np.log(p[i]["a"]), posterior, other, at=at).se.item() for i in (0, 1)
        ]
        both = jg.derive(lambda p, q: np.log(p["a"] / q["a"]), posterior, other, at=at).se.item()
        assert both == pytest.approx(np.hypot(*apart), rel=0.05)


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_the_default_priors_of_a_users_curve_are_centred_on_its_fit():
    model = jg.Model("weight ~ own(length)", curve=lambda length, a, b: a * length**b, links={"a": "log"})
    draws = jg.sample(model, survey(), prior_only=True, chains=2).params
    assert draws.estimate["b"] == pytest.approx(3, abs=0.5)
