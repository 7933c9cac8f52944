"""Users' curves that are not plain arithmetic in their arguments."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from surveys import survey

import jaxgrowth as jg

FISH = survey()


@pytest.mark.parametrize("as_table", [False, True])
def test_each_fit_uses_the_outside_values_of_its_own_time(as_table):
    known = {}

    def line(age, slope):
        return slope * (
            jnp.interp(age, np.array([0.0, 20]), known["ends"]) if as_table else age + known["shift"]
        )

    known.update(shift=0.0, ends=np.array([0.0, 20]))
    model = jg.Model("length ~ line(age)", curve=line)
    for shift in (1.0, 3.0, 1.0):
        known.update(shift=shift, ends=shift + np.array([0.0, 20]))
        x = FISH.age + shift
        assert jg.fit(model, FISH).params.estimate["slope"] == pytest.approx(x @ FISH.length / (x @ x))


def test_a_fit_works_where_jit_is_turned_off():
    model = jg.Model("length ~ von_bertalanffy(age)", "K ~ (1|site)")
    with jax.disable_jit():
        loglik = jg.fit(model, FISH).loglik
    assert loglik == pytest.approx(jg.fit(model, FISH).loglik)


def test_a_step_is_not_usable_as_an_ogive():
    model = jg.Model("mature ~ step(age)", curve=lambda age, A50: age > A50, family="bernoulli")
    with pytest.warns(jg.FitWarning, match="derivatives must be finite"):
        assert not jg.fit(model, FISH).usable


@pytest.mark.parametrize("curve", [lambda age, a: (a, age), lambda age, a: 1j * a * age])
def test_a_curve_returns_one_real_number(curve):
    with pytest.raises(jg.ModelError, match="one real number"):
        jg.Model("length ~ own(age)", curve=curve)


@pytest.mark.parametrize("formulas", [(), ("slope ~ (1|site)",)])
def test_each_scenario_uses_the_outside_values_of_its_own_time(formulas):
    known = {"shift": 0.0}
    model = jg.Model("length ~ line(age)", *formulas, curve=lambda age, slope: slope * (age + known["shift"]))
    design = jg.studies.Design(ages=[1, 2], rows={"site": [1]})
    params = {"slope": 10, "sigma": 1e-6} | ({"sd(slope|site)": 0} if formulas else {})
    scenarios = {}
    for shift in (1.0, 3.0):
        known["shift"] = shift
        scenarios[shift] = jg.studies.Scenario(model, design, params=params)
    for shift, scenario in scenarios.items():
        np.testing.assert_allclose(scenario.simulate().length, [10 + 10 * shift, 20 + 10 * shift], 1e-5)


def test_a_fit_whose_curve_has_changed_cannot_be_bootstrapped():
    known = {"shift": 0.0}
    model = jg.Model("length ~ own(age)", curve=lambda age, a: a * jax.nn.softplus(age + known["shift"]))
    fit = jg.fit(model, FISH)
    known["shift"] = 1.0
    with pytest.raises(jg.ModelError, match="has changed since the fit"):
        fit.bootstrap(2)
    known["shift"] = 0.0
    assert fit.bootstrap(2).n_failed == 0


def test_a_table_that_was_used_in_float32_is_not_rounded_in_a_fit():
    ages, table = np.arange(40.0), np.sqrt(np.arange(40) + 1 / 3)
    model = jg.Model("length ~ scaled(age)", curve=lambda age, size: size * jnp.interp(age, ages, table))
    with jax.enable_x64(False):
        problem = model.bind(FISH)
        problem.log_likelihood(problem.start)
    fit, shape = jg.fit(model, FISH), np.interp(FISH.age, ages, table)
    assert fit.params.estimate["size"] == pytest.approx(shape @ FISH.length / (shape @ shape), rel=1e-6)
    assert fit.predict(FISH).estimate.to_numpy() == pytest.approx(
        fit.params.estimate["size"] * shape, rel=1e-12
    )


OGIVES = {
    "probit": (jax.scipy.stats.norm.cdf, stats.norm),
    "complementary log-log": (lambda z: -jnp.expm1(-jnp.exp(z)), stats.gumbel_l),
    "logistic": (lambda z: 1 / (1 + jnp.exp(-z)), stats.logistic),
}


@pytest.mark.parametrize("name", OGIVES)
def test_an_ogive_whose_chance_rounds_to_0_and_1_agrees_with_scipy(name):
    (ogive, reference), rng = OGIVES[name], np.random.default_rng(5)
    length = rng.uniform(5, 90, 1500)
    mature = length > 40 + reference.rvs(size=len(length), random_state=rng)

    def loss(p):
        z = (length - p[0]) / p[1]
        return -reference.logcdf(z[mature]).sum() - reference.logsf(z[~mature]).sum()

    best = optimize.minimize(loss, [40, 1], method="Nelder-Mead", tol=1e-9)
    model = jg.Model(
        "mature ~ own(length)",
        curve=lambda length, middle, width: ogive((length - middle) / width),
        family="bernoulli",
        links={"width": "log"},
    )
    fit = jg.fit(model, pd.DataFrame({"length": length, "mature": mature}))
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(-best.fun, abs=1e-5))
    assert list(fit.params.estimate) == pytest.approx(best.x, rel=1e-4)


def test_a_fish_whose_outcome_has_no_chance_is_never_ignored():
    rng = np.random.default_rng(1)
    length = np.append(rng.uniform(20, 60, 5000), 400)
    fish = pd.DataFrame({"length": length, "mature": (length > rng.normal(40, 2, 5001)) & (length < 400)})

    def probit(length, middle, width):
        return jax.scipy.stats.norm.cdf((length - middle) / width)

    model = jg.Model("mature ~ probit(length)", curve=probit, family="bernoulli", links={"width": "log"})
    assert model.bind(fish).log_likelihood(np.array([40, np.log(2)])) == -np.inf
    with pytest.warns(jg.FitWarning):
        assert not jg.fit(model, fish).usable
