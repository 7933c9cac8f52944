import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import optimize, special, stats
from surveys import laplace_by_differences, numerical_gradient, numerical_hessian

from jaxgrowth import laplace

pytestmark = pytest.mark.usefixtures("strict")
GROUP = np.repeat(np.arange(6), 5)
COUNTS = np.random.default_rng(0).poisson(np.exp(1 + np.linspace(-1, 1, 6))[GROUP]).astype(float)


def gaussian(params, latent, y):
    mean, log_sigma, log_sd = params
    prior = norm.logpdf(latent, 0, jnp.exp(log_sd)).sum()
    return prior + norm.logpdf(y, mean + latent[GROUP], jnp.exp(log_sigma)).sum()


def poisson(params, latent, y):
    rate = params[0] + latent[GROUP]
    terms = y * rate - jnp.exp(rate) - jax.scipy.special.gammaln(y + 1)
    return terms.sum() + norm.logpdf(latent, 0, jnp.exp(params[1])).sum()


@jax.jit
def poisson_loglik(params, y=COUNTS):
    return laplace.marginal(laplace.DenseJoint(poisson, np.zeros(6), y), params).log_likelihood


def test_exact_for_a_linear_gaussian_model():
    result = laplace.marginal(
        laplace.DenseJoint(gaussian, np.zeros(6), COUNTS), [2, np.log(1.5), np.log(0.8)]
    )
    covariance = 1.5**2 * np.eye(30) + 0.8**2 * (GROUP[:, None] == GROUP)
    assert result.log_likelihood == pytest.approx(
        stats.multivariate_normal.logpdf(COUNTS - 2, cov=covariance), abs=1e-10
    )
    precision = 5 / 1.5**2 + 1 / 0.8**2
    np.testing.assert_allclose(result.mode, np.bincount(GROUP, COUNTS - 2) / 1.5**2 / precision)
    np.testing.assert_allclose(result.mode_sd, precision**-0.5)


def test_agrees_with_an_independent_laplace_approximation():
    def loglik(effects):
        return stats.poisson.logpmf(COUNTS, np.exp(0.7 + effects[GROUP])).sum()

    expected, _, _ = laplace_by_differences(loglik, np.full(6, 0.6))
    assert poisson_loglik(np.array([0.7, np.log(0.6)])) == pytest.approx(expected, abs=1e-5)


def test_gradient_and_hessian_agree_with_finite_differences():
    at = np.array([0.7, -0.5])
    np.testing.assert_allclose(
        jax.grad(poisson_loglik)(at), numerical_gradient(poisson_loglik, at, 1e-5), 1e-7
    )
    expected = numerical_hessian(poisson_loglik, at, 1e-3)
    np.testing.assert_allclose(jax.hessian(poisson_loglik)(at), expected, 1e-5)
    np.testing.assert_allclose(jax.jacrev(jax.grad(poisson_loglik))(at), expected, 1e-5)


def test_differentiates_through_data_that_the_density_closes_over():
    @jax.jit
    def loglik(y):
        joint = laplace.DenseJoint(lambda params, latent, _: poisson(params, latent, y), np.zeros(6))
        return laplace.marginal(joint, np.array([0.7, -0.5])).log_likelihood

    np.testing.assert_allclose(jax.grad(loglik)(COUNTS), numerical_gradient(loglik, COUNTS, 1e-5), atol=1e-7)


def test_finds_the_mode_from_where_the_hessian_is_indefinite():
    def heavy_tailed(params, latent, _):
        return jnp.sum(-3 * jnp.log1p((latent - params[0]) ** 2) - latent**2 / 200)

    result = laplace.marginal(laplace.DenseJoint(heavy_tailed, np.array([-20.0, 12.0])), [5.0])
    expected = optimize.brentq(lambda u: 6 * (u - 5) / (1 + (u - 5) ** 2) + u / 100, 4.5, 5.5)
    assert result.ok
    np.testing.assert_allclose(result.mode, expected, 1e-9)


def test_recovers_from_a_step_or_a_warm_start_outside_the_domain():
    joint = laplace.DenseJoint(lambda params, u, _: jnp.sum(params[0] * jnp.log(u) - u), np.array([50.0]))
    stirling = 3 * np.log(3) - 3 + 0.5 * np.log(2 * np.pi * 3)
    for start in (None, jnp.array([-1.0])):
        assert laplace.marginal(joint, [3.0], start).log_likelihood == pytest.approx(stirling, abs=1e-9)


@pytest.mark.parametrize("density", [lambda u: u @ u, lambda u: u.sum(), lambda u: jnp.log(-1 - u @ u)])
def test_reports_that_there_is_no_mode(density):
    result = laplace.marginal(laplace.DenseJoint(lambda _, u, __: density(u), np.zeros(2)), [0.0])
    assert not result.ok
    assert result.log_likelihood == -np.inf


def test_maximise_gives_the_closed_form_for_a_balanced_design_under_jit_and_vmap():
    rng = np.random.default_rng(1)
    tables = 10 + np.linspace(-3, 3, 6)[GROUP] + rng.normal(size=(4, 30))
    tables[3, 0] = np.nan
    solve = jax.jit(
        jax.vmap(lambda y: laplace.maximise(laplace.DenseJoint(gaussian, np.zeros(6), y), np.zeros(3)))
    )
    solutions = solve(tables)

    assert solutions.status.tolist() == [laplace.Status.CONVERGED] * 3 + [laplace.Status.INFEASIBLE]
    for y, params, covariance in zip(
        tables[:3].reshape(3, 6, 5), solutions.params, solutions.covariance, strict=False
    ):
        within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var()
        expected = [y.mean(), 0.5 * np.log(within), 0.5 * np.log(between - within / 5)]
        np.testing.assert_allclose(params, expected, atol=1e-5)
        assert covariance[0, 0] == pytest.approx(between / 6, rel=1e-5)


def test_maximise_searches_through_a_transform():
    joint = laplace.DenseJoint(lambda p, _, y: jnp.sum(y * jnp.log(p[0]) - p[0]), np.zeros(0), COUNTS)
    solution = laplace.maximise(joint, [0.0], transform=jnp.exp)
    assert solution.params[0] == pytest.approx(np.log(COUNTS.mean()), abs=1e-6)
    assert solution.log_likelihood == pytest.approx(special.xlogy(COUNTS, COUNTS.mean()).sum() - COUNTS.sum())
