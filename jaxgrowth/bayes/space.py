"""The posterior density, over unconstrained values y: one for each parameter that is sampled."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import special

from jaxgrowth.arrays import pytree
from jaxgrowth.bayes.priors import Prior
from jaxgrowth.laplace.compiling import UNOPTIMISED, Tuned
from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar
from jaxgrowth.laplace.stepped import Located
from jaxgrowth.links import CORRELATION, IDENTITY, LOG, LOGIT, Link
from jaxgrowth.model.likelihood import TracedLikelihood
from jaxgrowth.model.prepared import Prepared

Vector = Float[Array | np.ndarray, " sampled"]
_TO_LIKELIHOOD: dict[Link, Any] = {LOG: jnp.log, LOGIT: jax.scipy.special.logit, CORRELATION: jnp.arcsin}


class Space(eqx.Module):
    """A bounded value is the exponential or the sigmoid of y. The other fields are those of `Prior`."""

    held: Float[Array | np.ndarray, " all"]  # the likelihood's parameters, with the values of the fixed ones
    places: Int[Array | np.ndarray, " sampled"]
    low: Vector
    high: Vector
    loc: Vector
    scale: Vector
    power: Vector
    centring: Float[Array | np.ndarray, "sampled all"]
    given: dict[int, Any]
    links: tuple = eqx.field(static=True)

    def bounded(self, y: Vector) -> tuple[Array, Scalar]:
        """The values that the priors are of, and the log of the Jacobian."""
        below, above = jnp.isfinite(self.low), jnp.isfinite(self.high)
        low, high = jnp.where(below, self.low, 0), jnp.where(above, self.high, 0)
        gap, width = jnp.exp(jnp.where(below ^ above, y, 0)), jnp.where(below & above, high - low, 1)
        cases = [below & above, below, above]
        within = jnp.log(width) + jax.nn.log_sigmoid(y) + jax.nn.log_sigmoid(-y)
        return (
            jnp.select(cases, [low + width * jax.nn.sigmoid(y), low + gap, high - gap], y),
            jnp.select(cases, [within, y, y], 0).sum(),
        )

    def complete(self, values: Vector) -> Array:
        """The likelihood's parameters, from the bounded values."""
        values = jnp.asarray(values)
        for link, function in _TO_LIKELIHOOD.items():
            if len(own := np.flatnonzero([other == link for other in self.links])):
                values = values.at[own].set(function(values[own]))
        return jnp.asarray(self.held).at[self.places].set(values)

    def apply(self, y: Vector) -> tuple[Params, Scalar]:
        """The likelihood's parameters, and the log prior density of `y`."""
        values, prior = self.bounded(y)
        # XLA would copy this calculation into all that uses it, and take longer to compile.
        values, whole = jax.lax.optimization_barrier((values, self.complete(values)))
        prior -= 0.5 * jnp.sum(((values + self.centring @ whole - self.loc) / self.scale) ** 2)
        prior += self.power @ jnp.log1p(-(jnp.where(self.power > 0, values, 0) ** 2))
        prior += sum(distribution.log_prob(values[i]) for i, distribution in self.given.items())
        return whole, prior

    def unconstrain(self, whole: np.ndarray) -> np.ndarray:
        """In NumPy, y from the likelihood's parameters. A value that a prior rules out is moved inside it."""
        low, high = np.asarray(self.low), np.asarray(self.high)
        inverses = (np.sin if link == CORRELATION else link.inverse for link in self.links)
        v = np.array([inverse(value) for inverse, value in zip(inverses, whole[self.places], strict=True)])
        cases = [np.isfinite(low) & np.isfinite(high), np.isfinite(low), np.isfinite(high)]
        with np.errstate(all="ignore"):
            share, size = np.clip((v - low) / (high - low), 1e-4, 1 - 1e-4), 0.01 * np.abs(v) + 1e-12
            gaps = (np.log(np.where(gap > 0, gap, size)) for gap in (v - low, high - v))
            return np.select(cases, [special.logit(share), *gaps], v)


@functools.partial(Tuned, settings=UNOPTIMISED, static_argnums=0)
def _with_derivatives(structure: Any, leaves: list[Array], y: Vector) -> Array:
    """A row for each parameter and then the log prior. It holds the value, and then the derivatives in y."""

    def twice(y: Vector) -> tuple[Array, Array]:
        return (jnp.append(*structure.unflatten(leaves).apply(y)),) * 2

    return jnp.column_stack(jax.jacfwd(twice, has_aux=True)(y)[::-1])


def locator(space: Space, origin: np.ndarray, basis: np.ndarray) -> Callable[[np.ndarray], Located]:
    """In NumPy, a function of x that gives `space.apply(origin + basis @ x)` with its derivatives."""
    # NumPyro's distributions take longer to flatten than the program takes to run.
    leaves, structure = jax.tree.flatten(space)
    with jax.enable_x64(True):
        leaves = jax.device_put(leaves)

    def locate(x: np.ndarray) -> Located:
        with jax.enable_x64(True):
            table = np.asarray(_with_derivatives(structure, leaves, origin + basis @ x))
        slopes = table[:, 1:] @ basis
        return Located(table[:-1, 0], slopes[:-1], table[-1, 0], slopes[-1])

    return locate


@pytree
class Penalised(Joint):
    """The joint density of the data, the random effects' standard normal variables, and y."""

    likelihood: TracedLikelihood
    space: Space

    def initial(self) -> Latent:
        return self.likelihood.initial()

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        own, prior = self.space.apply(params)
        return self.likelihood.log_density(own, latent) + prior

    def expand(self, params: Params, latent: Latent) -> Expansion:
        own, prior = self.space.apply(params)
        here = self.likelihood.expand(own, latent)
        return here._replace(value=here.value + prior)


def build_space(prepared: Prepared, values: np.ndarray, priors: list[Prior]) -> Space:
    """`values` are by name, and matter for the fixed names."""
    held = prepared.with_observed(values)
    centring = np.zeros((len(priors), len(held)))
    for row, prior in zip(centring, priors, strict=True):
        row[: len(values)] = prior.centring
    numbers = [[prior.low, prior.high, prior.loc, prior.scale, prior.power] for prior in priors]
    low, high, loc, scale, power = np.array(numbers, dtype=float).T
    places = np.flatnonzero(np.append(prepared.free, prepared.spec.observation.estimated))
    given = {i: prior.given for i, prior in enumerate(priors) if prior.given is not None}
    links = tuple(prior.link if prior.link in _TO_LIKELIHOOD else IDENTITY for prior in priors)
    return Space(held, places, low, high, loc, scale, power, centring, given, links)
