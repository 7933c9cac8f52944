"""Back-calculated walleye lengths, simulated from Tables II and III of He et al. (2005) for Oneida Lake.

The mean increments, three components of their yearly variation and the trend of the second are the paper's.
Its slope and r² for yearling length imply the total variance. The rest is this module's own choice.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError

_FIRST_YEAR, _LAST_YEAR, _OLDEST = 1950, 2000, 7


class _Sex(NamedTuple):
    increments: tuple[float, ...]
    variance: float
    shares: tuple[float, ...]
    eigenvectors: tuple[tuple[float, ...], ...]
    trend_r2: float


_SEXES = {
    "female": _Sex(
        (168, 87, 67, 47, 32, 23, 18),
        1540,
        (0.709, 0.140, 0.059),
        (
            (0.134, 0.525, 0.470, 0.464, 0.384, 0.302, 0.179),
            (-0.382, -0.670, -0.010, 0.301, 0.302, 0.278, 0.383),
            (0.846, -0.201, -0.354, -0.022, 0.181, 0.204, 0.211),
        ),
        0.68,
    ),
    "male": _Sex(
        (164, 87, 63, 41, 25, 18, 14),
        1250,
        (0.658, 0.170, 0.090),
        (
            (0.190, 0.549, 0.491, 0.451, 0.359, 0.261, 0.145),
            (-0.345, -0.696, 0.111, 0.399, 0.267, 0.349, 0.177),
            (0.904, -0.322, -0.217, 0.113, 0.068, 0.111, 0.056),
        ),
        0.59,
    ),
}


def simulate_oneida(per_cohort: int = 50, seed: int = 0) -> pd.DataFrame:
    """A row for each annulus up to the year 2000: `fish`, `sex`, `cohort`, `age` and `length` (mm).

    Each sex has `per_cohort` simulated fish in each cohort. Those born before 1950 have their earlier annuli
    too, from years of average growth. No year's mean increment is below 1 mm.
    """
    if per_cohort < 1 or seed < 0:
        raise DataError("A simulated survey needs at least one fish per cohort, and a seed of zero or more.")
    rng, cohorts = np.random.default_rng(seed), np.arange(_FIRST_YEAR - _OLDEST + 1, _LAST_YEAR + 1)
    cohort, age = np.meshgrid(np.repeat(cohorts, per_cohort), np.arange(1, _OLDEST + 1), indexing="ij")
    year, tables = cohort + age - 1, []
    for i, (name, sex) in enumerate(_SEXES.items()):
        # Drawn again until all are possible, since clipping them would change the components.
        while np.min((anomalies := _anomalies(sex, rng)) + sex.increments) < 1:
            continue
        yearly = np.pad(anomalies, ((_OLDEST, _OLDEST), (0, 0))) + sex.increments
        growth = yearly[year - _FIRST_YEAR + _OLDEST, age - 1]
        growth *= rng.gamma(200, 1 / 200, (len(age), 1)) * rng.gamma(100, 1 / 100, age.shape)
        fish = np.indices(age.shape)[0] + i * len(age) + 1
        columns = {"fish": fish, "cohort": cohort, "age": age, "length": growth.cumsum(axis=1).round(1)}
        table = pd.DataFrame({key: values[year <= _LAST_YEAR] for key, values in columns.items()})
        tables.append(table.assign(sex=name))

    return pd.concat(tables, ignore_index=True)[["fish", "sex", "cohort", "age", "length"]]


def _anomalies(sex: _Sex, rng: np.random.Generator) -> np.ndarray:
    """[years, ages], with exactly the paper's components. The other four share the remaining variance."""
    years = np.arange(_FIRST_YEAR, _LAST_YEAR + 1)
    draws = np.column_stack([np.ones(len(years)), years, rng.uniform(size=(len(years), _OLDEST))])
    trend, scores = np.hsplit(_orthonormal(draws)[:, 1:] * np.sqrt(len(years) - 1), [1])
    scores[:, 1] = np.sqrt(1 - sex.trend_r2) * scores[:, 1] - np.sqrt(sex.trend_r2) * trend[:, 0]
    axes = _orthonormal(np.column_stack([*sex.eigenvectors, np.eye(_OLDEST)[:, 3:]]))
    shares = np.append(sex.shares, [(1 - sum(sex.shares)) / 4] * 4)
    return scores * np.sqrt(shares * sex.variance) @ axes.T


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    q, r = np.linalg.qr(columns)
    return q * np.sign(np.diag(r))
