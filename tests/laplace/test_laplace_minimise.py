"""The outer optimiser on problems with known answers (More, Garbow and Hillstrom 1981, and simpler ones)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrowth.laplace import Status
from jaxgrowth.laplace.minimise import minimise

pytestmark = pytest.mark.usefixtures("strict")


def run(function, start, max_rounds=30):
    return minimise(
        lambda x, aux, _: (*jax.value_and_grad(function)(x), aux),
        jnp.array(start, dtype=float),
        (),
        max_rounds,
    )


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def beale(x):
    return sum((c - x[0] * (1 - x[1] ** k)) ** 2 for k, c in enumerate([1.5, 2.25, 2.625], 1))


def wood(x):
    valleys = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 90 * (x[3] - x[2] ** 2) ** 2 + (1 - x[2]) ** 2
    return valleys + 10 * (x[1] + x[3] - 2) ** 2 + 0.1 * (x[1] - x[3]) ** 2


PROBLEMS = {
    "rosenbrock": (rosenbrock, [-1.2, 1], [1, 1]),
    "rosenbrock in 12 dimensions": (rosenbrock, [0] * 12, [1] * 12),
    "beale": (beale, [1, 1], [3, 0.5]),
    "wood": (wood, [-3, -1, -3, -1], [1] * 4),
    "badly scaled": (lambda x: 1e9 * (x[0] + x[1] - 3) ** 2 + (x[0] - x[1] - 1) ** 2, [0, 0], [2, 1]),
    "far away": (lambda x: (x[0] - 1e5) ** 2, [0], [1e5]),
    "large constant": (lambda x: 1e9 + rosenbrock(x), [-1.2, 1], [1, 1]),
    "beside a wall": (lambda x: 1e5 * x[0] - jnp.log(x[0]), [1], [1e-5]),
    "from a saddle": (lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [0, 0], [0, 1]),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_finds_the_minimum_and_its_curvature(name):
    function, start, expected = PROBLEMS[name]
    best = run(function, start)
    assert best.status == Status.CONVERGED
    np.testing.assert_allclose(np.abs(best.point.x), expected, rtol=1e-4, atol=1e-8)
    np.testing.assert_allclose(
        best.curvature.values, np.linalg.eigvalsh(jax.hessian(function)(best.point.x)), 1e-3
    )


@pytest.mark.parametrize(
    ("function", "status"),
    [
        (lambda x: (x[0] + x[1] - 1) ** 2, Status.SINGULAR),
        (lambda x: jnp.exp(x[0]) + x[1] ** 2, Status.SINGULAR),
        (lambda x: x[0] + x[1] ** 2, Status.NOT_CONVERGED),
        (lambda x: jnp.log(x[0] - 1), Status.INFEASIBLE),
    ],
    ids=["ridge", "limit at infinity", "unbounded", "undefined start"],
)
def test_never_calls_a_non_minimum_converged(function, status):
    assert run(function, [0, 0]).status == status


def test_running_out_of_rounds_is_reported():
    assert run(rosenbrock, [-1.2, 1], max_rounds=1).status == Status.NOT_CONVERGED


def test_the_objective_is_traced_once():
    traces = []
    run(lambda x: traces.append(1) or rosenbrock(x), [0, 0])
    assert len(traces) == 1


def test_a_budget_of_evaluations_ends_the_search_or_changes_nothing(float64):
    def search(budget):
        valley = jax.value_and_grad(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
        return minimise(lambda x, aux, _: (*valley(x), aux), jnp.array([-1.2, 1.0]), (), 30, budget)

    found, free = jax.vmap(search)(jnp.array([10, 1000])), search(None)
    assert found.status.tolist() == [Status.NOT_CONVERGED, Status.CONVERGED]
    assert found.evaluations.tolist() == [10, free.evaluations]
