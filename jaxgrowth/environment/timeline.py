"""Growth through the steps of an environment, in closed form.

Each step multiplies what is left to grow, Linf - L, by r = 1 - increment (1 - exp(-K dt)). So a fish's length
is Linf (1 - exp(-G)), where G sums -log r over its life: one running sum serves every cohort. Part of a step
counts for that part of its term. G over the age is the fish's mean rate, which stands for K in the curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxgrowth.arrays import COMPLEX_STEP, Array, gather, namespace, pytree, scatter_add, static
from jaxgrowth.laplace.design import Random
from jaxgrowth.links import Link

_LEAST = 1e-12


class Lives(NamedTuple):
    """Each fish's exact age and date of capture, in years."""

    age: Array
    date: Array

    def beside(self, values: Array) -> "Lives":
        """A stack's lives [data sets, fish], shaped to broadcast with `values` that have an axis between."""
        return Lives(*(own[:, None] for own in self)) if self.age.ndim > 1 and values.ndim > 2 else self


@dataclass(frozen=True)
class StepTerm:
    """A step's term of the running sum, from the predictors of K and the increment."""

    links: tuple[Link, ...]
    dt: float

    def remaining(self, predictors: Sequence[Array]) -> Array:
        """r. It is above 1 if fish shrink, and at most 0 if the step would carry them to Linf."""
        K, increment = (link.inverse(value) for link, value in zip(self.links, predictors, strict=True))
        return 1 + increment * namespace(K).expm1(-K * self.dt)

    def __call__(self, *predictors: Array) -> Array:
        xp = namespace(remaining := self.remaining(predictors))
        return -xp.log(xp.where(remaining.real < _LEAST, _LEAST, remaining))


@pytree
class Timeline:
    """The methods take values by name and effects by level, with any leading axes, in NumPy or in JAX."""

    bases: tuple[Array, ...]  # for K and for the increment: [coefficients, steps], with each hinge as 1
    uses_hinge: tuple[Array, ...]  # likewise [coefficients, hinges]: which hinges multiply each column
    knots: Array  # [hinges, steps]: what is inside each hinge
    rounding: Array  # the half-width over which a hinge is smoothed
    random: tuple[Random, ...]  # predictor 0 is that of K, and 1 that of the increment
    origin: Array  # when the first step begins, in years
    first: int = static()  # where K's coefficients begin among the names
    term: StepTerm = static()

    @property
    def thresholds(self) -> slice:
        begin = self.first + sum(len(base) for base in self.bases)
        return slice(begin, begin + len(self.knots))

    @property
    def span(self) -> slice:
        """All the names that act through the steps."""
        return slice(self.first, self.thresholds.stop)

    def predictors(self, values: Array, effects: Array) -> list[Array]:
        """K and the increment in each step, on their link scales."""
        xp, past = namespace(values), self.knots - values[..., self.thresholds, None]
        rounded = (past + self.rounding) ** 2 / (4 * self.rounding + _LEAST)
        # Exactly on a kink, this has the mean of the slopes on its two sides.
        hinges = xp.where(abs(past.real) < self.rounding, rounded, past * (1 + xp.sign(past.real)) / 2)
        found, first = [], self.first
        for columns, uses_hinge in zip(self.bases, self.uses_hinge, strict=True):
            coefficients, first = values[..., first : first + len(columns), None], first + len(columns)
            for h in range(len(self.knots)):
                columns = columns * xp.where(uses_hinge[:, h, None], hinges[..., h, None, :], 1)
            found.append((coefficients * columns).sum(axis=-2))
        for part in self.random:
            found[part.predictor] = found[part.predictor] + part.times(effects)
        return found

    def mean_rate(self, values: Array, effects: Array, lives: Lives) -> Array:
        return self.average(self.term(*self.predictors(values, effects)), lives)

    def jacobian(self, values: np.ndarray, effects: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """[2, ..., moving, steps]: the predictors' derivatives in some of the values and then the effects."""
        return np.imag(self.predictors(*_moved(values, effects, moving))) / COMPLEX_STEP

    def rate_slopes(
        self, values: np.ndarray, effects: np.ndarray, moving: np.ndarray, lives: Lives
    ) -> np.ndarray:
        """[..., moving, fish]: the derivatives of the mean rates, likewise."""
        terms = self.term(*self.predictors(*_moved(values, effects, moving)))
        return self.average(terms.imag / COMPLEX_STEP, lives)

    def _ends(self, lives: Lives) -> list[tuple[Array, Array]]:
        """For the capture and for the hatching: its step, and the share of that step that had passed."""
        xp, ends = namespace(*lives, self.origin), []
        for time in (lives.date - self.origin, lives.date - self.origin - lives.age):
            step = xp.clip(xp.floor(time / self.term.dt), 0, self.knots.shape[1] - 1)
            ends.append((step.astype(int), time / self.term.dt - step))
        return ends

    def average(self, terms: Array, lives: Lives) -> Array:
        """The sum of the steps' `terms` over each life, divided by the age."""
        xp = namespace(terms, *lives)
        before = xp.cumsum(terms, axis=-1) - terms
        ends = self._ends(lives := lives.beside(terms))
        caught, hatched = (gather(before, step) + share * gather(terms, step) for step, share in ends)
        return (caught - hatched) / xp.maximum(lives.age, 1e-6)

    def share_out(self, weights: np.ndarray, lives: Lives) -> np.ndarray:
        """The transpose of `average`: from weights [..., fish] to weights [..., steps]."""
        lives = lives.beside(weights)
        steps, rows = self.knots.shape[1], weights / np.maximum(lives.age, 1e-6)
        found = np.zeros((*weights.shape[:-1], steps))
        firsts = np.arange(0, found.size, steps).reshape(*weights.shape[:-1], 1)
        for sign, (step, share) in zip((1, -1), self._ends(lives), strict=True):
            sums = (scatter_add(firsts + step, own, found.size) for own in (rows, rows * share))
            whole, part = (own.reshape(found.shape) for own in sums)
            found += sign * (np.cumsum(whole[..., ::-1], axis=-1)[..., ::-1] - whole + part)
        return found


def _moved(values: np.ndarray, effects: np.ndarray, moving: np.ndarray) -> list[np.ndarray]:
    """The values and the effects, with a row for an imaginary step in each of the `moving` ones."""
    point = np.concatenate([values, effects], axis=-1)[..., None, :]
    moved = point + 1j * COMPLEX_STEP * (moving[:, None] == np.arange(point.shape[-1]))
    return np.split(moved, [values.shape[-1]], axis=-1)
