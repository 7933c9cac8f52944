"""What the code on each page of the manual must compute.

Each function gets the names that the page's code left, and then each value that it printed, in order. The
expected values are those that the data were simulated with, or are calculated here with NumPy and SciPy.
"""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from minnow import minnow
from pytest import approx
from scipy import optimize, special, stats
from surveys import kalman, laplace_by_differences, length_at_age, numerical_gradient, row_log_density

import jaxgrowth as jg

EXPECTATIONS = {}
GROWTH, CONDITION, MATURITY = (jg.datasets.LAKE_ERIE[name] for name in ("growth", "condition", "maturity"))
CURVE = ["Linf", "K", "t0"]


def expects(page):
    return lambda function: EXPECTATIONS.setdefault(page, function)


def assert_recovers(params, truth):
    """Each estimate is within four standard errors of the truth, and those errors are not vast."""
    for name, value in truth.items():
        assert params.estimate[name] == approx(value, abs=4 * params.se[name]), name
        assert params.se[name] < abs(value) / 2, name


def effects(fit):
    """The effects of a fit's only grouping, by level as text."""
    return dict(zip(map(str, fit.random_effects.level), fit.random_effects.estimate, strict=True))


def least_squares(fish, scale=np.asarray):
    """The von Bertalanffy estimates, their covariance and the residuals, on the given scale of length."""

    def curve(age, *params):
        return scale(length_at_age(age, *params))

    age, length = fish.age.to_numpy(), scale(fish.length_cm.to_numpy())
    best, covariance = optimize.curve_fit(curve, age, length, [60, 0.4, -1], xtol=1e-12, ftol=1e-12)
    return best, covariance, length - curve(age, *best)


def regression(y, *columns):
    """The coefficients and residuals of a linear model with an intercept."""
    design = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    coefficients = np.linalg.lstsq(design, y)[0]
    return coefficients, np.asarray(y - design @ coefficients)


def lognormal_loglik(residuals, response):
    return stats.norm.logpdf(residuals, 0, np.sqrt(np.mean(residuals**2))).sum() - np.log(response).sum()


def mixed_loglik(fish, log_a, b, sigma, sd):
    """The exact log-likelihood of lognormal weights with a random intercept for each year."""
    residuals = np.log(fish.weight_g) - log_a - b * np.log(fish.length_cm)
    n, total = residuals.groupby(fish.year).size(), residuals.groupby(fish.year).sum()
    ratio = (sd / sigma) ** 2
    shared = (ratio * total**2 / (1 + n * ratio) / sigma**2 - np.log1p(n * ratio)).sum() / 2
    return stats.norm.logpdf(residuals, 0, sigma).sum() + shared - np.log(fish.weight_g).sum()


def mean_weight(median_length, length_sigma, a, b, weight_sigma):
    return a * median_length**b * np.exp((b * length_sigma) ** 2 / 2 + weight_sigma**2 / 2)


def is_png(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


@expects("README.md")
def readme(page, status, params):
    assert (status, page.fit.n) == ("converged", len(page.fish))
    # The model leaves out the effect of sex, so its errors are too small to judge by.
    assert list(params.estimate[CURVE]) == approx([GROWTH[name] for name in CURVE], rel=0.03)
    assert is_png("growth.png")


@expects("ageing.md")
def ageing(page, composition, assigned, corrected, naive, components, chances, annuli):
    truth, ages = {"Linf": 500, "K": 0.35, "t0": -0.3, "cv": 0.08}, np.arange(1, 6)
    shares, means = special.softmax(-0.4 * ages), length_at_age(ages, 500, 0.35, -0.3)
    aged = page.fish.dropna(subset="age")
    key = pd.crosstab(aged.length // 20, aged.age, normalize="index")
    assert list(composition.number) == approx(list((page.fish.length // 20).value_counts() @ key))
    assert (abs(composition.proportion - shares) < 4 * composition.proportion_se).all()
    assert assigned.age.isin(ages).all()

    assert (corrected.status, page.modes.status) == ("converged", "converged")
    assert_recovers(corrected.params, truth)
    assert abs(naive.estimate["Linf"] - 500) > 3 * abs(corrected.params.estimate["Linf"] - 500)

    assert (abs(components["mean"] - means) < 4 * components.mean_se).all()
    densities = components.share.to_numpy() * stats.norm.pdf(
        [[200], [300]], components["mean"], components.sd
    )
    assert chances.to_numpy() == approx(densities / densities.sum(axis=1, keepdims=True), abs=1e-6)
    assert list(annuli.length) == approx(35.5 + (336 - 35.5) * np.array([5, 12.9, 16.3]) / 16.3, abs=0.005)


@expects("analyses.md")
def analyses(page, ladder, best, scenarios, loadings, slopes, factors, trends, correlations, score_trends):
    fish, mixed = page.fish, page.ladder.fits["weight"]["M2"]
    residuals = regression(np.log(fish.weight_g), np.log(fish.length_cm))[1]
    a, *others = mixed.params.estimate
    logliks = np.array([lognormal_loglik(residuals, fish.weight_g), mixed_loglik(fish, np.log(a), *others)])
    assert list(ladder.aic) == approx([6, 8] - 2 * logliks, abs=1e-3)
    assert (best, mixed.status) == ({"weight": "M2"}, "converged")
    assert_recovers(mixed.params, {"sd(a|year)": CONDITION["sd(a|year)"]})
    assert scenarios.correlation.item() > 0.99

    # These two factors were simulated from the year effects on weight, and the others were not.
    assert set(factors.index[(factors.p_value < 1e-4) & (factors.estimate > 0)]) == {
        "precipitation",
        "water_supply",
    }
    assert list(factors.estimate) == approx(list(loadings[slopes.index] @ slopes.estimate))

    annuli = page.annuli
    growth = annuli.groupby("fish").length.diff().fillna(annuli.length)
    table = growth.groupby([annuli.cohort + annuli.age - 1, annuli.age]).mean().unstack().loc[1950:]
    assert page.table.to_numpy() == approx(table.to_numpy())
    assert list(trends.slope) == approx(np.polyfit(table.index, table, 1)[0])
    first = table @ np.linalg.eigh(table.cov()).eigenvectors[:, -1]
    assert list(correlations.PC1) == approx(list(table.corrwith(first).abs()))
    # The second component was simulated with this trend.
    assert score_trends.r2["PC2"] == approx(0.68, abs=0.05)


@expects("batches.md")
def batches(page, head, bootstrap):
    table, groups = page.fits.table.set_index(["basin", "sex"]), page.fish.groupby(["basin", "sex"])
    assert (len(table), set(table.status)) == (10, {"converged"})
    for key, fish in groups:
        assert table.n[key] == len(fish)
        assert list(table.loc[key, CURVE]) == approx(least_squares(fish)[0], rel=1e-4)

    # Resampling fish estimates the sandwich errors. A thousand replicates leave about 2% of noise.
    fish = groups.get_group(next(iter(page.fits)))
    best, _, residuals = least_squares(fish)
    influence = np.linalg.pinv(numerical_gradient(lambda p: length_at_age(fish.age, *p), best, 1e-6).T)
    assert list(bootstrap.estimate[CURVE]) == approx(best, rel=1e-4)
    assert list(bootstrap.se[CURVE]) == approx(np.sqrt(influence**2 @ residuals**2), rel=0.15)


@expects("cohorts.md")
def cohorts(page, fit, profile, warmer):
    truth, p, lake = jg.datasets.CRAPPIE["growth"], fit.params.estimate, page.lake
    assert fit.usable
    assert_recovers(fit.params, {name: truth[name] for name in ("Linf", "K", "increment[density]")})
    # A threshold's likelihood is far from quadratic, so its four errors are those of the likelihood ratio.
    fixed = {"threshold(temp)": truth["threshold(temp)"]}
    model = jg.Model(*page.model.formulas, **page.model._options() | {"fixed": fixed})
    held = jg.fit(model, page.fish, environment=lake)
    assert 0 <= 2 * (fit.loglik - held.loglik) < 4**2
    assert_recovers(held.params, {name: truth[name] for name in ("K[temp]", "increment[hinge(temp)]")})
    assert profile.lower.item() < p["threshold(temp)"] < profile.upper.item()

    z = (lake.assign(temp=lake.temp + 1) - lake.mean()) / lake.std()
    z["hinge(temp)"] = np.maximum(z.temp - p["threshold(temp)"], 0)
    terms = ("density", "chlorophyll", "level", "hinge(temp)")
    increment = np.exp(sum(p[f"increment[{term}]"] * z[term] for term in terms))
    shares = -increment * np.expm1(-(p["K"] + p["K[temp]"] * z.temp) / 12)
    by_cohort = fit.random_effects.query("parameter == 'Linf'").set_index("level").estimate.rename(str)
    months = 12 * lake.year + lake.month
    for fish, length in zip(page.fish.head().itertuples(), warmer.estimate, strict=True):
        cohort = fish.date.year - (fish.date.month < 3) - fish.age
        lived = (months >= 12 * cohort + 3) & (months < 12 * fish.date.year + fish.date.month)
        Linf = p["Linf"] + by_cohort[str(cohort)]
        assert length == approx(Linf * (1 - np.prod(1 - shares[lived])), rel=1e-6)

    fish = page.weighed
    before = lake.temp.rolling(12).mean().set_axis(months + 1)[12 * fish.date.dt.year + fish.date.dt.month]
    assert list(fish.temp) == approx(list(before))
    slope = np.log(fish.length) * (fish.temp - fish.temp.mean())
    found, residuals = regression(np.log(fish.weight), np.log(fish.length), slope, slope * fish.young)
    assert page.condition.status == "converged"
    assert page.condition.params.estimate["b"] == approx(found[1], rel=1e-5)
    assert page.condition.loglik == approx(lognormal_loglik(residuals, fish.weight), abs=1e-3)


@expects("comparing.md")
def comparing(page, table):
    pooled = least_squares(page.fish, np.log)[2]
    by_sex = [fish for _, fish in page.fish.groupby("sex")]

    def residuals(p):
        curves = [length_at_age(fish.age, p[i], p[3 + i], p[6]) for i, fish in enumerate(by_sex)]
        return np.log(pd.concat(by_sex).length_cm / pd.concat(curves)).to_numpy()

    separate = optimize.least_squares(residuals, [60] * 3 + [0.4] * 3 + [-1], ftol=1e-12).fun
    logliks = np.array([lognormal_loglik(found, page.fish.length_cm) for found in (pooled, separate)])
    assert list(table.status) == ["converged"] * 2
    assert list(table.aic) == approx([8, 16] - 2 * logliks, abs=2e-3)
    assert (table.versus["by sex"], table.df["by sex"]) == ("pooled", 4)
    assert table.chi2["by sex"] == approx(2 * (logliks[1] - logliks[0]), abs=2e-3)
    # Years that are held out are predicted a little worse than those that were fitted.
    for held_out, fitted in zip(table.log_mse, (pooled, separate), strict=True):
        assert 1 < held_out / np.mean(fitted**2) < 1.05


@expects("embedding.md")
def embedding(page, names, value, gradient, weights, shape, density, status, params, mode):
    def condition(vector):
        return mixed_loglik(page.fish, *vector[:2], *np.exp(vector[2:]))

    with jax.enable_x64(True):
        start, vector = np.asarray(page.problem.start), np.asarray(page.growth.start)
    assert list(names) == ["a", "b", "sigma", "sd(a|year)"]
    assert float(value) == approx(condition(start), abs=1e-6)
    assert np.asarray(gradient) == approx(numerical_gradient(condition, start, 1e-6), abs=1e-3)

    curve, sigma = (*np.exp(vector[:2]), vector[2]), np.exp(vector[3])
    expected = mean_weight(
        length_at_age(np.arange(1, 6), *curve), sigma, np.exp(start[0]), start[1], np.exp(start[2])
    )
    assert np.asarray(weights) == approx(expected, rel=1e-4)
    assert shape == (5, 12)
    lengths = row_log_density("lognormal", page.fish.length_cm, length_at_age(page.fish.age, *curve), sigma)
    assert float(density) == approx(lengths.sum() + 4 * stats.norm.logpdf(0, 0, 0.5), abs=1e-5)

    def catches(at):
        return laplace_by_differences(
            lambda u: stats.poisson.logpmf([3, 14, 6, 31, 9, 2], np.exp(at[0] + u)).sum(),
            np.full(6, np.exp(at[1])),
        )

    assert status == "CONVERGED"
    assert np.asarray(mode) == approx(catches(np.asarray(params))[1], abs=1e-5)
    assert numerical_gradient(lambda at: catches(at)[0], np.asarray(params), 1e-2) == approx([0, 0], abs=2e-3)

    index, best = np.asarray(page.index), np.asarray(page.smoothed.params)
    loglik, means, _ = kalman(index, *np.exp(best))
    assert float(page.smoothed.log_likelihood) == approx(loglik, abs=1e-6)
    assert np.asarray(page.smoothed.mode) == approx(means, abs=1e-6)
    assert numerical_gradient(lambda at: kalman(index, *np.exp(at))[0], best, 1e-4) == approx(
        [0, 0], abs=1e-2
    )


@expects("files.md")
def files(page, head, parameters):
    assert [fit.status for fit in page.fits] == ["converged"] * 3
    growth, condition, maturity = (fit.params.estimate for fit in page.fits)
    assert condition["b"] == approx(CONDITION["b"], rel=0.02)
    assert maturity["L50"] == approx(MATURITY["L50"], rel=0.05)

    rows = page.table.query("year == 2005 and sex == 'female'")
    K = growth["K"] * np.exp([effects(page.fits[0])[str(2005 - age)] for age in range(11)])
    median = length_at_age(np.arange(11), growth["Linf"], K, growth["t0"])
    a = condition["a"] * np.exp(effects(page.fits[1])["2005"])
    expected = mean_weight(median, growth["sigma"], a, condition["b"], condition["sigma"])
    assert list(rows.weight) == approx(expected, rel=1e-5)
    assert list(pd.read_csv("at_age.csv").weight) == approx(list(page.table.weight))

    # Stock Synthesis takes kilograms, and writes the ogive's slope with the other sign.
    names = ["VonBert_K_Fem_GP_1", "Wtlen_2_Fem_GP_1", "Mat50%_Fem_GP_1", "Mat_slope_Fem_GP_1"]
    assert list(parameters.estimate[names]) == approx(
        [growth["K"], condition["b"], maturity["L50"], -maturity["slope"]]
    )
    assert parameters.estimate["Wtlen_1_Fem_GP_1"] == approx(condition["a"] / 1000, rel=0.01)
    written = [line.partition("#")[0].split() for line in Path("wtatage.ss").read_text().splitlines()]
    (mid_year,) = (line[6:] for line in written if line[:6] == ["2005", "1", "1", "1", "1", "-1"])
    assert list(map(float, mid_year)) == approx(expected / 1000, rel=1e-3)


@expects("fitting.md")
def fitting(page, L50, random_effects):
    fish, p = jg.datasets.simulate_lake_erie(5_000), page.fit.params.estimate
    basin = pd.Categorical(fish.basin, random_effects.level).codes
    length, mature = fish.length_cm.to_numpy(), fish.mature.to_numpy()

    def log_likelihood(u):
        return special.log_expit((2 * mature - 1) * p["slope"] * (length - p["L50"] - u[basin])).sum()

    loglik, modes, sds = laplace_by_differences(log_likelihood, np.full(5, p["sd(L50|basin)"]))
    assert page.fit.status == "converged"
    assert L50.estimate == approx(MATURITY["L50"], abs=4 * L50.se)
    assert page.fit.loglik == approx(loglik, abs=1e-3)
    assert list(random_effects.estimate) == approx(modes, abs=1e-3)
    assert list(random_effects.sd) == approx(sds, rel=1e-3)


@expects("from-r.md")
def from_r(page, nls, params, random_effects):
    fish, p = page.fish, params.estimate
    best, covariance, _ = least_squares(fish)
    assert (page.pooled.status, page.mixed.status) == ("converged", "converged")
    assert list(nls.estimate) == approx(best, rel=1e-5)
    assert list(nls.se) == approx(np.sqrt(np.diag(covariance)), rel=1e-3)

    log_a = np.log(p["a"]) + fish.sex.map(
        {"female": 0, "male": p["a[sex=male]"], "unknown": p["a[sex=unknown]"]}
    )
    assert page.mixed.loglik == approx(
        mixed_loglik(fish, log_a, p["b"], p["sigma"], p["sd(a|year)"]), abs=1e-6
    )
    assert_recovers(params, {name: CONDITION[name] for name in ("b", "sd(a|year)")})
    years = (np.log(fish.weight_g) - log_a - p["b"] * np.log(fish.length_cm)).groupby(fish.year)
    shrunk = years.sum() / (years.size() + (p["sigma"] / p["sd(a|year)"]) ** 2)
    assert list(random_effects.estimate) == approx(list(shrunk), abs=1e-7)


@expects("models.md")
def models(page, params, status):
    p = params.estimate
    assert (p["t0"], params.se["t0"]) == (-1, 0)
    assert (params.se.drop("t0") > 0).all()
    # The simulation has its effects on K, so this model can only come near to each sex's lengths.
    cells = page.fish.query("age <= 4").groupby(["sex", "age"]).length_cm
    for (sex, age), mean in cells.mean().items():
        Linf = p["Linf"] * np.exp(p.get(f"Linf[sex={sex}]", 0))
        assert length_at_age(age, Linf, p["K"], -1) == approx(mean, rel=0.05)
    assert p["cv"] * np.exp(2 * p["cv[age]"]) == approx(GROWTH["sigma"], rel=0.2)
    assert status == "converged"


@expects("plots.md")
def plots(page, status):
    p = page.fit.params.estimate
    assert (status, page.ax.get_ylabel()) == ("converged", "Total length (cm)")
    lines = [line.get_data() for line in page.ax.lines if len(line.get_xdata()) > 20]
    for sex in ("female", "male", "unknown"):
        K = p["K"] * np.exp(p.get(f"K[sex={sex}]", 0))
        assert any(np.allclose(y, length_at_age(x, p["Linf"], K, p["t0"])) for x, y in lines), sex
    assert p["Linf"] == approx(GROWTH["Linf"], rel=0.02)
    assert is_png("growth.png")
    report = Path("growth.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("converged", "sd(K|basin)", "<img"))


@expects("population.md")
def population(page, rates, fitted, projection):
    for temperature, row in rates.iterrows():
        rate, days, *_ = minnow(temperature)
        assert list(row) == approx([rate, *days[1:3]], abs=5e-4)
    # The fish were simulated with the minnow's growth. Exact durations lower the rate by up to 2%.
    for temperature, row in fitted.iterrows():
        assert row.growth_rate == approx(minnow(temperature)[0], abs=0.02 * row.growth_rate + 4 * row.se)
        assert row.lower < row.growth_rate < row.upper < row.lower + 0.1

    steady = projection.set_index("scenario").drop("seasonal")
    assert list(steady.temperature) == approx(np.quantile(page.illustrative.temperature, [0.25, 0.5, 0.75]))
    # A thousand fish begin in the median's stable distribution, and grow for 146 steps of five days.
    values, vectors = np.linalg.eig(minnow(20)[3])
    stable = np.abs(vectors[:, np.abs(values).argmax()])
    for row in steady.itertuples():
        growth = (np.linalg.matrix_power(minnow(row.temperature)[3], 146) @ stable).sum() / stable.sum()
        assert (row.growth_rate, row.log10_total) == approx(
            (growth ** (1 / 146), 3 + np.log10(growth)), rel=1e-4
        )


@expects("results.md")
def results(page, population, one_fish, phi, omega, age, profile, nls):
    (Linf, K, t0), p = page.growth.params.estimate[CURVE], page.growth.params.estimate
    assert [fit.status for fit in (page.growth, page.maturity, page.pooled)] == ["converged"] * 3
    assert Linf == approx(GROWTH["Linf"], rel=0.02)
    assert list(population.estimate) == approx(list(length_at_age(page.new.age, Linf, K, t0)))
    west = length_at_age(page.new.age, Linf, K * np.exp(effects(page.growth)["west"]), t0)
    assert list(one_fish.estimate) == approx(list(west))
    assert list(np.log(one_fish.upper / west)) == approx([1.96 * p["sigma"]] * 3, rel=0.02)

    slopes = np.array([2 / Linf, 1 / K]) / np.log(10)
    variance = slopes @ page.growth.covariance.loc[["Linf", "K"], ["Linf", "K"]] @ slopes
    assert (phi.estimate.item(), phi.se.item()) == approx((np.log10(K * Linf**2), np.sqrt(variance)))
    assert list(omega.estimate) == approx(K * Linf * np.exp([0, p["K[sex=male]"]]))
    L50 = page.maturity.params.loc["L50"]
    assert age.estimate.item() == approx(t0 - np.log(1 - L50.estimate / Linf) / K)

    length, sign = page.fish.length_cm.to_numpy(), 2 * page.fish.mature.to_numpy() - 1
    for limit in profile.loc["L50", ["lower", "upper"]]:
        best = optimize.minimize_scalar(
            lambda slope, limit=limit: -special.log_expit(sign * slope * (length - limit)).sum(), (0.1, 0.3)
        )
        assert 2 * (page.maturity.loglik + best.fun) == approx(stats.chi2.ppf(0.95, 1), abs=0.02)
    assert list(nls.estimate) == approx(least_squares(page.fish, np.log)[0], rel=1e-5)


@expects("sampling.md")
def sampling(page, posterior, predicted, check):
    """With 2,000 fish the posterior is near least squares. The margins are many Monte Carlo errors wide."""
    fish, params = page.fish, posterior.params
    basins, log_length = pd.get_dummies(fish.basin, drop_first=True), np.log(fish.length_cm)
    found, residuals = regression(np.log(fish.weight_g), log_length, basins)
    sigma, spread = residuals.std(), np.linalg.norm(regression(log_length, basins)[1])
    assert posterior.usable
    assert params.estimate["b"] == approx(found[1], abs=0.5 * sigma / spread)
    assert params.se["b"] == approx(sigma / spread, rel=0.25)
    assert params.estimate["sigma"] == approx(sigma, rel=0.02)
    assert list(predicted.estimate) == approx(list((fish.weight_g / np.exp(residuals)).head()), rel=0.03)
    assert list(np.log(predicted.upper / predicted.lower)) == approx([2 * 1.96 * sigma] * 5, rel=0.15)
    assert check.observed["mean"] == approx(fish.weight_g.mean())
    assert 0 < check.p_value["mean"] < 1


@expects("saving.md")
def saving(page, same):
    fish = jg.datasets.simulate_lake_erie(1_000)
    (log_a, b), residuals = regression(np.log(fish.weight_g), np.log(fish.length_cm))
    loaded = jg.load("condition.fit")
    assert (same, loaded.status) == (True, "converged")
    assert list(loaded.params.estimate) == approx([np.exp(log_a), b, residuals.std()], rel=1e-4)


@expects("studies.md")
def studies(page, columns, n, study):
    # The gear's selectivity thins out the youngest fish.
    ages = np.arange(1, 13)
    lengths = np.outer(length_at_age(ages), stats.norm.ppf(np.arange(0.005, 1, 0.01), 1, 0.1))
    seen = np.exp(-0.3 * ages) * special.expit(np.log(19) * (lengths - 200) / 80).mean(axis=1)
    counts = page.fish.age.value_counts().reindex(ages, fill_value=0)
    assert stats.chisquare(counts, n * seen / seen.sum()).pvalue > 1e-4

    assert (study.complete, len(study.fits), set(study.fits.status)) == (True, 2 * 200 * 4, {"converged"})
    for (scenario, name), fits in study.fits.groupby(["scenario", "parameter"]):
        row, truth = study.performance.loc[scenario, "standard", name], page.truth[name]
        covered = ((fits.lower < truth) & (truth < fits.upper)).mean()
        assert (row.bias, row.coverage) == approx((fits.estimate.mean() - truth, covered))
        if scenario == "exact ages":
            assert abs(row.bias) < 0.4 * fits.estimate.std()
            assert covered > 0.88
        elif name == "cv":  # Misread ages add to the spread of lengths at age.
            assert row.bias > 5 * row.bias_mcse


@expects("tagging.md")
def tagging(page, nls, anchor, francis, joint):
    def recaptured(tags, Linf, K):
        return Linf - (Linf - tags[0]) * np.exp(-K * tags[1])

    tags = page.tags
    (Linf, K), covariance = optimize.curve_fit(
        recaptured, [tags["first"], tags.years], tags.second, [500, 0.3]
    )
    assert [result.status for result in (page.fit, francis, joint)] == ["converged"] * 3
    assert list(nls.estimate) == approx([Linf, K], rel=1e-5)
    assert list(nls.se) == approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert anchor.estimate.item() == approx(1 + np.log(1 - 180 / Linf) / K, rel=1e-4)
    share = 1 - np.exp(-0.3)
    assert_recovers(francis.params, {"g200": 300 * share, "g400": 100 * share, "nu": 0.2, "s": 5})
    assert_recovers(joint.params, {"Linf": 500, "K": 0.3, "t0": -0.5, "ages:sigma": 20})
