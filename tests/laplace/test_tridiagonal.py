"""The block-tridiagonal factorisation, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrowth.laplace import colouring

pytestmark = pytest.mark.usefixtures("strict")


def symmetric(steps, states, border, seed):
    """A random matrix with the pattern of a chain, and the same made positive definite."""
    step = np.repeat(np.arange(steps), states)
    pattern = np.pad(abs(step[:, None] - step) <= 1, (0, border), constant_values=True)
    matrix = np.random.default_rng(seed).normal(size=pattern.shape) * pattern
    matrix += matrix.T
    return matrix, matrix + (0.5 - np.linalg.eigvalsh(matrix)[0]) * np.eye(len(matrix))


def banded(matrix, steps, states):
    return colouring.read_bands(lambda vector: matrix @ vector, matrix[0], steps, states).matrix()


@pytest.mark.parametrize("shape", [(1, 1, 0), (1, 3, 1), (2, 2, 0), (2, 4, 0), (7, 1, 2), (8, 3, 3)], ids=str)
def test_solutions_variances_and_the_determinant(shape):
    @jax.jit
    def answers(matrix, right):
        stored = banded(matrix, *shape[:2])
        inverse = stored.inverse
        return (
            inverse.times(right),
            stored.solve(right, 0.3),
            inverse.diagonal(),
            stored.log_determinant(inverse),
        )

    matrix = symmetric(*shape, seed=0)[1]
    right = np.arange(len(matrix)) - 2.0
    expected = (
        np.linalg.solve(matrix, right),
        np.linalg.solve(matrix + 0.3 * np.diag(matrix.diagonal()), right),
        np.linalg.inv(matrix).diagonal(),
        np.linalg.slogdet(matrix)[1],
    )
    for ours, theirs in zip(answers(matrix, right), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)
    for place in (0, -1):
        indefinite = matrix.copy()
        indefinite[place, place] -= 1.01 / expected[2][place]
        assert np.isnan(answers(indefinite, right)[0]).any()


@pytest.mark.parametrize("shape", [(5, 1, 0), (4, 3, 2)], ids=str)
def test_three_derivatives_of_the_log_determinant(shape, monkeypatch):
    monkeypatch.setattr(colouring, "_AT_ONCE", 60)  # as for a long chain: 11 products in three groups of four
    matrix, direction = symmetric(*shape, seed=0)[1], symmetric(*shape, seed=1)[0]

    def log_determinant(t):
        stored = banded(jnp.asarray(matrix) + t * direction, *shape[:2])
        return stored.log_determinant(stored.inverse)

    first = jax.grad(log_determinant)
    found = jax.jit(lambda t: (first(t), *jax.jvp(jax.grad(first), (t,), (1.0,))))(0.0)
    roots = np.linalg.eigvals(np.linalg.solve(matrix, direction)).real
    np.testing.assert_allclose(found, [roots.sum(), -np.sum(roots**2), 2 * np.sum(roots**3)], rtol=1e-9)
