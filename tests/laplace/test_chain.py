"""`ChainJoint`, against a Kalman filter, dense algebra and TMB. All data are simulated."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson
from scipy import stats
from surveys import kalman

import jaxgrowth as jg
from jaxgrowth.laplace import ChainJoint, DenseJoint, Status, marginal, maximise

pytestmark = pytest.mark.usefixtures("strict")
FIXTURES = Path(__file__).parents[1] / "fixtures/state_space"
Y = np.random.default_rng(0).normal(size=12)
PARAMS = np.log([0.3, 0.5])


def walk(params, level, y):
    prior = norm.logpdf(level[0], 0, 10) + norm.logpdf(level[1:], level[:-1], jnp.exp(params[0])).sum()
    return prior + norm.logpdf(y, level, jnp.exp(params[1])).sum()


@pytest.mark.parametrize(("shape", "x64"), [((1,), True), ((2, 1), True), ((20_000,), True), ((300,), False)])
def test_a_random_walk_agrees_with_a_kalman_filter(shape, x64):
    rng = np.random.default_rng(1)
    y = rng.normal(np.cumsum(rng.normal(0, 0.3, shape[0])), 0.5).reshape(shape)

    def function(params, level, y):
        assert level.shape == shape
        return walk(params, level, y).sum()

    with jax.enable_x64(x64):
        result = jax.jit(lambda y: marginal(ChainJoint(function, np.zeros(shape), y), PARAMS))(y)
    loglik, means, sds = kalman(y.ravel(), 0.3, 0.5)
    tolerance = 1e-10 if x64 else 1e-5
    assert result.ok
    assert (result.mode.shape, result.mode_sd.shape) == (shape, shape)
    assert result.mode.dtype == result.log_likelihood.dtype == (np.float64 if x64 else np.float32)
    assert float(result.log_likelihood) == pytest.approx(loglik, rel=tolerance)
    np.testing.assert_allclose(np.ravel(result.mode), means, atol=tolerance)
    np.testing.assert_allclose(np.ravel(result.mode_sd), sds, rtol=tolerance)


def test_a_border_and_several_states_agree_with_the_dense_joint_to_second_order():
    counts = np.random.default_rng(2).poisson(3, (5, 3)).astype(float)

    def function(params, latent, counts):
        states, (drift, level) = latent
        pulled = params[0] * jnp.sin(jnp.roll(states[:-1], 1, axis=1)) + drift
        squares = (
            jnp.sum((states[1:] - pulled) ** 2) * params[1] + states[0] @ states[0] + drift**2 + level**2
        )
        return jnp.sum(counts * (states + level) - jnp.exp(states + level)) - squares

    def chained(params):
        joint = ChainJoint(function, np.zeros((5, 3)), counts, border=[0, 0])
        result = marginal(joint, params, start=(np.ones((5, 3)), np.ones(2)))
        assert jax.tree.map(jnp.shape, (result.mode, result.mode_sd)) == (((5, 3), (2,)),) * 2
        return result._replace(mode=jnp.append(*result.mode), mode_sd=jnp.append(*result.mode_sd))

    def dense(params):
        joint = DenseJoint(
            lambda p, u, y: function(p, (u[:15].reshape(5, 3), u[15:]), y), np.zeros(17), counts
        )
        return marginal(joint, params)

    def summary(integrated):
        def value(params):
            result = integrated(params)
            return result.log_likelihood, result

        def twice(params):
            gradient, result = jax.grad(value, has_aux=True)(params)
            return (gradient, result.mode), (gradient, *result)

        return jax.tree.leaves(jax.jit(jax.jacfwd(twice, has_aux=True))(np.array([0.6, 2.0])))

    for ours, theirs in zip(summary(chained), summary(dense), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)


def test_the_mode_is_found_from_where_the_hessian_is_indefinite():
    y = 5 + 0.2 * np.stack([Y, Y[::-1], -Y], axis=1)

    def heavy_tailed(params, level, _):
        level = level.reshape(y.shape)
        return -3 * jnp.log1p((level - y) ** 2).sum() - params[0] * jnp.sum(jnp.diff(level, axis=0) ** 2)

    start, params = np.full(y.shape, -10.0), np.array([2.0])
    assert np.linalg.eigvalsh(-jax.jit(jax.hessian(heavy_tailed, 1))(params, start.ravel(), None))[0] < 0
    ours = jax.jit(lambda: marginal(ChainJoint(heavy_tailed, start), params))()
    theirs = jax.jit(lambda: marginal(DenseJoint(heavy_tailed, y.ravel()), params))()
    assert ours.ok
    assert ours.log_likelihood == pytest.approx(float(theirs.log_likelihood), abs=1e-9)


def test_maximise_agrees_with_tmb_on_counts_under_vmap():
    y = np.array(json.loads((FIXTURES / "simulated.json").read_text())["counts"]["y"], float)
    tmb = json.loads((FIXTURES / "answers.json").read_text())["counts"]

    def function(params, level, data):
        (y, far), level = data, level[:, 0]
        prior = norm.logpdf(level[0], 0, 10) + norm.logpdf(level[1:], level[:-1], jnp.exp(params[0])).sum()
        return prior + poisson.logpmf(y, jnp.exp(level)).sum() - far * (level[0] - level[-1]) ** 2

    def fit(far):
        return maximise(ChainJoint(function, np.zeros((len(y), 1)), (y, far)), [0.0])

    found = jax.jit(jax.vmap(fit))(np.array([0.0, 0.1]))
    assert found.status.tolist() == [Status.CONVERGED, Status.INFEASIBLE]
    assert found.log_likelihood.tolist() == pytest.approx([tmb["loglik"], -np.inf], abs=1e-4)
    assert found.params[0, 0] == pytest.approx(tmb["params"], abs=0.02 * tmb["se"])
    assert found.covariance[0, 0, 0] ** 0.5 == pytest.approx(tmb["se"], rel=0.01)
    np.testing.assert_allclose(found.mode[0, :, 0], tmb["mode"], atol=1e-4)
    np.testing.assert_allclose(found.mode_sd[0, :, 0], tmb["mode_sd"], rtol=1e-4)


def tied(first, second, strength):
    return lambda params, u, y: walk(params, u, y) - strength(params, u) * (u[first] - u[second]) ** 2


@pytest.mark.parametrize(("first", "second"), [(4, 6), (4, 7), (1, 5), (2, 8), (0, 11)])
def test_one_weak_tie_is_refused_and_named_whatever_its_colours(first, second):
    joint = ChainJoint(tied(first, second, lambda *_: 1e-6), np.zeros(12), Y)
    with pytest.raises(jg.ModelError, match=rf"ties latent\[{first}\] to latent\[{second}\].*border="):
        marginal(joint, PARAMS)


@pytest.mark.parametrize(
    "strength", [lambda p, u: p[2] ** 2, lambda p, u: u[3] ** 2], ids=["params", "latent"]
)
def test_a_tie_that_vanishes_at_the_start_is_refused_even_inside_jit(strength):
    joint = ChainJoint(tied(3, 6, strength), np.zeros(12), Y)
    with pytest.raises(jg.ModelError, match="only its neighbours"):
        jax.jit(lambda: maximise(joint, np.zeros(3)))()


@pytest.mark.parametrize("step_sd", [1e-4, 1e-5])
def test_a_tie_is_refused_beside_the_vast_diagonal_of_a_stiff_walk(step_sd):
    y = np.random.default_rng(1).normal(size=600)

    def centred(params, level, y):
        return walk(params, level, y + level.mean())

    assert marginal(ChainJoint(walk, 0 * y, y), np.log([step_sd, 1])).ok
    with pytest.raises(jg.ModelError, match="only its neighbours"):
        marginal(ChainJoint(centred, 0 * y, y), np.log([step_sd, 1]))


def test_the_probe_stays_within_the_domain():
    joint = ChainJoint(tied(3, 6, lambda p, u: p[2] * jnp.sqrt(p[3] - 1)), np.zeros(12), Y)
    with pytest.raises(jg.ModelError, match="only its neighbours"):
        marginal(joint, [0, 0, 0, 1.001])


def test_a_tie_that_is_held_at_zero_is_no_tie():
    joint = ChainJoint(tied(3, 6, lambda p, u: p[2]), np.zeros(12), Y)
    jax.eval_shape(lambda: maximise(joint, np.zeros(3), hold=np.array([False, False, True])))


@pytest.mark.parametrize("method", [marginal, maximise])
def test_a_tie_that_appears_only_at_the_mode_is_refused(method):
    function = tied(3, 6, lambda p, u: 0.01 * jax.nn.relu(u[3] - 5))
    joint = ChainJoint(lambda _, u, y: function(PARAMS, u, y), np.zeros(12), Y + 10)
    with pytest.raises(jg.ModelError, match=r"latent\[3\] to latent\[6\]"):
        method(joint, [])


def test_under_tracing_a_tie_leaves_nothing_that_could_pass_for_an_answer():
    """The tie is a parameter times a datum. With the parameter at 0, only the derivative would be wrong."""

    def value(params, on):
        result = marginal(ChainJoint(tied(3, 6, lambda p, u: on * p[2]), np.zeros(12), Y), params)
        return result.log_likelihood, result

    def everything(params, on):
        return jax.grad(value, has_aux=True)(params, on), jax.jacfwd(value, has_aux=True)(params, on)[0]

    params = np.array([[*PARAMS, tie] for tie in (0.5, 0.5, 0.0)])
    (reverse, result), forward = jax.jit(jax.vmap(everything))(params, np.array([0.0, 1.0, 1.0]))
    assert result.ok.tolist() == [True, False, False]
    assert result.log_likelihood.tolist() == pytest.approx([kalman(Y, 0.3, 0.5)[0], -np.inf, -np.inf])
    for values in (result.mode, result.mode_sd, reverse, forward):
        assert np.isfinite(values[0]).all()
        assert np.isnan(values[1:]).all()


def test_distant_entries_that_are_only_rounding_are_allowed():
    covariance = 0.7 ** abs(np.arange(12)[:, None] - np.arange(12))

    def function(params, u, precision):
        return norm.logpdf(Y, u, params[0]).sum() - 0.5 * u @ precision @ u

    result = jax.jit(lambda: marginal(ChainJoint(function, np.zeros(12), np.linalg.inv(covariance)), [1.0]))()
    constant = 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
    expected = stats.multivariate_normal.logpdf(Y, cov=covariance + np.eye(12)) + constant
    assert result.log_likelihood == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ChainJoint(Y, walk), "takes a function"),
        (lambda: ChainJoint(walk, 12), r"\[steps, states\]"),
        (lambda: ChainJoint(walk, np.zeros((2, 2, 2))), r"\[steps, states\]"),
        (lambda: ChainJoint(walk, np.zeros((0, 2))), "at least one"),
        (lambda: ChainJoint(walk, {"level": Y}), "latent must be an array"),
        (lambda: ChainJoint(walk, [[0, 0], [0]]), "latent must be an array"),
        (lambda: ChainJoint(walk, Y, border=True), "border must be an array"),
        (lambda: marginal(ChainJoint(walk, Y, Y), PARAMS, Y[:, None]), r"start has shape \(12, 1\)"),
        (lambda: marginal(ChainJoint(walk, Y, Y, border=0.0), PARAMS, Y), "the pair"),
        (lambda: marginal(ChainJoint(lambda p, u, y: -(u**2), Y), PARAMS), "one number"),
        (lambda: maximise(ChainJoint(walk, Y, Y), PARAMS, hold=[1]), "hold must be a mask"),
        (lambda: maximise(ChainJoint(walk, Y, Y), {"sd": 1.0}), "start must be an array"),
        (lambda: ChainJoint(walk, [0, np.nan]), "must be finite"),
        (lambda: marginal(DenseJoint(Y, walk), PARAMS), "takes a function"),
        (lambda: marginal(DenseJoint(walk, np.zeros((12, 1)), Y), PARAMS), "flat vector"),
        (lambda: marginal(DenseJoint(walk, Y, Y), PARAMS, [0, 1]), r"start has shape \(2,\)"),
        (lambda: maximise(DenseJoint(lambda p, u, y: -(u**2), Y), PARAMS), "one number"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(jg.ModelError, match=message):
        call()


@pytest.mark.parametrize("method", [marginal, maximise])
def test_a_dense_joint_too_large_for_memory_names_the_alternative(method):
    with pytest.raises(jg.ModelError, match=r"1,000,000 latent variables.*GB.*ChainJoint"):
        jax.jit(lambda y: method(DenseJoint(walk, y, y), PARAMS))(np.zeros(1_000_000))
