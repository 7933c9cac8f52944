"""The gamma family, beyond what test_families.py holds for all."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxgrowth as jg
from jaxgrowth.families.gamma import Gamma


@pytest.mark.parametrize("cv", [0.002, 0.05, 0.14, 0.15, 0.5, 1.5])
def test_the_density_and_the_tails_keep_their_digits_at_any_shape(cv, float64):
    peer = stats.gamma(cv**-2, scale=7 * cv**2)
    y = np.append(peer.ppf([1e-9, 0.01, 0.4, 0.6]), peer.isf([0.01, 1e-9]))
    fish = Gamma(jnp.log(jnp.full(len(y), 7.0)), jnp.array([cv]))
    np.testing.assert_allclose(fish.log_density(jnp.asarray(y)), peer.logpdf(y), atol=1e-8)
    np.testing.assert_allclose(fish.log_tail(jnp.asarray(y), -1.0), peer.logcdf(y), atol=1e-7)
    np.testing.assert_allclose(fish.log_tail(jnp.asarray(y), 1.0), peer.logsf(y), atol=1e-7)


def test_a_far_tail_does_not_underflow():
    """For a whole shape k, the upper tail is the Poisson probability of fewer than k events."""
    found = Gamma(np.zeros(1), np.array([0.1])).log_tail(np.array([12.0]), 1.0)
    assert found == pytest.approx(special.logsumexp(stats.poisson.logpmf(np.arange(100), 1200)), rel=1e-9)


def test_real_pollock_weights_match_glmmtmb(shared):
    """The reference is a log-linear model, which is the allometric curve with effects on its level."""
    (case,) = (
        c for c in json.loads((shared / "reference/models.json").read_text()) if c["name"] == "pollock_gamma"
    )
    model = jg.Model(
        "weight_g ~ allometric(length_mm)", "a ~ C(sex) + (1|year) + (1|stratum)", family="gamma"
    )
    fit, slope = (
        jg.fit(model, jg.read_table(shared / "data" / case["file"])),
        case["params"]["mu[log(length_mm)]"],
    )
    assert (fit.status, fit.n, fit.loglik) == (
        "converged",
        case["n"],
        pytest.approx(case["loglik"], abs=2e-3),
    )
    assert fit.params.estimate["b"] == pytest.approx(slope["estimate"], abs=0.02 * slope["se"])
    assert fit.params.se["b"] == pytest.approx(slope["se"], rel=0.01)
