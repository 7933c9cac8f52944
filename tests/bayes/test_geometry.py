"""The coordinates and the forces in which the chains move."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from surveys import numerical_gradient

import jaxgrowth as jg
from jaxgrowth.bayes import whitening
from jaxgrowth.bayes.hinges import with_smooth_forces
from jaxgrowth.model.prepared import prepare
from jaxgrowth.model.starts import feasible_start


@pytest.mark.parametrize("sds", [[0.3, 0.3, 2, 2, 40], [1e-9, 1e-9, 1, 1, 1]])
def test_whitening_and_its_derivatives_are_those_of_dense_algebra(float64, sds):
    rng = np.random.default_rng(0)
    design, (pull, noise) = rng.normal(size=(4, 5)), rng.normal(size=(2, 5))
    information, at = design.T @ design, np.append(np.log(sds), noise)

    def dense(x):
        sds = np.exp(x[:5])
        precision = np.eye(5) + np.outer(sds, sds) * information
        root = np.linalg.cholesky(precision)
        latent = np.linalg.solve(precision, sds * pull) + np.linalg.solve(root.T, x[5:])
        return np.append(latent, -np.linalg.slogdet(precision)[1] / 2)

    def own(x):
        return jnp.append(*whitening.independent(jnp.exp(x[:5]), information, pull, x[5:]))

    np.testing.assert_allclose(jax.jit(own)(at), dense(at), atol=1e-10)
    np.testing.assert_allclose(jax.jit(jax.jacrev(own))(at).T, numerical_gradient(dense, at, 1e-5), atol=1e-6)


def test_at_a_kink_the_density_is_exact_and_the_force_is_continuous(float64):
    fish, environment = jg.datasets.simulate_crappie()
    model = jg.Model("length ~ cohort_growth(age, date)", "increment ~ hinge(temp)", birthday="03-01")
    prepared = prepare(model._spec, fish, None, environment)
    params, place = feasible_start(prepared).values.copy(), prepared.names.index("threshold(temp)")
    params[prepared.names.index("increment[hinge(temp)]")] = -1
    smooth = with_smooth_forces(prepared.traced, np.full(len(params), 0.01))
    evaluate = jax.jit(jax.value_and_grad(lambda at: smooth.log_density(at, jnp.zeros(0))))

    def at(offset):
        return np.where(np.arange(len(params)) == place, prepared.timeline.knots[0, 100] + offset, params)

    def exact(offset):
        return prepared.likelihood.block_log_density(at(offset), np.zeros(0)).sum()

    (value, below), (_, above) = evaluate(at(-1e-9)), evaluate(at(1e-9))
    assert value == pytest.approx(exact(-1e-9), rel=1e-12)
    left, right = (exact(0) - exact(-1e-6)) / 1e-6, (exact(1e-6) - exact(0)) / 1e-6
    for force in (below[place], above[place]):
        assert force == pytest.approx((left + right) / 2, abs=0.1 * abs(left - right))
