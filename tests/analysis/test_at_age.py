"""A bound model's arrays at age, beside SciPy's distributions and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import special, stats
from surveys import length_at_age, numerical_gradient, survey

import jaxgrowth as jg

FISH, GROWTH = survey(), "length ~ von_bertalanffy(age)"
AGES, EDGES = np.array([1.0, 2.5, 8]), np.arange(100.0, 701, 50)
CURVE = [np.log(500), np.log(0.3), -0.5]
FAMILIES = {
    "normal": ([20], lambda mean: stats.norm(mean, 20)),
    "lognormal": ([0.15], lambda median: stats.lognorm(0.15, scale=median)),
    "normal_cv": ([0.1], lambda mean: stats.norm(mean, 0.1 * mean)),
    "student_t": ([10, 30], lambda mean: stats.t(30, mean, 10)),
}
pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize("family", FAMILIES)
def test_lengths_weights_maturity_and_the_transition_matrix(family):
    growth, (spread, distribution) = jg.Model(GROWTH, family=family).bind(FISH), FAMILIES[family]
    condition, weights = jg.Model("weight ~ allometric(length)").bind(FISH), np.array([-11, 3.1, np.log(0.2)])
    maturity, ogive = jg.Model("mature ~ maturity_at_length(length)").bind(FISH), np.array([300, np.log(0.1)])
    vector, lengths = np.array([*CURVE, *np.log(spread)]), [distribution(length_at_age(age)) for age in AGES]

    @jax.jit
    def arrays(vector):
        return (
            growth.length_at_age(vector, AGES),
            growth.weight_at_age(vector, AGES, condition, weights),
            growth.maturity_at_age(vector, AGES, maturity, ogive),
            growth.transition_matrix(vector, AGES, EDGES),
        )

    def mean(function):
        return [own.expect(function, lb=max(1e-9, own.ppf(1e-14)), ub=own.isf(1e-14)) for own in lengths]

    length, weight, mature, matrix = arrays(vector)
    np.testing.assert_allclose(length, [own.mean() for own in lengths], 1e-12)
    np.testing.assert_allclose(weight, mean(lambda x: np.exp(-11 + 0.02) * x**3.1), 1e-6)
    np.testing.assert_allclose(mature, mean(lambda x: special.expit(0.1 * (x - 300))), atol=1e-6)
    edges = [-np.inf, *EDGES[1:-1], np.inf]
    np.testing.assert_allclose(matrix, [np.diff(own.cdf(edges)) for own in lengths], atol=1e-10)
    if family != "student_t":
        assert matrix[0, -1] == pytest.approx(lengths[0].sf(EDGES[-2]), 1e-8, 0)

    def summary(vector):
        length, weight, mature, matrix = arrays(vector)
        return length[0] + weight[1] + 100 * (mature[1] + matrix[1, 4])

    np.testing.assert_allclose(
        jax.grad(summary)(vector), numerical_gradient(summary, vector, 1e-5), 1e-5, 1e-6
    )


def test_rows_have_their_covariates_and_effects_as_in_predict():
    model = jg.Model(GROWTH, "Linf ~ sex + center(temp)", "K ~ (1|site)", family="lognormal")
    rows = pd.DataFrame(
        {"sex": ["F", "M", "M"], "temp": [4, 5, 7], "site": ["b", "e", "unseen"], "age": AGES}
    )
    fit, problem = jg.fit(model, FISH), model.bind(FISH, at=rows)
    vector = np.array(
        [v if "[" in name or name == "t0" else np.log(v) for name, v in fit.params.estimate.items()]
    )
    curve = jax.jit(problem.curve)
    np.testing.assert_allclose(curve(vector, AGES), fit.predict(rows).estimate, 1e-8)
    assert jax.eval_shape(problem.transition_matrix, vector, np.ones((5, 1)), EDGES).shape == (5, 3, 12)
    slopes = numerical_gradient(lambda at: curve(at, AGES), vector, 1e-5)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(curve))(vector, AGES).T, slopes, 1e-5, 1e-6)
    with pytest.raises(jg.ModelError, match="at=rows"):
        model.bind(FISH).length_at_age(vector, AGES)


def test_cohort_growth_takes_dates():
    fish, environment = jg.datasets.simulate_crappie()
    model = jg.Model("length ~ cohort_growth(age, date)", "K ~ temp")
    fit, problem = jg.fit(model, fish, environment=environment), model.bind(fish, environment=environment)
    Linf, K, slope, cv = fit.params.estimate[list(problem.names)]
    vector, year = np.array([np.log(Linf), np.log(K), slope, np.log(cv)]), environment.year.max() - 1
    expected = fit.predict(pd.DataFrame({"age": [1, 3], "date": year + 0.5})).estimate
    np.testing.assert_allclose(
        problem.length_at_age(vector, np.array([1.5, 3.5]), dates=year + 0.5), expected, 1e-9
    )


def test_models_in_the_wrong_roles_are_refused():
    growth, ogive = jg.Model(GROWTH).bind(FISH), jg.Model("mature ~ maturity_at_age(age)").bind(FISH)
    at_age = growth.maturity_at_age(growth.start, AGES, ogive, np.array([2.5, 0]))
    np.testing.assert_allclose(at_age, special.expit(AGES - 2.5))
    with pytest.raises(jg.ModelError, match="needs a model of growth"):
        ogive.length_at_age(ogive.start, AGES)
    with pytest.raises(jg.ModelError, match="weight at length is needed"):
        growth.weight_at_age(growth.start, AGES, ogive, ogive.start)


def test_inside_a_numpyro_model_an_index_informs_growth():
    """With Linf alone unknown, the posterior is normal, and known exactly."""
    growth = jg.Model(GROWTH, links={"Linf": "identity"}, fixed={"K": 0.3, "t0": -0.5, "sigma": 30}).bind(
        FISH
    )

    def model():
        vector = numpyro.sample("growth", dist.Normal(jnp.array([500.0]), 50).to_event(1))
        numpyro.factor("fish", growth.log_likelihood(vector))
        numpyro.sample("index", dist.Normal(growth.length_at_age(vector, 4.0), 1), obs=370.0)

    sampler = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=300, num_samples=2000, progress_bar=False
    )
    sampler.run(jax.random.key(0))
    shares = length_at_age(np.append(FISH.age, 4), 1) / np.append(np.full(len(FISH), 30), 1)
    precision = shares @ shares + 1 / 50**2
    mean = (shares @ np.append(FISH.length / 30, 370) + 500 / 50**2) / precision
    draws = sampler.get_samples()["growth"]
    assert float(draws.mean()) == pytest.approx(mean, abs=0.15 / np.sqrt(precision))
    assert float(draws.std()) == pytest.approx(precision**-0.5, 0.1)


def test_the_arithmetic_of_a_formula_applies_to_ages_and_lengths():
    growth, vector = jg.Model("length ~ von_bertalanffy(age + 0.5)").bind(FISH), np.array([*CURVE, -20])
    condition = jg.Model("weight ~ allometric(length / 10)").bind(FISH)
    np.testing.assert_allclose(growth.length_at_age(vector, AGES), length_at_age(AGES + 0.5))
    weights = jax.jit(growth.weight_at_age)(vector, AGES, condition, np.array([0, 3, -20]))
    np.testing.assert_allclose(weights, (length_at_age(AGES + 0.5) / 10) ** 3)


def test_fish_before_t0_are_in_the_first_bin_and_edges_must_rise():
    growth, vector = jg.Model(GROWTH, family="normal_cv").bind(FISH), np.array([*CURVE[:2], 0.1, np.log(0.1)])
    condition = jg.Model("weight ~ allometric(length)").bind(FISH)
    assert growth.transition_matrix(vector, 0, EDGES)[0] == pytest.approx(1)
    assert growth.weight_at_age(vector, 0, condition, condition.start) == 0
    with pytest.raises(jg.ModelError, match="rising order"):
        growth.transition_matrix(vector, AGES, EDGES[::-1])
    assert np.isnan(jax.jit(growth.transition_matrix)(vector, AGES, EDGES[::-1])).all()
