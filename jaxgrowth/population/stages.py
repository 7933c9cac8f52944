"""How long a life cycle's stages last at one temperature and the mortality in each, or why it has none."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxgrowth.curves.growth import von_bertalanffy
from jaxgrowth.errors import DataError, ModelError, warn
from jaxgrowth.population.matrix import Rates, solve

_LONGEST = 100_000  # days, which bounds the loop over them
_DAYS_AT_ONCE = 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_HOTTEST, _COLDEST = 45, -3  # water that fish live in


class Cycle(Protocol):
    """What these calculations read of a `LifeCycle`, which describes each attribute."""

    K: Any
    Linf: Any
    t0: Any
    sizes: Any
    mortality: Any
    embryo_days: Any
    embryo_survival: Any
    eggs: Any
    fecund_share: Any
    adult_days: Any
    step: float
    horizon: float
    temperature_range: tuple
    outside: tuple
    smooth: bool

    @property
    def _names(self) -> tuple[str, ...]: ...


def _ages_at_sizes(cycle: Cycle, temperature: Any) -> Array:
    """In days from hatching; not finite for a size that is never reached."""
    return cycle.t0 - jnp.log1p(-jnp.array(cycle.sizes) / cycle.Linf) / cycle.K(temperature)


def rates_at(cycle: Cycle, temperature: Array) -> Rates:
    """The rates at one temperature, which are all NaN if the life cycle makes no sense there."""
    (low, high), (below, above) = cycle.temperature_range, cycle.outside
    allowed = ((temperature >= low) | (below == "clamp")) & ((temperature <= high) | (above == "clamp"))
    temperature = jnp.where(temperature < low, low, jnp.where(temperature > high, high, temperature))
    ages, embryo, adult = _ages_at_sizes(cycle, temperature), cycle.embryo_days(temperature), cycle.adult_days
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
    """Each stage's hazard, by Gauss's rule in log(age - t0), where a power of length is smooth."""
    logs = jnp.log(bounds - cycle.t0)
    half = jnp.diff(logs)[:, None] / 2
    since = jnp.exp(logs[:-1, None] + half * (1 + _NODES[None]))
    lengths = von_bertalanffy(since, cycle.Linf, cycle.K(temperature), 0.0)
    return jnp.sum(half * _WEIGHTS[None] * since * cycle.mortality(lengths, temperature), axis=1)


@jax.custom_jvp
def _summed(cycle: Cycle, temperature: Array, bounds: Array) -> Array:
    """Each stage's hazard as a sum over whole days, each at the length that the fish has on it."""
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


def check_temperatures(cycle: Cycle, temperatures: np.ndarray, where: str = "") -> np.ndarray:
    """The temperatures, clamped to the model's range. `where` begins the message of any error."""
    low, high = cycle.temperature_range
    if not (temperatures.size and np.isfinite(temperatures).all()):
        raise DataError(f"{where}Every temperature must be a finite number.")
    least, most = temperatures.min(), temperatures.max()
    if most > max(_HOTTEST, high) or least < min(_COLDEST, low):
        value = most if most > _HOTTEST else least
        units = {"Kelvin": 270 < value < 320, "Fahrenheit": _HOTTEST < value < 115}
        unit = next((name for name, likely in units.items() if likely), "a code for missing")
        raise DataError(f"{where}A temperature of {value:g} looks like {unit}. Give degrees Celsius.")
    sides = ("below", low, least, temperatures < low), ("above", high, most, temperatures > high)
    for (side, limit, extreme, beyond), rule in zip(sides, cycle.outside, strict=True):
        if beyond.any() and rule == "refuse":
            hint = " It may be in Fahrenheit." if side == "above" and least >= 32 else ""
            raise DataError(
                f"{where}A temperature of {extreme:g} is {side} the model's range of {low:g} to {high:g}, "
                f"and is refused.{hint} To use {limit:g} in its place, set the life cycle's outside= to "
                "'clamp'."
            )
        if count := int(beyond.sum()):
            warn(
                f"{count:,} of {beyond.size:,} temperatures were {side} the model's range, and were clamped "
                f"to {limit:g}."
            )
    return np.clip(temperatures, low, high)


def explain(cycle: Cycle, temperature: float) -> ModelError:
    """Why the rates are NaN at a temperature within the model's range."""
    for name, most in (("K", np.inf), ("embryo_days", np.inf), ("embryo_survival", 1), ("eggs", np.inf)):
        if not 0 <= (value := float(getattr(cycle, name)(temperature))) <= most:
            return ModelError(f"At {temperature:g} degrees, {name} is {value:g}, which it cannot be.")
    ages = np.asarray(_ages_at_sizes(cycle, temperature))
    days = np.diff(ages if cycle.smooth else np.floor(ages), prepend=0)
    for i, size in enumerate(cycle.sizes):
        if not ages[i] <= cycle.horizon:
            late = f"on day {ages[i]:,.0f}, past the horizon of {cycle.horizon:g}"
            when = late if ages[i] < np.inf else "on no day"
            return ModelError(
                f"At {temperature:g} degrees the {cycle._names[i + 2]} stage is never reached: with a K of "
                f"{float(cycle.K(temperature)):.3g} per day, fish grow to {size:g} {when}."
            )
        if days[i] <= 0:
            return ModelError(
                f"At {temperature:g} degrees fish spend no time in the {cycle._names[i + 1]} stage, which "
                f"ends at {size:g}. Check that K is per day, and that the sizes are in the units of Linf "
                f"({cycle.Linf:.4g})."
            )
    return ModelError(f"At {temperature:g} degrees, mortality is negative or not finite for some length.")
