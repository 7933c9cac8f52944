"""`Model.bind` inside other JAX programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from surveys import numerical_gradient, numerical_hessian, survey

import jaxgrowth as jg
from jaxgrowth.mle.coordinates import coordinates
from jaxgrowth.model.prepared import prepare
from jaxgrowth.model.starts import starts

FISH = survey()
MODEL = jg.Model(
    "length ~ von_bertalanffy(age)",
    "Linf ~ sex + (1|year)",
    "K ~ (1|site)",
    family="lognormal",
    fixed={"t0": -0.5},
)


@pytest.fixture(scope="module")
def problem():
    return MODEL.bind(FISH)


@pytest.fixture(scope="module")
def loglik(problem):
    return jax.jit(problem.log_likelihood)


def test_gradient_and_hessian_agree_with_finite_differences(problem, loglik, float64):
    at = np.asarray(problem.start)
    np.testing.assert_allclose(
        jax.grad(loglik)(at), numerical_gradient(loglik, at, 1e-5), rtol=1e-6, atol=1e-6
    )
    np.testing.assert_allclose(
        jax.hessian(loglik)(at), numerical_hessian(loglik, at, 2e-4), rtol=1e-4, atol=1e-3
    )


def test_a_fit_is_the_maximum_and_its_errors_invert_the_hessian(problem, loglik, float64):
    fit = jg.fit(MODEL, FISH)
    assert problem.names == ("Linf", "Linf[sex=M]", "K", "sigma", "sd(Linf|year)", "sd(K|site)")
    estimate, se = fit.params.loc[list(problem.names), ["estimate", "se"]].to_numpy().T
    logged = np.array(["[" not in name for name in problem.names])
    at = np.where(logged, np.log(np.abs(estimate)), estimate)

    assert loglik(at) == pytest.approx(fit.loglik, abs=1e-8)
    exact = np.sqrt(np.diag(np.linalg.inv(-jax.hessian(loglik)(at))))
    np.testing.assert_allclose(se / np.where(logged, estimate, 1), exact, 1e-4)
    np.testing.assert_allclose(jax.grad(loglik)(at) * exact, 0, atol=1e-4)
    assert {name: float(value) for name, value in problem.constrain(at).items()} == pytest.approx(
        fit.params.estimate.to_dict()
    )


def test_vmap_and_passing_the_problem_as_an_argument(problem, float64):
    points = problem.start + 0.01 * jnp.arange(3.0)[:, None]
    batched = jax.jit(lambda problem, points: jax.vmap(problem.log_likelihood)(points))(problem, points)
    np.testing.assert_allclose(batched, [problem.log_likelihood(point) for point in points], 1e-12)


def test_whole_fits_of_a_formula_model_run_under_vmap(float64):
    model = jg.Model("weight ~ allometric(length)", "a ~ (1|site)")
    tables = [survey(seed) for seed in range(3)]
    surveys = [prepare(model._spec, table, None) for table in tables]
    programs = [(each.traced, coordinates(each, next(starts(each)))) for each in surveys]
    solve = jax.vmap(lambda joint, transform: jg.laplace.maximise(joint, jnp.zeros(4), transform=transform))
    solutions = jax.jit(solve)(*jax.tree.map(lambda *leaves: np.stack(leaves), *programs))
    assert (solutions.status == jg.laplace.Status.CONVERGED).all()
    np.testing.assert_allclose(
        solutions.log_likelihood, [jg.fit(model, table).loglik for table in tables], 1e-11
    )


def test_it_follows_the_callers_precision(problem, loglik):
    with jax.enable_x64(True):
        assert loglik(problem.start).dtype == np.float64  # A program that holds the data stays alive.
    single = problem.log_likelihood(problem.start)
    with jax.enable_x64(True):
        double = problem.log_likelihood(problem.start)
    assert (single.dtype, double.dtype) == (jnp.float32, jnp.float64)
    assert float(single) == pytest.approx(float(double), abs=0.02)


def test_binding_while_being_traced(float64):
    model = jg.Model("weight ~ allometric(length)", family="normal_cv", start={"b": 3.0})

    def loglik(shift):
        problem = model.bind(FISH)
        return problem.log_likelihood(problem.start + shift)

    assert jax.jit(loglik)(0.001) == pytest.approx(loglik(0.001))
    assert model.bind(FISH).start[1] == 3


def test_where_the_curve_is_negative_the_likelihood_is_minus_infinity(float64):
    problem = jg.Model("length ~ von_bertalanffy(age)", family="lognormal", start={"t0": 5}).bind(FISH)
    assert np.isfinite(problem.log_likelihood(problem.start))
    assert problem.log_likelihood(problem.start.at[2].set(5)) == -np.inf


def test_a_vector_of_the_wrong_length_is_refused(problem):
    with pytest.raises(ValueError, match="one value for each of"):
        problem.log_likelihood(jnp.zeros(1))
