"""The delta method: each parameter's linear predictor in some rows, and the errors of functions of those.

It uses central differences, so that it takes any function and compiles nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxgrowth.errors import probability
from jaxgrowth.laplace.design import Fixed, LinearDesign, Random
from jaxgrowth.links import Link
from jaxgrowth.model.matrices import RATE, Matrices
from jaxgrowth.model.new_rows import NewEffect
from jaxgrowth.results.estimates import Estimates

COLUMNS = ["estimate", "se", "lower", "upper"]
Slopes = dict[str, np.ndarray]


@dataclass(frozen=True)
class Predictors:
    """`values` are on the link scale, and `design` has their derivatives in the coefficients and effects."""

    estimates: Estimates
    values: dict[str, np.ndarray]
    links: dict[str, Link]
    design: LinearDesign
    new: list[NewEffect] = field(default_factory=list)

    def natural(self) -> dict[str, np.ndarray]:
        return {name: self.links[name].inverse(value) for name, value in self.values.items()}

    def _by_place(self, slopes: Mapping[str, np.ndarray]) -> dict[int, np.ndarray]:
        return {i: slopes[name] for i, name in enumerate(self.values) if name in slopes}

    def jacobian(self, slopes: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients in the sum of `slopes` times predictors, and its derivatives in them by row."""
        parts = [(self.design.fixed[i], slope) for i, slope in self._by_place(slopes).items()]
        places = np.concatenate([np.arange(part.span.start, part.span.stop) for part, _ in parts])
        return places, np.hstack([slope[:, None] * part.matrix for part, slope in parts])

    def variance(self, slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """The variance of the same sum, row by row."""
        found, (places, fixed), own = self.estimates, self.jacobian(slopes), self._by_place(slopes)
        total = np.sum(fixed @ found.covariance[np.ix_(places, places)] * fixed, axis=1)
        random = (part for part in self.design.random if part.predictor in own and part.weights.any())
        seen = [(part.places, own[part.predictor] * part.weights) for part in random]
        for levels, slope in seen:
            total += 2 * slope * np.sum(found.effect_covariance.with_names(levels, places) * fixed, axis=1)
            for other_levels, other_slope in seen:
                total += slope * other_slope * found.effect_covariance.between(levels, other_levels)
        return np.maximum(total, 0) + self.unseen_variance(slopes)

    def unseen_variance(self, slopes: Mapping[str, np.ndarray]) -> np.ndarray | float:
        """The part of that variance which comes from levels without an estimate."""
        own = self._by_place(slopes)
        parts = (part for part in self.new if part.predictor in own)
        new = [(part.component, own[part.predictor] * part.weights) for part in parts]
        covariance = self.estimates.level_covariance if new else np.zeros(())
        return np.maximum(sum(a * b * covariance[s, t] for s, a in new for t, b in new), 0)


def predictors(found: Estimates, matrices: Matrices, new: list[NewEffect]) -> Predictors:
    """The predictors of the rows that `new_matrices` has described."""
    values = dict(zip(matrices.names, matrices.predictors(found.values, found.effects), strict=True))
    design = matrices.linearised(found.values, found.effects)
    if matrices.timeline and matrices.lives and matrices.timeline.random:
        # An effect on the environment's steps reaches every fish that lived through them.
        levels = np.unique([part.places for part in matrices.timeline.random])
        places = len(found.values) + levels
        slopes = matrices.timeline.rate_slopes(found.values, found.effects, places, matrices.lives)
        codes, rate = np.zeros(slopes.shape[-1], dtype=int), matrices.names.index(RATE)
        steps = (Random(codes, slope, rate, level) for level, slope in zip(levels, slopes, strict=True))
        design = LinearDesign(design.fixed, (*design.random, *steps))
    return Predictors(found, values, dict(zip(matrices.names, matrices.links, strict=True)), design, new)


def named(found: Estimates) -> Predictors:
    """One row, in which every name of the fit is a predictor of its own."""
    prepared = found.prepared
    links = dict(zip(prepared.names, prepared.value_links, strict=True))
    design = LinearDesign(tuple(Fixed(np.ones((1, 1)), None, i) for i in range(len(links))), ())
    return Predictors(found, dict(zip(links, found.values[:, None], strict=True)), links, design)


def z_value(confidence: float) -> float:
    """How many standard errors either side of an estimate make an interval."""
    return NormalDist().inv_cdf(0.5 + probability("confidence", confidence, 0.95) / 2)


def delta(
    function: Callable[..., Mapping[str, Any]], *sources: Predictors
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The value and standard error of each result of `function`, which takes each source's natural values.

    The sources are independent. Row i of a result may depend on row i of the values, and on no other.
    """
    return {
        name: (value, np.sqrt(sum(map(Predictors.variance, sources, slopes))))
        for name, (value, slopes) in linearise(function, *sources).items()
    }


def linearise(
    function: Callable[..., Mapping[str, Any]], *sources: Predictors
) -> dict[str, tuple[np.ndarray, list[Slopes]]]:
    """Each result's value, and its slope in each predictor of each source."""
    centre = [source.natural() for source in sources]
    rows = next(iter(centre[0].values())).shape

    def run(moved: int | None, changes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The results, with other values of some parameters of the source that is `moved`."""
        arguments = [own | changes if i == moved else own for i, own in enumerate(centre)]
        with np.errstate(all="ignore"):
            results = function(*({name: v.copy() for name, v in values.items()} for values in arguments))
        return {name: np.asarray(value, dtype=float) + np.zeros(rows) for name, value in results.items()}

    values = run(None, {})
    slopes = {name: [Slopes() for _ in sources] for name in values}
    for i, source in enumerate(sources):
        for parameter, value in source.values.items():
            se = np.sqrt(source.variance({parameter: np.ones(rows)}))
            step = np.maximum(1e-4 * np.minimum(se, 1 + np.abs(value)), 1e-9 * np.abs(value))
            step = np.where(se > 0, step, 0)
            ends = (source.links[parameter].inverse(value + side * step) for side in (1, -1))
            up, down = (run(i, {parameter: end}) for end in ends) if step.any() else (values, values)
            with np.errstate(all="ignore"):
                for name in values:
                    slope = (up[name] - down[name]) / (2 * step)
                    slopes[name][i][parameter] = np.where(step > 0, slope, 0 * values[name])
    return {name: (values[name], slopes[name]) for name in values}
