"""Kernels, whether they run in NumPy or are compiled, against JAX's own derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from surveys import survey

import jaxgrowth as jg
from jaxgrowth.laplace.kernels import BlockSums

IN_NUMPY = {
    "powers": lambda a, b, x: a**b * x**-2 + jnp.sqrt(a) / b**3 + jnp.square(a - x) + 2.0**b + a**0,
    "logs": lambda a, b, x: jnp.log(jnp.exp(a)) * jnp.log1p(b) + jnp.expm1(-a * x) + jnp.logaddexp(a, b),
    "angles": lambda a, b, x: jnp.sin(a * x) * jnp.cos(b) + jnp.tanh(a / b) + jnp.sinh(b) * jnp.tan(a / 9),
    "branches": lambda a, b, x: (
        jnp.where((x > a) & ~(x > 2 * b), a**3 * b, 0) + jnp.abs(a - b) * jnp.clip(a * x, 1, 3) + (x >= b) * a
    ),
    "probabilities": lambda a, b, x: jax.nn.sigmoid(a * x - b) * jax.lax.clamp(0.7, a * b, 2.0),
    "seasons": lambda a, b, x: jnp.arctan(a * (x % 0.3)) * jnp.arcsinh(b) + jnp.cbrt(a * b),
    "one predictor unused": lambda a, b, x: a * jnp.floor(x),
}
COMPILED = {
    "a table": lambda a, b, x: a**3 * jnp.interp(x * b, jnp.arange(9.0), jnp.arange(9.0) ** 2),
    "a loop": lambda a, b, x: jax.lax.fori_loop(0, 3, lambda _, y: y + a * jnp.sin(b * y), x),
    "whole numbers": lambda a, b, x: a * b**3 * ((7 * x).astype(int) // 2),
    "a sum over steps": lambda a, b, x: jnp.exp(-a[..., None] * jnp.arange(3)).sum(axis=-1) * b * x,
    "a callback": lambda a, b, x: (jax.debug.callback(lambda: None), a * b * x)[1],
    "a special function": lambda a, b, x: jax.scipy.special.gammaln(a * x + b),
}
BOTH = (0, 1)


def compare(function, block, constant=False):
    rng, blocks = np.random.default_rng(0), block[-1] + 1
    a, b, x = (rng.uniform(0.5, 2, size) for size in (blocks, 1 if constant else blocks, len(block)))
    found = BlockSums(function, 2, [x], block, a.shape)([a, b], *((BOTH,) * order for order in range(4)))
    at = np.stack([a[block], np.broadcast_to(b, blocks)[block]], axis=1)

    def derivative(at, x):
        return function(at[0], at[1], x)

    with jax.enable_x64(True):
        for own in found:
            expected = np.zeros(own.T.shape)
            np.add.at(expected, block, np.asarray(jax.jit(jax.vmap(derivative))(at, x)))
            np.testing.assert_allclose(own.T, expected, rtol=1e-7, atol=1e-7)
            derivative = jax.jacfwd(derivative)


@pytest.mark.parametrize("name", IN_NUMPY | COMPILED)
def test_derivatives_to_the_third_order_and_what_is_compiled_for_them(name, compiles):
    function, block = (IN_NUMPY | COMPILED)[name], np.arange(2100) // 2
    BlockSums(function, 2, [block * 1.0], block, (block[-1] + 1,))([np.ones(1)] * 2, ())
    assert compiles() == (name in COMPILED)
    compare(function, block)


def test_normal_tails_which_some_versions_of_jax_must_compile():
    compare(lambda a, b, x: jax.scipy.special.log_ndtr(x - 9 * a * b), np.arange(50))


@pytest.mark.parametrize("largest", [1, 4, 40, 9000])
def test_blocks_of_any_length_are_summed_across_chunks(largest):
    sizes = np.random.default_rng(1).integers(1, largest + 1, 20_000)
    compare(lambda a, b, x: a + b * x * b, np.repeat(np.arange(20_000), sizes)[:20_000], constant=True)


@pytest.mark.parametrize("family", ["normal_cv", "student_t", "gamma"])
def test_a_curve_and_family_that_are_new_compile_nothing(family, compiles):
    def sinking(age, top, rate):
        return top * (1 - 0.8 * jnp.exp(-rate * age))

    fish = survey()
    jg.fit(jg.Model("weight ~ allometric(length)"), fish)
    compiles()
    model = jg.Model("length ~ sinking(age)", "top ~ (1|site)", curve=sinking, family=family)
    assert jg.fit(model, fish).usable
    assert compiles() == 0
