"""The posterior mode, from which the sampler starts."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats
from surveys import length_at_age, survey

import jaxgrowth as jg
from jaxgrowth.bayes.mode import find_posterior_mode
from jaxgrowth.bayes.priors import centre_of_priors, choose_priors
from jaxgrowth.bayes.space import build_space
from jaxgrowth.laplace import guided
from jaxgrowth.model.prepared import prepare
from jaxgrowth.model.starts import starts


def test_a_prior_that_outweighs_the_data_needs_no_second_search(monkeypatch):
    fish, fixed = survey(), {"Linf": 480.0, "K": 0.3, "sigma": 40.0}
    prepared = prepare(jg.Model("length ~ von_bertalanffy(age)", fixed=fixed)._spec, fish, None)
    candidates = list(starts(prepared))
    start = centre_of_priors(prepared, candidates)
    priors = choose_priors(prepared, start, {"t0": dist.Normal(-1, 0.0001)})
    monkeypatch.setattr(guided, "minimise", lambda *_, **__: pytest.fail("The guided search gave up."))
    mode = find_posterior_mode(prepared, build_space(prepared, start.values, [priors["t0"]]), candidates)

    def loss(t0):
        likelihood = stats.norm.logpdf(fish.length, length_at_age(fish.age, 480, 0.3, t0), 40).sum()
        return -likelihood - stats.norm.logpdf(t0, -1, 0.0001)

    assert mode.converged
    np.testing.assert_allclose(mode.point[2], optimize.brent(loss, brack=(-1.1, -0.9)), atol=1e-7)
