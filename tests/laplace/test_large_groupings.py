"""An effect for each of many fish or hauls, beside the same model solved as one dense block."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import DATA, length_at_age

import jaxgrowth as jg
from jaxgrowth.model import sparsity as split

GROWTH, WEIGHT = "length ~ von_bertalanffy(age)", "weight ~ allometric(length / 300)"


def annuli(fish=150, seed=0):
    rng = np.random.default_rng(seed)
    who = np.repeat(np.arange(fish), ages := rng.integers(3, 9, fish))
    age, (first, second) = np.concatenate([np.arange(1, n + 1) for n in ages]), rng.normal(size=(2, fish))
    cohort = rng.integers(2000, 2008, fish)[who]
    by_cohort, by_year = rng.normal(0, 0.08, 8)[cohort - 2000], np.sin(cohort + age) * 0.05
    Linf, K = 500 * np.exp(0.1 * first[who] + by_cohort), 0.3 * np.exp(0.1 * (second - first)[who] + by_year)
    length = length_at_age(age, Linf, K) + rng.normal(0, 6, len(age))
    weight = (length / 300) ** 3 * rng.lognormal(0.1 * second[who] + by_cohort, 0.05)
    return pd.DataFrame(
        {"fish": who, "cohort": cohort, "year": cohort + age, "age": age, "length": length, "weight": weight}
    )


FISH = annuli()
NEW = pd.DataFrame({"age": [2, 9, 4], "length": 250, "fish": [3, 77, -1], "cohort": 2003, "year": 2006})
HAULS = jg.Model(WEIGHT, "a ~ (1|fish) + (1|cohort)")


@pytest.mark.parametrize(
    "model",
    [
        jg.Model(
            GROWTH, "Linf ~ (1|f|fish) + (1|cohort)", "K ~ (1|f|fish) + ar1(year)", pinned={"fish": [3, 4]}
        ),
        jg.Model(WEIGHT, "a ~ (1|fish)"),
    ],
    ids=["correlated, crossed, AR1 and pinned", "alone"],
)
def test_the_blocks_give_the_answers_of_one_dense_matrix(model, monkeypatch, tmp_path):
    fit = jg.fit(model, FISH)
    fit.save(tmp_path / "fish.fit")
    loaded = jg.load(tmp_path / "fish.fit")
    assert loaded.predict(NEW).equals(fit.predict(NEW))
    monkeypatch.setattr(split, "_FEW", 1000)
    dense = jg.fit(model, FISH)
    assert fit._estimates.prepared.sparsity.large and not dense._estimates.prepared.sparsity.large
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(dense.loglik, abs=1e-7))
    for result in (
        lambda f: f.params,
        lambda f: f.random_effects,
        lambda f: f.predict(NEW, interval="prediction"),
    ):
        pd.testing.assert_frame_equal(result(fit), result(dense), rtol=1e-4, atol=1e-7)


def exact(a, b, sigma, by_fish, by_cohort):
    fish, cohort, y = FISH.fish.to_numpy(), FISH.cohort.to_numpy(), np.log(FISH.weight.to_numpy())
    covariance = by_fish**2 * (fish[:, None] == fish) + by_cohort**2 * (cohort[:, None] == cohort)
    mean = np.log(a * (FISH.length / 300) ** b)
    # SciPy's own factorisation is by eigenvalues, and can fail where so many of them are equal.
    root = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance + sigma**2 * np.eye(len(y))))
    return stats.multivariate_normal.logpdf(y, mean, root) - y.sum()


def test_a_bound_model_has_the_multivariate_normal_density_and_its_slope(float64):
    values, along = np.array([0.1, 3, -3, -2, -2.5]), np.array([1, -1, 2, 1, -2.0])

    def density(x):
        return exact(np.exp(x[0]), x[1], *np.exp(x[2:]))

    value, gradient = jax.value_and_grad(HAULS.bind(FISH).log_likelihood)(values)
    assert value == pytest.approx(density(values), abs=1e-7)
    assert gradient @ along == pytest.approx(
        (density(values + 1e-5 * along) - density(values - 1e-5 * along)) / 2e-5
    )


def test_a_version_2_file_still_opens():
    """It is a fit of HAULS to the simulated FISH. Never write it again."""
    loaded = jg.load(DATA / "version2.fit")
    assert loaded.loglik == pytest.approx(exact(*loaded.params.estimate), abs=1e-6)
    pd.testing.assert_frame_equal(loaded.predict(NEW), jg.fit(HAULS, FISH).predict(NEW), rtol=1e-4)


def test_batches_take_them_too():
    fit = jg.fit(HAULS, FISH)
    both = pd.concat([FISH.assign(lake="many"), FISH[FISH.fish < 40].assign(lake="few")])
    assert jg.fit_many(HAULS, both, "lake").table.loglik[1] == pytest.approx(fit.loglik, abs=1e-6)


def test_the_sampler_takes_them_too(monkeypatch):
    """Each step factorises a matrix of all the effects, so here fewer of them count as a large grouping."""
    monkeypatch.setattr(split, "_FEW", 40)
    fish = FISH[FISH.fish < 60]
    fit, posterior = jg.fit(HAULS, fish), jg.sample(HAULS, fish, chains=2, draws=1400, warmup=300)
    assert posterior._estimates.prepared.sparsity.large
    assert ((posterior.params.estimate - fit.params.estimate) / fit.params.se).iloc[:4].abs().max() < 0.5


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("a ~ (1|fish) + (1|other)", "dense block of 5,000 random effects.*only one grouping"),
        ("a ~ ar1(step|fish)", "dense block of 10,000 random effects.*AR1 series"),
    ],
)
def test_too_large_a_dense_block_is_refused_before_any_compiling(formula, text, compiles):
    row = np.arange(10_000)
    table = pd.DataFrame(
        {"fish": row // 2, "other": row % 5000, "step": row % 2, "length": row + 1, "weight": 1}
    )
    with pytest.raises(jg.ModelError, match=text):
        jg.fit(jg.Model(WEIGHT, formula), table)
    assert compiles() == 0
