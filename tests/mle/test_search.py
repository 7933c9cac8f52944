"""Choosing among the optima that different starts lead to."""

import numpy as np
import pandas as pd
import pytest
from surveys import length_at_age

import jaxgrowth as jg
from jaxgrowth.mle.search import search
from jaxgrowth.model.prepared import prepare
from jaxgrowth.model.starts import starts


def test_a_proper_optimum_beats_a_higher_spike_of_the_laplace_approximation():
    rng = np.random.default_rng(248)
    age, year, site = rng.integers(1, 11, 30), rng.integers(8, size=30), rng.integers(5, size=30)
    mean = length_at_age(age, 500 * rng.lognormal(0, 0.4, 5)[site], 0.3 * rng.lognormal(0, 0.4, 8)[year])
    fish = pd.DataFrame({"x": age, "year": year, "site": site, "y": mean * rng.lognormal(0, 0.2, 30)})
    model = jg.Model("y ~ von_bertalanffy(x)", "K ~ (1|year)", "Linf ~ (1|site)", family="lognormal")
    prepared = prepare(model._spec, fish, None)

    spike, verdict = search(prepared, [next(starts(prepared))])
    assert "Laplace approximation breaks down" in verdict.message
    fit = jg.fit(model, fish)
    assert fit.status == "converged"
    assert fit.loglik < spike.loglik


@pytest.mark.filterwarnings("ignore:boundary")
def test_a_free_correlation_is_at_least_as_likely_as_one_fixed_at_either_limit(shared):
    fish = pd.read_csv(shared / "data/lingcod_wcgbts.csv").query("Year == 2005").dropna(subset="Age_years")
    formulas = "Length_cm ~ von_bertalanffy(Age_years)", "Linf ~ (1 + Depth_m|Sex)"
    free = jg.fit(jg.Model(*formulas), fish)
    for value in (-0.99, 0.99):
        held = jg.fit(jg.Model(*formulas, fixed={free.params.index[-1]: value}), fish)
        assert free.loglik >= held.loglik - 1e-6
