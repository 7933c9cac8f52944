"""A walleye survey simulated from the estimates of Ma, Jiao, Zhou and Ren (doi:10.1016/j.aaf.2020.06.010).

The curves, the years and the shares of fish by basin and sex are the paper's. The residual SDs are the roots
of its best models' cross-validated errors. It gives effects and ages only as figures, so the SDs of the
effects and the age structure are this module's own choices.
"""

from types import MappingProxyType

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError

# The generating values for each relationship (cm, g, years), by the names that a fit gives them.
LAKE_ERIE = MappingProxyType(
    {
        "growth": {
            "Linf": 61.514,
            "K": 0.370,
            "t0": -0.964,
            "sigma": 0.070,
            "sd(K|sex)": 0.025,
            "sd(K|basin)": 0.02,
            "sd(K|cohort)": 0.025,
        },
        "condition": {
            "a": float(np.exp(-5.747)),
            "b": 3.295,
            "sigma": 0.083,
            "sd(a|sex)": 0.015,
            "sd(a|basin)": 0.035,
            "sd(a|year)": 0.03,
        },
        "maturity": {
            "L50": 41.1,
            "slope": 0.211,
            "sd(L50|sex)": 3.0,
            "sd(L50|basin)": 2.0,
            "sd(L50|year)": 2.5,
        },
    }
)

_BASINS = np.array(["west", "west_central", "east_central", "pennsylvania_ridge", "east"])
_SEXES = np.array(["male", "female", "unknown"])
_COUNTS = np.array(
    [[8027, 9919, 6943], [6530, 5834, 2802], [2161, 2553, 503], [203, 397, 58], [1176, 1748, 436]]
)
_FIRST_YEAR, _YEARS, _OLDEST = 1989, 27, 20
_SURVIVAL = 0.68


def simulate_lake_erie(n: int = 49_290, seed: int = 0) -> pd.DataFrame:
    """`n` simulated fish: `year`, `basin`, `sex`, `age`, `length_cm`, `weight_g` and `mature` (0 or 1).

    Sex, basin and cohort add to K; sex, basin and year add to log a and to L50. Each set of effects is drawn
    and then centred and scaled to exactly the SD in `LAKE_ERIE`, so that three sexes do not shift the mean.
    Lengths are recorded to 0.1 cm and weights to 0.1 g.
    """
    if n < 1 or seed < 0:
        raise DataError("A simulated survey needs at least one fish, and a seed of zero or more.")
    growth, condition, maturity = (LAKE_ERIE[name] for name in ("growth", "condition", "maturity"))
    drawn, rng = _draw_effects(seed), np.random.default_rng(seed).spawn(2)[1]
    basin, sex = np.divmod(rng.choice(_COUNTS.size, n, p=_COUNTS.ravel() / _COUNTS.sum()), len(_SEXES))
    year = rng.integers(_YEARS, size=n)
    abundance = _SURVIVAL ** np.arange(_OLDEST + 1)
    age = rng.choice(_OLDEST + 1, n, p=abundance / abundance.sum())
    codes = {"sex": sex, "basin": basin, "year": year, "cohort": year - age + _OLDEST}

    def effects(parameter: str) -> np.ndarray:
        return np.sum([draws[codes[name]] for name, draws in drawn[parameter].items()], axis=0)

    K = growth["K"] + effects("K")
    median = growth["Linf"] * -np.expm1(-K * (age - growth["t0"]))
    length = np.round(median * rng.lognormal(0, growth["sigma"], n), 1)
    weight = condition["a"] * length ** condition["b"] * rng.lognormal(effects("a"), condition["sigma"])
    logit = maturity["slope"] * (length - maturity["L50"] - effects("L50"))
    return pd.DataFrame(
        {
            "year": _FIRST_YEAR + year,
            "basin": _BASINS[basin],
            "sex": _SEXES[sex],
            "age": age,
            "length_cm": length,
            "weight_g": np.round(weight, 1),
            "mature": (rng.logistic(size=n) < logit).astype(int),
        }
    )


def simulate_lake_erie_factors(seed: int = 0) -> pd.DataFrame:
    """Simulated yearly factors, in arbitrary units, for the survey with the same `seed` and all its cohorts.

    They are not the lake's. `temperature` and `ice_cover` follow the cohort effects on K, `precipitation` and
    `water_supply` the year effects on log a, and `abundance` and `fishing_mortality` those on L50, all with
    noise. `ice_cover` and `fishing_mortality` are low when the effect is high.
    """
    if seed < 0:
        raise DataError("A seed is zero or more.")
    drawn, rng = _draw_effects(seed), np.random.default_rng(seed).spawn(3)[2]
    years = np.arange(_FIRST_YEAR - _OLDEST, _FIRST_YEAR + _YEARS)
    warm, wet, crowded = (
        np.append(rng.normal(size=len(years) - len(effects)), effects / effects.std())
        for effects in (drawn["K"]["cohort"], drawn["a"]["year"], drawn["L50"]["year"])
    )
    signals = {
        "temperature": warm,
        "ice_cover": -warm,
        "precipitation": wet,
        "water_supply": wet,
        "abundance": crowded,
        "fishing_mortality": -crowded,
    }
    noisy = {name: np.round(signal + rng.normal(0, 0.5, len(years)), 2) for name, signal in signals.items()}
    return pd.DataFrame({"year": years, **noisy})


def _draw_effects(seed: int) -> dict[str, dict[str, np.ndarray]]:
    """By parameter and then by grouping."""
    rng = np.random.default_rng(seed).spawn(1)[0]
    sizes = {"sex": len(_SEXES), "basin": len(_BASINS), "year": _YEARS, "cohort": _YEARS + _OLDEST}
    drawn: dict[str, dict[str, np.ndarray]] = {"K": {}, "a": {}, "L50": {}}
    for (parameter, effects), truth in zip(drawn.items(), LAKE_ERIE.values(), strict=True):
        for name, levels in sizes.items():
            if sd := truth.get(f"sd({parameter}|{name})"):
                draws = rng.normal(size=levels)
                effects[name] = sd * (draws - draws.mean()) / draws.std()
    return drawn
