"""Black crappie, simulated from Table 1 of Matthias et al. (2018) for Lochloosa Lake, in mm and g.

The parameters, the years and the numbers of fish are the paper's. The environment is this module's own,
like the one that the paper describes. So is the anglers' catch, which here begins at age 1 so that their size
limit matters.
"""

from types import MappingProxyType

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError

CRAPPIE = MappingProxyType(
    {
        "growth": {
            "Linf": 323.0,
            "K": 0.643,
            "K[temp]": 0.164,
            "increment[density]": -0.073,
            "increment[chlorophyll]": 0.001,
            "increment[level]": 0.009,
            "increment[hinge(temp)]": -1.327,
            "threshold(temp)": 0.573,
            "cv": 0.129,
            "sd(Linf|cohort)": 0.001**-0.5,
            "sd(cv|cohort)": 5.748**-0.5,
            "limit_below[gear=angler]": 152.0,
        },
        "condition": {"a": float(np.exp(-12.6)), "b": 3.244, "cv": 0.128},
        # On b, for one SD of the class's own density, and of the others' means over the preceding year.
        "age 0": {"density": 0.001, "chlorophyll": -0.010, "level": -0.003, "temp": 0.005},
        "age 1+": {"density": -0.005, "chlorophyll": -0.004, "level": -0.005, "temp": -0.003},
    }
)
_FIRST_YEAR, _MONTHS, _MARCH = 1997, 17 * 12, 2
_COHORTS = np.arange(1998, 2014)
_ANGLED = 2039 / 6195


def simulate_crappie(n: int = 6195, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`n` simulated fish in 16 cohorts that hatch on 1 March, and their monthly environment.

    The fish have `date`, `gear`, `age`, `length` and, from trawls since 2002, `weight`. The environment has
    `year`, `month`, `temp`, `chlorophyll`, `level`, and the yearly `density` and `density_age_0`.
    `CRAPPIE` holds the generating values.
    """
    if n < 1 or seed < 0:
        raise DataError("A simulated survey needs at least one fish, and a seed of zero or more.")
    rng, truth = np.random.default_rng(seed), CRAPPIE["growth"]
    environment = _environment(rng)
    first, second = (_standard(draws) for draws in rng.normal(size=(2, len(_COHORTS))))
    mean = _trajectories(environment, truth["Linf"] + truth["sd(Linf|cohort)"] * first)
    cv = truth["cv"] * np.exp(truth["sd(cv|cohort)"] * second)

    parts = []
    for gear, count in (("trawl", n - round(n * _ANGLED)), ("angler", round(n * _ANGLED))):
        size, angler = 20 * count + 200, gear == "angler"
        year = rng.integers(2006, 2014, size) if angler else rng.integers(1998, 2014, size)
        month = rng.integers(4, size=size) if angler else rng.integers(9, 11, size)
        age = angler + rng.geometric(0.45, size) - 1
        cohort, step = year - (month < _MARCH) - age - _COHORTS[0], (year - _FIRST_YEAR) * 12 + month
        length = mean[np.maximum(cohort, 0), step] * rng.normal(1, cv[np.maximum(cohort, 0)])
        fish = pd.DataFrame({"step": step, "gear": gear, "age": age, "length": length.round(1)})
        seen = (cohort >= 0) & (fish["length"] >= (truth["limit_below[gear=angler]"] if angler else 1))
        parts.append(fish[seen].head(count))
    fish = pd.concat(parts, ignore_index=True)
    fish["weight"] = _weights(fish, environment, rng)
    months = np.datetime64(f"{_FIRST_YEAR}-01") + fish.pop("step").to_numpy()
    return pd.concat([pd.Series(months.astype("datetime64[s]"), name="date"), fish], axis=1), environment


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std(ddof=1)


def _environment(rng: np.random.Generator) -> pd.DataFrame:
    year, month = np.divmod(np.arange(_MONTHS), 12)

    def wandering() -> np.ndarray:
        return _standard(np.convolve(rng.normal(size=_MONTHS + 24), 0.88 ** np.arange(25), "valid"))

    season = -np.cos(2 * np.pi * (month - 0.3) / 12)
    columns = {
        "temp": 22 + 8 * season + wandering() + rng.normal(0, 1.2, _MONTHS),
        "chlorophyll": 70 * np.exp(0.5 * wandering()),
        "level": 2.5 + 0.45 * wandering(),
        "density": rng.gamma(3, 0.5, 17)[year],
        "density_age_0": rng.gamma(2, 2, 17)[year],
    }
    return pd.DataFrame({"year": _FIRST_YEAR + year, "month": month + 1, **columns}).round(2)


def _trajectories(environment: pd.DataFrame, Linf: np.ndarray) -> np.ndarray:
    """[cohorts, months]: the length on the first of each month."""
    truth, z = CRAPPIE["growth"], {name: _standard(environment[name].to_numpy()) for name in environment}
    phi = sum(truth[f"increment[{name}]"] * z[name] for name in ("density", "chlorophyll", "level"))
    phi += truth["increment[hinge(temp)]"] * np.maximum(z["temp"] - truth["threshold(temp)"], 0)
    shares = -np.exp(phi) * np.expm1(-(truth["K"] + truth["K[temp]"] * z["temp"]) / 12)
    length, hatch = np.zeros((len(Linf), _MONTHS + 1)), (_COHORTS - _FIRST_YEAR) * 12 + _MARCH
    for t, share in enumerate(shares):
        length[:, t + 1] = (t >= hatch) * (length[:, t] + (Linf - length[:, t]) * share)
    return length


def _weights(fish: pd.DataFrame, environment: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    weighed = ((fish["gear"] == "trawl") & (fish["step"] >= (2002 - _FIRST_YEAR) * 12)).to_numpy()
    weights, truth = np.full(len(fish), np.nan), CRAPPIE["condition"]
    step, young = fish["step"].to_numpy()[weighed], fish["age"].to_numpy()[weighed] == 0
    if len(np.unique(step // 12)) < 2:
        return weights
    before = environment.rolling(12).mean().iloc[step - 1]
    b = np.full(len(step), truth["b"])
    for name in CRAPPIE["age 0"]:
        if name == "density":
            now = environment.iloc[step]
            z = np.where(young, _standard(now["density_age_0"].to_numpy()), _standard(now[name].to_numpy()))
        else:
            z = _standard(before[name].to_numpy())
        b += np.where(young, CRAPPIE["age 0"][name], CRAPPIE["age 1+"][name]) * z
    mean = truth["a"] * fish["length"].to_numpy()[weighed] ** b
    weights[weighed] = [float(f"{weight:.4g}") for weight in mean * rng.normal(1, truth["cv"], len(b))]
    return weights
