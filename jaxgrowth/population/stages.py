"""How long the stages after hatching last at one temperature, and the mortality that builds up in each."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxgrowth.curves.growth import von_bertalanffy
from jaxgrowth.errors import ModelError
from jaxgrowth.population.cycle import Cycle
from jaxgrowth.population.matrix import Rates, solve

_LONGEST = 100_000  # days, which bounds the loop over them
_DAYS_AT_ONCE = 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def ages_at_sizes(cycle: Cycle, temperature: Any) -> Array:
    """In days from hatching; not finite for a size that is never reached."""
    return cycle.t0 - jnp.log1p(-jnp.array(cycle.sizes) / cycle.Linf) / cycle.K(temperature)


def rates_at(cycle: Cycle, temperature: Array) -> Rates:
    """All NaN if the life cycle makes no sense there."""
    (low, high), (below, above) = cycle.temperature_range, cycle.outside
    allowed = ((temperature >= low) | (below == "clamp")) & ((temperature <= high) | (above == "clamp"))
    temperature = jnp.where(temperature < low, low, jnp.where(temperature > high, high, temperature))
    ages, embryo, adult = ages_at_sizes(cycle, temperature), cycle.embryo_days(temperature), cycle.adult_days
    hatching = cycle.embryo_survival(temperature)
    eggs = cycle.eggs(temperature) * cycle.step * cycle.fecund_share
    if not cycle.smooth:
        ages, embryo, adult = jnp.floor(ages), jnp.round(embryo), jnp.round(adult)
    bounds = jnp.concatenate([jnp.zeros(1), ages, ages[-1:] + adult])
    allowed &= jnp.all(jnp.diff(bounds) > 0) & (ages[-1] <= cycle.horizon) & (embryo >= 0) & (eggs >= 0)
    allowed &= (hatching >= 0) & (hatching <= 1) & (adult <= _LONGEST) & (cycle.horizon <= _LONGEST)
    hazards = (_integrated if cycle.smooth else _summed)(cycle, temperature, jnp.where(allowed, bounds, 0))
    found = solve(jnp.append(embryo, jnp.diff(bounds)), hazards, hatching, eggs, cycle.step)
    # A product, so that the derivatives are NaN too.
    spoilt = jnp.where(allowed & jnp.all(hazards >= 0), 1, jnp.nan)
    return Rates(*(part * spoilt for part in found))


def _integrated(cycle: Cycle, temperature: Array, bounds: Array) -> Array:
    """By Gauss's rule in the log of age less t0, in which a power of length is nearly an exponential."""
    logs = jnp.log(bounds - cycle.t0)
    half = jnp.diff(logs)[:, None] / 2
    since = jnp.exp(logs[:-1, None] + half * (1 + _NODES[None]))
    lengths = von_bertalanffy(since, cycle.Linf, cycle.K(temperature), 0.0)
    return jnp.sum(half * _WEIGHTS[None] * since * cycle.mortality(lengths, temperature), axis=1)


@jax.custom_jvp
def _summed(cycle: Cycle, temperature: Array, bounds: Array) -> Array:
    """Over whole days, each at the length that the fish has on it."""
    K, offsets = cycle.K(temperature), np.arange(_DAYS_AT_ONCE)
    decay = jnp.exp(-K * offsets)

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        first, totals = carry
        lengths = cycle.Linf * (1 - jnp.exp(K * (cycle.t0 - first)) * decay)
        rates, days = jnp.broadcast_to(cycle.mortality(lengths, temperature), lengths.shape), first + offsets
        for day, rate in zip(days, rates, strict=True):
            totals += jnp.where((bounds[:-1] < day) & (day <= bounds[1:]), rate, 0)
        return first + _DAYS_AT_ONCE, totals

    return jax.lax.while_loop(lambda carry: carry[0] <= bounds[-1], add, (jnp.ones(()), 0 * bounds[1:]))[1]


@_summed.defjvp
def _no_derivative(*_: object) -> tuple:
    raise ModelError("Whole days have no derivatives. Use cycle.replace(smooth=True).")
