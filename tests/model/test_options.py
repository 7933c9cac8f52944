"""Links, fixed values, maturity codings and curves of one's own."""

import copy
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from surveys import length_at_age, survey

import jaxgrowth as jg

FISH = survey()
GROWTH, OGIVE = "length ~ von_bertalanffy(age)", "mature ~ maturity_at_length(length)"


def test_a_link_changes_the_interval_but_not_the_optimum():
    default = jg.fit(jg.Model(GROWTH), FISH)
    other = jg.fit(jg.Model(GROWTH, links={"Linf": "identity", "K": "logit", "sigma": "identity"}), FISH)
    np.testing.assert_allclose(other.params[["estimate", "se"]], default.params[["estimate", "se"]], 1e-5)
    Linf, K = other.params.loc["Linf"], default.params.loc["K"]
    assert Linf.upper - Linf.estimate == pytest.approx(1.959964 * Linf.se)
    assert K.lower * K.upper == pytest.approx(K.estimate**2)


def test_a_fixed_parameter_is_held_and_not_counted():
    fit = jg.fit(jg.Model(GROWTH, fixed={"t0": 0}), FISH)
    expected, _ = optimize.curve_fit(
        lambda age, Linf, K: length_at_age(age, Linf, K, 0), FISH.age, FISH.length, [500, 0.3], ftol=1e-14
    )
    np.testing.assert_allclose(fit.params.estimate[:2], expected, 1e-6)
    assert fit.params.loc["t0"].tolist() == [0, 0, 0, 0]
    assert fit.aic == pytest.approx(6 - 2 * fit.loglik)
    assert "fixed" in fit.summary()


def test_terms_fixed_at_zero_give_the_simpler_model():
    model = jg.Model(GROWTH, "K ~ sex + (1|site)", fixed={"K[sex=M]": 0, "sd(K|site)": 0})
    fit, plain = jg.fit(model, FISH), jg.fit(jg.Model(GROWTH), FISH)
    assert fit.status == "converged"
    assert fit.aic == pytest.approx(plain.aic, abs=1e-7)
    np.testing.assert_allclose(fit.params.loc[plain.params.index], plain.params, 1e-5)


def test_arithmetic_on_a_curve_input():
    shifted = jg.fit(jg.Model("length ~ von_bertalanffy((age + 0.5) * 12)"), FISH).params.estimate
    plain = jg.fit(jg.Model(GROWTH), FISH).params.estimate
    np.testing.assert_allclose([shifted.K * 12, shifted.t0 / 12 - 0.5], [plain.K, plain.t0], 1e-5)


@pytest.mark.parametrize(
    ("immature", "mature", "stages"),
    [
        ([False], [True], None),
        ([0.0], [1.0], None),
        (["immature", "Immature "], ["mature", "MATURE"], None),
        (["FALSE", "no"], ["TRUE", "yes"], None),
        ([1, 2], [3, 4], [3, 4]),
        ([1.0, 2.0], [3.0, 4.0], ["3", "4"]),
        (["I", "II"], ["III", "iv"], ["III", "IV", "V"]),
        (["I"], ["M"], "M"),
    ],
)
def test_maturity_codings_agree(immature, mature, stages):
    coded = [(mature if state else immature)[i % len(mature)] for i, state in enumerate(FISH.mature)]
    fit = jg.fit(jg.Model(OGIVE, mature=stages), FISH.assign(mature=[None, *coded[1:]]))
    assert fit.dropped == {"missing mature": 1}
    assert fit.loglik == pytest.approx(jg.fit(jg.Model(OGIVE), FISH[1:]).loglik)
    assert ("Stages counted as mature" in fit.summary()) == (stages is not None)


def test_models_and_fits_survive_copying_and_pickling():
    fit = jg.fit(jg.Model(OGIVE, "L50 ~ sex"), FISH)
    for other in (copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert jg.fit(other.model, FISH).to_dict() == other.to_dict() == fit.to_dict()


def gompertz(age, Linf, K, ti):
    return Linf * jnp.exp(-jnp.exp(-K * (age - ti)))


@pytest.mark.parametrize(("days", "metres"), [(1, 1), (365, 0.001)])
def test_own_curve_needs_no_start_in_any_units(days, metres):
    fit = jg.fit(
        jg.Model("length ~ gompertz(age)", curve=gompertz),
        FISH.assign(age=FISH.age * days, length=FISH.length * metres),
    )
    expected, _ = optimize.curve_fit(
        lambda age, Linf, K, ti: Linf * np.exp(-np.exp(-K * (age - ti))),
        FISH.age,
        FISH.length,
        [500, 0.4, 1],
        ftol=1e-14,
    )
    assert fit.status == "converged"
    np.testing.assert_allclose(fit.params.estimate[:3], expected * [metres, 1 / days, days], 1e-5)


def test_own_curve_with_random_effects_equals_the_built_in_one():
    def mine(age, Linf, K, *, t0):
        return Linf * (1 - jnp.exp(-K * (age - t0)))

    formulas, family = ("Linf ~ sex", "K ~ (1|site)"), "lognormal"
    own = jg.Model(
        "length ~ mine(age)", *formulas, family=family, curve=mine, links={"Linf": "log", "K": "log"}
    )
    built_in = jg.Model(GROWTH, *formulas, family=family)
    np.testing.assert_allclose(jg.fit(own, FISH).params, jg.fit(built_in, FISH).params, 1e-4)


def test_own_curve_of_two_inputs():
    model = jg.Model("weight ~ plane(length, temp)", curve=lambda x, z, a, b, c: a + b * x + c * z)
    expected = np.linalg.lstsq(np.column_stack([np.ones(600), FISH.length, FISH.temp]), FISH.weight)[0]
    np.testing.assert_allclose(jg.fit(model, FISH).params.estimate[:3], expected, 1e-5)


def test_own_curve_with_redundant_parameters_is_unidentified():
    with pytest.warns(jg.FitWarning, match="do not determine a and b"):
        fit = jg.fit(jg.Model("length ~ line(age)", curve=lambda age, a, b: a * b * age), FISH)
    assert fit.status == "unidentified"


def test_other_formulas_and_tables_share_a_users_kernels():
    """Every fit calls the function once, to see whether it has changed. Making a kernel calls it again."""
    traces = []

    def counted(age, Linf, K, ti):
        traces.append(1)
        return gompertz(age, Linf, K, ti)

    def fit(grouping, fish):
        model = jg.Model("length ~ counted(age)", f"K ~ (1|{grouping})", curve=counted)
        traces.clear()
        assert jg.fit(model, fish).status == "converged"
        return len(traces)

    assert fit("site", survey(0, 600)) > 1
    assert fit("site", survey(1, 900)) == 1
    assert fit("year", survey(2, 300)) == 1
