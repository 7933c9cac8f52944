"""Seeded property tests: how a survey is written down must not change its fit."""

import jax
import numpy as np
import pandas as pd
import pytest
from surveys import survey

import jaxgrowth as jg

GROWTH = jg.Model("length ~ von_bertalanffy(age)", "Linf ~ sex + (1|year)", "K ~ (1|site)")
CONDITION = jg.Model("weight ~ allometric(length)", "a ~ (1|site) + (1|year)")
MATURITY = jg.Model("mature ~ maturity_at_length(length)", "L50 ~ (1|site)")
each_model = pytest.mark.parametrize(
    "model", [GROWTH, CONDITION, MATURITY], ids=["growth", "condition", "maturity"]
)
each_seed = pytest.mark.parametrize("seed", range(5))


def assert_same(fit, other, factors=1.0, jacobian=0.0):
    assert fit.status == other.status == "converged"
    assert other.loglik == pytest.approx(fit.loglik + jacobian, abs=1e-7)
    np.testing.assert_array_less(
        np.abs(other.params.estimate / factors - fit.params.estimate), 1e-4 * fit.params.se
    )
    np.testing.assert_allclose(other.params.se / factors, fit.params.se, 1e-3)


@each_model
@each_seed
def test_row_order(model, seed):
    fish = survey(seed)
    fit, shuffled = jg.fit(model, fish), jg.fit(model, fish.sample(frac=1, random_state=seed))
    assert_same(fit, shuffled)
    pd.testing.assert_frame_equal(fit.random_effects, shuffled.random_effects, atol=1e-5)


@each_model
@each_seed
def test_counts_equal_repeated_rows(model, seed):
    fish = survey(seed).assign(count=np.random.default_rng(seed).integers(0, 4, 600))
    weighted, repeated = (
        jg.fit(model, fish, weights="count"),
        jg.fit(model, fish.loc[fish.index.repeat(fish["count"])]),
    )
    assert_same(repeated, weighted)
    assert (weighted.n, weighted.n_rows) == (fish["count"].sum(), np.count_nonzero(fish["count"]))
    assert weighted.dropped == {"count is zero": (fish["count"] == 0).sum()}


@each_seed
def test_units(seed):
    fish = survey(seed)
    size, time = 10 ** np.random.default_rng(seed).uniform([-4, -2], [3, 3])
    other = fish.assign(length=fish.length * size, age=fish.age * time)
    growth_factors = np.array([size, 1, 1 / time, time, size, 1, 1])
    assert_same(jg.fit(GROWTH, fish), jg.fit(GROWTH, other), growth_factors, -600 * np.log(size))
    assert_same(jg.fit(MATURITY, fish), jg.fit(MATURITY, other), np.array([size, 1 / size, size]))
    heavier = fish.assign(weight=fish.weight * size)
    assert_same(
        jg.fit(CONDITION, fish), jg.fit(CONDITION, heavier), np.array([size, 1, 1, 1, 1]), -600 * np.log(size)
    )


def test_an_uncentred_covariate_in_an_interaction():
    model, fish = jg.Model("length ~ von_bertalanffy(age)", "Linf ~ sex * year"), survey()
    raw, centred = jg.fit(model, fish), jg.fit(model, fish.assign(year=fish.year - 2002))
    assert raw.status == "converged"
    assert raw.loglik == pytest.approx(centred.loglik, abs=1e-7)
    slopes = ["Linf[year]", "Linf[sex=M:year]"]
    np.testing.assert_allclose(raw.params.loc[slopes], centred.params.loc[slopes], 1e-4)


def test_column_types_and_the_index_and_the_table_is_untouched():
    fish = survey()
    other = (
        fish.convert_dtypes().astype({"site": "category", "length": str, "sex": object}).set_axis([7] * 600)
    )
    before = other.copy()
    assert_same(jg.fit(GROWTH, fish), jg.fit(GROWTH, other))
    pd.testing.assert_frame_equal(other, before)


def test_a_like_table_a_fold_and_a_bootstrap_trace_nothing_new(jax_log):
    model = jg.Model("length ~ gompertz(age)", "K ~ (1|site)")

    def traces(seed, n):
        jax_log.clear()
        fit = jg.fit(model, survey(seed, n))
        jg.compare([fit], folds=2 + seed)
        fit.bootstrap(20 + seed, method="parametric", seed=seed)
        return sum(
            record.getMessage().startswith(("Finished tracing", "Compiling")) for record in jax_log.records
        )

    traces(0, 600)
    assert traces(1, 570) == 0
    jax.jit(lambda x: x)(1)
    assert "Finished tracing" in jax_log.text  # so the log would have shown one
