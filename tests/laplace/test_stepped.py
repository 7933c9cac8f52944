"""The stepped driver's closed forms, against JAX's differentiation of the traced driver and differences."""

import jax
import numpy as np
import pandas as pd
import pytest
from surveys import survey

import jaxgrowth as jg
from jaxgrowth.laplace import stepped
from jaxgrowth.mle import optimum
from jaxgrowth.model.prepared import prepare
from jaxgrowth.model.starts import starts

GROWTH, COHORTS = "length ~ von_bertalanffy(age)", "length ~ cohort_growth(age, date)"
FISH = survey().assign(haul=np.arange(600) // 4, date=lambda fish: fish.year + 0.6)
YEARS = pd.DataFrame({"year": range(1988, 2006), "warmth": np.sin(np.arange(18.0))})
MODELS = {
    "crossed, with a size limit": jg.Model(
        GROWTH,
        "Linf ~ sex + (1|year)",
        "K ~ (1|site)",
        "cv ~ (1|site)",
        family="normal_cv",
        truncation={"below": 100},
    ),
    "a large grouping, correlated, with a series": jg.Model(
        GROWTH, "Linf ~ (1|h|haul) + ar1(year)", "K ~ (1|h|haul) + (1 + temp|site)", pinned={"haul": [3]}
    ),
    "effects on the steps of an environment": jg.Model(
        COHORTS, "Linf ~ (1|site)", "K ~ ar1(year)", "increment ~ hinge(warmth) + (1|year)"
    ),
}


def point_of(model):
    prepared = prepare(model._spec, FISH, None, YEARS if "cohort" in model.formulas[0] else None)
    values = next(starts(prepared)).values
    return prepared, prepared.with_observed(values + 0.01 * np.cos(np.arange(len(values))))


@pytest.mark.parametrize("name", MODELS)
def test_the_value_and_the_gradient_are_those_of_automatic_differentiation(name, float64):
    prepared, params = point_of(MODELS[name])

    def traced(at):
        found = jg.laplace.marginal(prepared.traced, at)
        return found.log_likelihood, found

    (value, expected), gradient = jax.jit(jax.value_and_grad(traced, has_aux=True))(params)
    # From its own mode, as near the end of a search, an evaluation is exact to rounding.
    found = stepped.evaluate(
        prepared.likelihood, params, stepped.evaluate(prepared.likelihood, params).conditional
    )
    assert bool(prepared.sparsity.large) == ("large" in name)
    assert found.log_likelihood == pytest.approx(float(value), abs=1e-8)
    np.testing.assert_allclose(found.gradient, gradient, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(found.mode, expected.mode, atol=1e-8)
    np.testing.assert_allclose(found.conditional.inverse.diagonal() ** 0.5, expected.mode_sd, rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_the_effects_move_with_the_parameters_as_differences_say(name):
    prepared, params = point_of(MODELS[name])

    def effects(at):
        return prepared.likelihood.factor(at).times(stepped.evaluate(prepared.likelihood, at).mode)

    expected = np.transpose(
        [effects(params + move) - effects(params - move) for move in 1e-6 * np.eye(len(params))]
    )
    slopes = stepped.evaluate(prepared.likelihood, params).conditional.effect_slopes()
    np.testing.assert_allclose(slopes, expected / 2e-6, rtol=1e-3, atol=1e-4)


def test_a_whole_fit_is_the_same_under_either_driver(monkeypatch):
    model = jg.Model(GROWTH, "Linf ~ sex + (1|year)", "K ~ (1|site)", family="lognormal")
    one = jg.fit(model, FISH)
    monkeypatch.setattr(optimum, "on_cpu", lambda: False)
    other = jg.fit(model, FISH)
    assert one.loglik == pytest.approx(other.loglik, abs=1e-8)
    pd.testing.assert_frame_equal(one.params, other.params, rtol=1e-4)
    pd.testing.assert_frame_equal(one.random_effects, other.random_effects, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
@pytest.mark.parametrize(
    ("head", "first", "second"),
    [
        (GROWTH, "Linf", "K"),
        ("weight ~ allometric(length)", "a", "sigma"),
        ("mature ~ maturity_at_length(length)", "L50", "slope"),
    ],
)
def test_a_new_formula_or_table_compiles_nothing(head, first, second, compiles):
    jg.fit(jg.Model(head), survey(1, 80))
    compiles()
    for n, formulas in [
        (600, [f"{first} ~ sex + temp + (1|site) + (1|year)"]),
        (9000, [f"{first} ~ (1|s|site) + ar1(year)", f"{second} ~ C(temp) + (1|s|site)"]),
        (1200, [f"{first} ~ (1|haul)"]),
    ]:
        fish = survey(2, n).assign(haul=np.arange(n) // 6, length=lambda f: f.length + f.index / 1e4)
        fit = jg.fit(jg.Model(head, *formulas), fish)
        assert np.isfinite(fit.predict(fish.head(n // 3)).se).all()
        assert np.isfinite(fit.residuals()["quantile"]).all()
        assert fit.profile(first).lower[first] < fit.params.estimate[first]
        assert jg.compare([jg.fit(jg.Model(head), fish), fit], folds=2).mse.notna().all()
    assert compiles() == 0


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_nor_does_a_new_formula_of_cohort_growth(compiles):
    jg.fit(jg.Model(COHORTS), FISH.head(200), environment=YEARS)
    compiles()
    fit = jg.fit(jg.Model(COHORTS, "Linf ~ sex + (1|site)", "K ~ (1|year)"), FISH, environment=YEARS)
    assert np.isfinite(fit.predict().se).all()
    assert compiles() == 0
