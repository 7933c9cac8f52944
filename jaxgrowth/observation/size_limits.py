"""Size limits beyond which a gear catches, or keeps, no fish."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.errors import DataError, ModelError, are, is_number, listing
from jaxgrowth.families.catalogue import FAMILIES
from jaxgrowth.families.distribution import Distribution
from jaxgrowth.families.family import Family
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.io.columns import label, refuse
from jaxgrowth.io.combinations import extremes
from jaxgrowth.laplace.design import Fixed
from jaxgrowth.observation.process import Groupings, Observation

SIDES = {"below": -1.0, "above": 1.0}
_EXAMPLES = "{'below': 200} or {'by': 'gear', 'below': {'angler': 'estimate'}}"


class Truncated(Distribution):
    """The population's distribution between two limits, which are infinite, or None, where there is none."""

    def __init__(self, population: Family, below: Array = None, above: Array = None) -> None:
        self.population, self.below, self.above = population, below, above
        self.scale, self.location = population.scale, population.location

    def _log_tail(self, limit: Array, side: Array, otherwise: float) -> Array:
        """The population's log tail, or `otherwise` where there is no limit, with no NaN in a derivative."""
        xp = namespace(limit, self.location)
        finite = xp.isfinite(limit)
        return xp.where(finite, self.population.log_tail(xp.where(finite, limit, 1), side), otherwise)

    def _log_between(self, low: Array, high: Array) -> Array:
        if low is None or high is None:
            return self._log_tail(high, -1.0, 0) if low is None else self._log_tail(low, 1.0, 0)
        # The difference is taken in the nearer tail, where it keeps its digits.
        xp = namespace(low, high, self.location)
        upper = (high == np.inf) | (low > 2 * self.curve - high)
        side = xp.where(upper, 1.0, -1.0)
        near = self._log_tail(xp.where(upper, low, high), side, 0)
        return near + xp.log1p(-xp.exp(self._log_tail(xp.where(upper, high, low), side, -1e30) - near))

    def log_share(self) -> Array:
        """The log of the share of the population that lies between the limits."""
        return self._log_between(self.below, self.above)

    def cell_log_density(self, cells: Statistics) -> Array:
        return self.population.cell_log_density(cells) - cells.fish * self.log_share()

    def log_density(self, y: Array) -> Array:
        return self.population.log_density(y) - self.log_share()

    def log_tail(self, y: Array, side: Array) -> Array:
        above, below = self._log_between(y, self.above), self._log_between(self.below, y)
        return namespace(above).where(side > 0, above, below) - self.log_share()

    def quantile(self, score: Array) -> Array:
        below, above = (
            np.logaddexp(
                -np.inf if limit is None else self._log_tail(limit, side, -np.inf),
                scipy.special.log_ndtr(-side * score) + self.log_share(),
            )
            for limit, side in ((self.below, -1.0), (self.above, 1.0))
        )
        nearer = scipy.special.ndtri_exp(np.minimum(below, above))
        return self.population.quantile(np.where(below < above, nearer, -nearer))

    def mean(self) -> Array:
        scores = np.linspace(-8, 8, 49)
        weights = np.exp(-(scores**2) / 2)
        weights /= weights.sum()
        return sum(weight * self.quantile(z) for z, weight in zip(scores, weights, strict=True))

    def at(self, rows: np.ndarray) -> Self:
        limits = (None if limit is None else limit[rows] for limit in (self.below, self.above))
        return type(self)(self.population.at(rows), *limits)

    def residuals(self, y: np.ndarray, rng: np.random.Generator, fish: int) -> tuple[np.ndarray, np.ndarray]:
        """A fish exactly on a limit is the most extreme that its gear's sample can be, and no outlier."""
        scores, chances = super().residuals(y, rng, fish)
        for limit, side in ((self.below, -1), (self.above, 1)):
            scores[y == limit], chances[y == limit] = -side * scipy.special.ndtri(0.5 / fish), 1 / fish
        return scores, chances


@dataclass(frozen=True)
class _Truncate:
    sides: tuple[str, ...]

    def __call__(self, population: Family, *limits: Array) -> Truncated:
        return Truncated(population, **dict(zip(self.sides, limits, strict=True)))


class Limit(NamedTuple):
    side: str
    gear: str | None  # a level of `by`, or None for all fish
    value: float  # NaN if it is to be estimated

    def name(self, by: str | None) -> str:
        return f"limit_{self.side}" + ("" if self.gear is None else f"[{by}={self.gear}]")


@dataclass(frozen=True)
class SizeLimits(Observation):
    """An estimated limit is at its gear's most extreme fish, where the likelihood is highest."""

    by: str | None = None
    limits: tuple[Limit, ...] = ()

    example = {"below": 200.0}  # noqa: RUF012

    @classmethod
    def read(cls, given: Any, family: type[Family]) -> Observation:
        if not isinstance(given, Mapping) or set(given) - {"by", *SIDES} or not set(given) & set(SIDES):
            raise ModelError(f"truncation= takes a dict such as {_EXAMPLES}, not {given!r}.")
        if not family.truncatable:
            suited = listing(name for name, other in FAMILIES.items() if other.truncatable)
            raise ModelError(
                f"Truncation needs the {suited.replace(' and ', ' or ')} family, not {family.name}."
            )
        by, limits = given.get("by"), []
        by_gear = any(isinstance(given.get(side), Mapping) for side in SIDES)
        if not isinstance(by, str | None) or isinstance(by, str) != by_gear:
            raise ModelError(f"Limits for each gear need both its column and its levels, as in {_EXAMPLES}.")
        for side in (side for side in SIDES if side in given):
            values = given[side] if isinstance(given[side], Mapping) else {None: given[side]}
            for gear, value in values.items():
                known = is_number(value) and 0 < float(value) < math.inf
                if not known and not (isinstance(value, str) and value == "estimate"):
                    raise ModelError(f"A size limit is a number above 0 or 'estimate', not {value!r}.")
                level = None if gear is None else label(gear)
                limits.append(Limit(side, level, float(value) if known else math.nan))
        return cls(by, tuple(limits)) if limits else Observation()

    def as_option(self) -> dict[str, Any]:
        option: dict[str, Any] = {"by": self.by} if self.by else {}
        for side, gear, value in self.limits:
            shown = "estimate" if math.isnan(value) else value
            option[side] = shown if gear is None else option.get(side, {}) | {gear: shown}
        return option

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.by,) if self.by else ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(limit.name(self.by) for limit in self.limits)

    @property
    def given(self) -> np.ndarray:
        return np.array([limit.value for limit in self.limits])

    @property
    def wrap(self) -> _Truncate:
        return _Truncate(tuple(dict.fromkeys(limit.side for limit in self.limits)))

    def _applies(self, limit: Limit, groupings: Groupings, rows: int) -> np.ndarray:
        if self.by is None or limit.gear is None:
            return np.ones(rows, dtype=bool)
        codes, levels = groupings[self.by]
        return (np.array(levels, dtype=object) == limit.gear)[codes]

    def design(self, groupings: Groupings, rows: int, first: int) -> tuple[Fixed, ...]:
        applying = np.column_stack([self._applies(limit, groupings, rows) for limit in self.limits])
        parts = []
        for side in self.wrap.sides:
            own = applying & [limit.side == side for limit in self.limits]
            parts.append(Fixed(own * 1.0, np.where(own.any(axis=1), 0, SIDES[side] * np.inf), first))
        return tuple(parts)

    def values(
        self, response: pd.Series, groupings: Groupings, dataset: np.ndarray | None = None
    ) -> np.ndarray:
        among = np.zeros(len(response), dtype=int) if dataset is None else dataset
        values = np.tile(self.given, (among.max() + 1, 1))
        for column, name, limit in zip(values.T, self.names, self.limits, strict=True):
            if not (applies := self._applies(limit, groupings, len(response))).any():
                gears = listing(groupings[self.by or ""].levels)
                raise DataError(f"A size limit is given for {limit.gear!r}, but {self.by} has {gears}.")
            sizes = response[applies]
            problem = f"it is {limit.side} {name}, {limit.value:g}. Drop such fish, or change the limit."
            refuse(sizes, SIDES[limit.side] * (sizes.to_numpy() - limit.value) > 0, problem)
            extreme = extremes(sizes.to_numpy(), among[applies], len(values))[limit.side == "above"]
            column[:] = np.where(np.isinf(extreme), np.nan, np.where(np.isnan(column), extreme, column))
        if dataset is None and len(both := self.design(groupings, len(response), 0)) == 2:
            below, above = (side.times(values[0]) + side.offset for side in both)
            if np.any(below == above):
                raise DataError("A gear's two size limits are equal, which leaves no range for its fish.")
        return values[0] if dataset is None else values

    def boundary(self) -> str:
        names = np.array(self.names)[self.estimated].tolist()
        where = "at the most extreme fish, where a size limit's likelihood is always highest."
        return f"{are(names)} {where}" if names else ""

    def interval(self, i: int, values: np.ndarray, log_likelihood: Callable | None) -> tuple[float, float]:
        """A one-sided interval, from the most extreme fish to where the likelihood ratio falls to 0.05."""
        above = self.limits[i].side == "above"
        farthest = np.inf if above else 0.0
        if log_likelihood is not None:
            least, end = log_likelihood(values) + np.log(0.05), values[i] * (100 if above else 1e-9)

            def excess(limit: float) -> float:
                return least - log_likelihood(np.where(np.arange(len(values)) == i, limit, values))

            farthest = scipy.optimize.brentq(excess, values[i], end) if excess(end) > 0 else farthest
        return (values[i], farthest) if above else (farthest, values[i])

    def prior_range(self, i: int, values: np.ndarray) -> tuple[tuple[float, float], tuple[float, float]]:
        if self.limits[i].side == "above":
            return (values[i], 2 * values[i]), (values[i], np.inf)
        return (0.0, values[i]), (0.0, values[i])
