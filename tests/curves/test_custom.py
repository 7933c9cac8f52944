"""Users' curves that are not plain arithmetic in their arguments."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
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
