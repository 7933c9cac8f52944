"""A growth curve that is not built in, with a random effect, fitted to a simulated survey."""

import jax.numpy as jnp

import jaxgrowth as jg


def saturating(age, Linf, half_age, t0):
    """Half of Linf is reached `half_age` years after t0."""
    return Linf * (age - t0) / (half_age + jnp.abs(age - t0))


model = jg.Model(
    "length_cm ~ saturating(age)",
    "half_age ~ (1|basin)",
    curve=saturating,
    family="lognormal",
    links={"Linf": "log", "half_age": "log"},
)
print(jg.fit(model, jg.datasets.simulate_lake_erie(5_000)))
