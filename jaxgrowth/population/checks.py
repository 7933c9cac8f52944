"""Why a life cycle has no rates at some temperatures."""

import numpy as np

from jaxgrowth.errors import DataError, ModelError, warn
from jaxgrowth.population.cycle import Cycle
from jaxgrowth.population.stages import ages_at_sizes

_HOTTEST, _COLDEST = 45, -3  # water that fish live in


def check_temperatures(cycle: Cycle, temperatures: np.ndarray, where: str = "") -> np.ndarray:
    """Those that the model uses. `where` begins a sentence about them."""
    (low, high), sides = cycle.temperature_range, dict(zip(("below", "above"), cycle.outside, strict=True))
    if not (temperatures.size and np.isfinite(temperatures).all()):
        raise DataError(f"{where}Every temperature must be a finite number.")
    least, most = temperatures.min(), temperatures.max()
    if most > max(_HOTTEST, high) or least < min(_COLDEST, low):
        value = most if most > _HOTTEST else least
        unit = (
            "Kelvin"
            if 270 < value < 320
            else "Fahrenheit"
            if _HOTTEST < value < 115
            else "a code for missing"
        )
        raise DataError(f"{where}A temperature of {value:g} looks like {unit}. Give degrees Celsius.")
    for side, limit, extreme, beyond in (
        ("below", low, least, temperatures < low),
        ("above", high, most, temperatures > high),
    ):
        if beyond.any() and sides[side] == "refuse":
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
    """For a temperature in the range at which the rates are NaN."""
    for name, most in (("K", np.inf), ("embryo_days", np.inf), ("embryo_survival", 1), ("eggs", np.inf)):
        if not 0 <= (value := float(getattr(cycle, name)(temperature))) <= most:
            return ModelError(f"At {temperature:g} degrees, {name} is {value:g}, which it cannot be.")
    ages = np.asarray(ages_at_sizes(cycle, temperature))
    days = np.diff(ages if cycle.smooth else np.floor(ages), prepend=0)
    for i, size in enumerate(cycle.sizes):
        if not ages[i] <= cycle.horizon:
            when = (
                f"on day {ages[i]:,.0f}, past the horizon of {cycle.horizon:g}"
                if ages[i] < np.inf
                else "on no day"
            )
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
