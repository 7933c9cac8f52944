"""The paper's species, and others from a file."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from jaxgrowth.errors import ModelError, errors_begin, listing, several
from jaxgrowth.inference.load import load
from jaxgrowth.io.toml import beside, read_toml
from jaxgrowth.population.life_cycle import LifeCycle
from jaxgrowth.population.parts import Interpolated, Logistic, LogPower, PowerMortality, Quadratic, as_number

_GROWTH = ("K", "Linf", "t0")
_NEEDED = ("sizes", "mortality", "embryo_days", "embryo_survival", "eggs")


def sheepshead_minnow(*, smooth: bool = False) -> LifeCycle:
    """Raimondo's (2012) life cycle, in centimetres. Below 10 degrees it uses 10, and above 35 it refuses.

    The paper does not print its curve of embryo survival. This one is a reconstruction from the text: zero at
    12 degrees, and 80 to 90% from 22 to 29.
    """
    return LifeCycle(
        K=Logistic(top=0.013, midpoint=19.9, width=5.01),
        Linf=5.78,
        t0=-10.14,
        sizes=(1.5, 2.6),
        mortality=PowerMortality(m1=0.035, m2=-2, a=0.6, warming=0.03),
        embryo_days=LogPower(scale=67.3, power=-1.1),
        embryo_survival=Quadratic(peak=0.87, optimum=25.5, reach=13.5),
        eggs=203 / 5,
        fecund_share=0.365,
        horizon=800,
        temperature_range=(10, 35),
        outside=("clamp", "refuse"),
        smooth=smooth,
        stages=("embryo", "larva", "juvenile", "adult"),
    )


def read_species(path: str | os.PathLike[str]) -> LifeCycle:
    """From a TOML file whose keys are those of `LifeCycle`.

    A part is a number, or a table of the arguments of `Logistic`, `Quadratic`, `LogPower` or `Interpolated`;
    `mortality` takes those of `PowerMortality`. `growth` may name a saved fit, in place of K, Linf and t0.
    """
    known = [field.name for field in dataclasses.fields(LifeCycle) if field.name not in (*_NEEDED, "draws")]
    found = read_toml(path, _NEEDED, [*known, "growth"])
    if [name in found for name in _GROWTH] != ["growth" not in found] * 3:
        raise ModelError(f"{path} needs K, Linf and t0, or else growth, which names a saved fit.")
    growth = found.pop("growth", None)
    for name, value in found.items():
        with errors_begin(f"In {path}, {name}"):
            if name in ("K", "Linf", "t0", "fecund_share", "adult_days", "step", "horizon", *_NEEDED[1:]):
                found[name] = _part(name, value) if isinstance(value, dict) else as_number(value)
            elif name in ("sizes", "temperature_range"):
                found[name] = tuple(map(as_number, several(value)))
    if growth is None:
        return LifeCycle(**found)
    return LifeCycle(**found, K=1, Linf=1e300, t0=-1).with_growth(load(beside(Path(path), growth, "growth")))


def _part(name: str, given: dict[str, Any]) -> Any:
    forms: Any = [PowerMortality] if name == "mortality" else [Logistic, Quadratic, LogPower, Interpolated]
    keys = [[field.name for field in dataclasses.fields(form)] for form in forms]
    for form, own in zip(forms, keys, strict=True):
        if set(own) - {"a", "warming"} <= given.keys() <= set(own):
            return form(**given)
    raise ModelError(
        f"its keys are {listing(given)}, but must be one of these sets: {'; '.join(map(', '.join, keys))}."
    )
