"""Growth through the steps of an environment, in closed form.

Each step multiplies what is left to grow, Linf - L, by r = 1 - increment (1 - exp(-K dt)). So a fish's length
is Linf (1 - exp(-G)), where G sums -log r over its life: one running sum serves every cohort. Part of a step
counts for that part of its term.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxgrowth.data.design import Design, design_matrix
from jaxgrowth.data.history import History
from jaxgrowth.formula.specification import Specification
from jaxgrowth.links import Link
from jaxgrowth.model.components import Component, match_levels

_LEAST = 1e-12


class Timeline(eqx.Module):
    """The methods take values by name and effects by level, with any leading axes, in NumPy or in JAX."""

    bases: tuple[Float[Array | np.ndarray, "coefficients steps"], ...]  # of K and the increment; hinges as 1
    bends: tuple[Bool[Array | np.ndarray, "coefficients hinges"], ...]  # the hinges in each column
    knots: Float[Array | np.ndarray, "hinges steps"]  # what is inside each hinge
    rounding: Float[Array | np.ndarray, ""]  # the half-width over which a hinge is smoothed
    levels: Int[Array | np.ndarray, "terms steps"]
    weights: Float[Array | np.ndarray, "terms steps"]
    first: int = eqx.field(static=True)  # where K's coefficients begin among the names
    dt: float = eqx.field(static=True)
    links: tuple[Link, ...] = eqx.field(static=True)
    owners: tuple[int, ...] = eqx.field(static=True)  # 0 for a term on K, 1 for one on the increment

    @property
    def thresholds(self) -> slice:
        begin = self.first + sum(len(base) for base in self.bases)
        return slice(begin, begin + len(self.knots))

    @property
    def span(self) -> slice:
        """All the names that act through the steps."""
        return slice(self.first, self.thresholds.stop)

    def rates(self, values: Any, effects: Any, xp: ModuleType = np) -> list[Any]:
        """K and the increment in each step."""
        past = self.knots - values[..., self.thresholds, None]
        near = xp.abs(past) < self.rounding
        hinges = xp.where(
            near, (past + self.rounding) ** 2 / (4 * self.rounding + _LEAST), xp.maximum(past, 0)
        )
        found, first = [], self.first
        for i, (columns, bends, link) in enumerate(zip(self.bases, self.bends, self.links, strict=True)):
            coefficients, first = values[..., first : first + len(columns), None], first + len(columns)
            for h in range(len(self.knots)):
                columns = columns * xp.where(bends[:, h, None], hinges[..., h, None, :], 1)
            predictor = (coefficients * columns).sum(axis=-2)
            for term in (term for term, owner in enumerate(self.owners) if owner == i):
                predictor = predictor + effects[..., self.levels[term]] * self.weights[term]
            found.append((link.inverse if xp is np else link.jax_inverse)(predictor))
        return found

    def remaining(self, values: Any, effects: Any, xp: ModuleType = np) -> Any:
        """r in each step."""
        K, increment = self.rates(values, effects, xp)
        return 1 + increment * xp.expm1(-K * self.dt)

    def progress(self, values: Any, effects: Any, xp: ModuleType = np) -> Any:
        """The running sum at the start of each step, and at the end. A step can at most reach Linf."""
        terms = -xp.log(xp.maximum(self.remaining(values, effects, xp), _LEAST))
        return xp.cumsum(xp.concatenate([xp.zeros_like(terms[..., :1]), terms], axis=-1), axis=-1)

    def mean_rate(self, progress: Any, age: Any, time: Any, xp: ModuleType = np) -> Any:
        """G over the age, for fish caught `time` years after the first step began."""

        def at(time: Any) -> Any:
            step = xp.clip(xp.floor(time / self.dt), 0, progress.shape[-1] - 2).astype(int)
            before = progress[..., step]
            return before + (time / self.dt - step) * (progress[..., step + 1] - before)

        return (at(time) - at(time - age)) / xp.maximum(age, 1e-6)


def build_timeline(
    spec: Specification, history: History, designs: Sequence[Design], terms: Sequence[Component]
) -> Timeline:
    """A level of `history` that `terms` lack has no effect."""
    begin, steps = spec.parameters.index(spec.curve.timed[0]), history.covariates
    own, levels, weights, owners = designs[begin : begin + 2], [], [], []
    for term, first in zip(terms, np.cumsum([0, *(len(term.levels) for term in terms)]), strict=False):
        if term.parameter in spec.curve.timed:
            level, pinned = match_levels(term, steps, spec.pinned.get(term.grouping, ()))
            levels.append(first + np.maximum(level, 0))
            weights.append(design_matrix([term.column], steps)[:, 0] * ((level >= 0) & ~pinned))
            owners.append(spec.curve.timed.index(term.parameter))
    return Timeline(
        bases=tuple(design_matrix(design.columns, history.bent(None)).T for design in own),
        bends=tuple(
            np.array(
                [[(hinge, None) in column for hinge in spec.hinges] for column in design.columns], dtype=bool
            )
            for design in own
        ),
        knots=np.array([steps.factors[hinge] for hinge in spec.hinges]).reshape(-1, steps.size),
        rounding=np.zeros(()),
        levels=np.array(levels, dtype=np.int32).reshape(-1, steps.size),
        weights=np.array(weights).reshape(-1, steps.size),
        first=sum(len(design.names) for design in designs[:begin]),
        dt=1 / history.environment.per_year,
        links=spec.links[begin : begin + 2],
        owners=tuple(owners),
    )
