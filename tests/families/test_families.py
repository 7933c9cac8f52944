"""Each family's distribution, whole and between size limits, against SciPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxgrowth.families.catalogue import FAMILIES
from jaxgrowth.families.statistics import merge
from jaxgrowth.observation.size_limits import Truncated

CURVE, Y = 300.0, np.array([150.0, 260, 300, 333, 520])
PEERS = {
    "normal": ((40.0,), stats.norm(CURVE, 40)),
    "lognormal": ((0.2,), stats.lognorm(0.2, scale=CURVE)),
    "normal_cv": ((0.15,), stats.norm(CURVE, 45)),
    "student_t": ((40.0, 5.0), stats.t(5, CURVE, 40)),
    "gamma": ((0.2,), stats.gamma(25, scale=CURVE / 25)),
}


def ours(name, xp=np):
    family = FAMILIES[name]
    return family(*(xp.full(len(Y), value) for value in (family.scale.forward(CURVE), *PEERS[name][0])))


def test_every_continuous_family_has_a_peer():
    assert set(PEERS) == {name for name, family in FAMILIES.items() if not family.binary}


@pytest.mark.parametrize("xp", [np, jnp], ids=["numpy", "jax"])
@pytest.mark.parametrize("name", PEERS)
def test_the_density_the_tails_and_the_mean(name, xp, float64):
    fish, peer, y = ours(name, xp), PEERS[name][1], xp.asarray(Y)
    np.testing.assert_allclose(fish.log_density(y), peer.logpdf(Y), rtol=1e-11)
    np.testing.assert_allclose(fish.log_tail(y, -1.0), peer.logcdf(Y), rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(fish.log_tail(y, 1.0), peer.logsf(Y), rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(fish.mean(), peer.mean(), rtol=1e-12)
    shares = np.diff([0, *peer.cdf(Y[1:-1]), 1])
    np.testing.assert_allclose(fish.bin_shares(y)[0], shares, rtol=1e-7)


@pytest.mark.parametrize("name", PEERS)
def test_quantiles_residuals_and_cells(name):
    fish, peer, scores = ours(name), PEERS[name][1], np.array([-6, -1, 0, 0.5, 4])
    np.testing.assert_allclose(fish.quantile(scores), peer.ppf(stats.norm.cdf(scores)), rtol=1e-9)
    np.testing.assert_allclose(fish.residuals(Y, None, 5)[0], stats.norm.ppf(peer.cdf(Y)), atol=1e-7)
    if fish.sufficient:
        counts = np.array([1.0, 2, 3, 4, 5])
        _, cell = merge(fish.statistics(Y, counts), [np.zeros(5, dtype=int)])
        assert fish.cell_log_density(cell)[0] == pytest.approx(counts @ peer.logpdf(Y), rel=1e-11)


@pytest.mark.parametrize(
    "limits", [(250.0, np.inf), (-np.inf, 280.0), (340.0, 900.0), (100.0, 200.0)], ids=str
)
@pytest.mark.parametrize("name", [name for name in PEERS if FAMILIES[name].truncatable])
def test_between_size_limits(name, limits, float64):
    fish, peer = Truncated(ours(name), *(np.full(len(Y), limit) for limit in limits)), PEERS[name][1]
    low, high = peer.cdf(limits)
    shares = np.array([0.01, 0.2, 0.5, 0.9, 0.999])
    y = peer.ppf(low + shares * (high - low))
    np.testing.assert_allclose(fish.draw(shares), y, rtol=1e-8)
    np.testing.assert_allclose(fish.log_density(y), peer.logpdf(y) - np.log(high - low), rtol=1e-9)
    np.testing.assert_allclose(fish.residuals(y, None, 5)[0], stats.norm.ppf(shares), atol=1e-7)
    bounded = np.clip(limits, 1e-9, 3000)
    np.testing.assert_allclose(
        fish.mean(), peer.expect(lb=bounded[0], ub=bounded[1], conditional=True), rtol=1e-6
    )

    def log_share(spread):
        population = FAMILIES[name](jnp.asarray(fish.location[:1]), spread[None])
        return Truncated(population, *jnp.array(limits)[:, None]).log_share()[0]

    spread = jnp.asarray(PEERS[name][0][0])
    value, slope = jax.value_and_grad(log_share)(spread)
    assert value == pytest.approx(np.log(high - low), rel=1e-7)
    assert slope == pytest.approx(
        float((log_share(spread * 1.00001) - log_share(spread * 0.99999)) / (2e-5 * spread)), rel=1e-5
    )


@pytest.mark.parametrize(("wide", "rtol"), [(True, 1e-12), (False, 1e-4)])
def test_the_normal_log_tail_in_jax_keeps_its_digits(wide, rtol):
    z = np.append(np.linspace(-45, 4, 197), [-1e4, 8.5, 12])
    with jax.enable_x64(wide):
        found = FAMILIES["normal"](jnp.zeros(len(z)), 1.0).log_tail(jnp.asarray(z), -1.0)
    np.testing.assert_allclose(found, stats.norm.logcdf(z), rtol=rtol, atol=np.finfo(found.dtype).eps)
