"""All of a model's random terms together.

The likelihood takes a signed SD for each variance component and an angle for each correlation. Every value is
then valid, and an SD of 0 or a correlation of 1 is an ordinary point, not a limit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.laplace.factor import Factor
from jaxgrowth.terms.term import Correlation, Term


@dataclass(frozen=True)
class Terms:
    """SDs are by component, and angles by correlation. All but `angles` take leading axes."""

    terms: tuple[Term, ...]

    @cached_property
    def correlations(self) -> tuple[Correlation, ...]:
        return tuple(correlation for term in self.terms for correlation in term.correlations)

    @cached_property
    def diagonal(self) -> bool:
        """Whether every effect is independent of every other."""
        return not self.correlations and all(term.independent_levels for term in self.terms)

    def _each(self, angles: Array) -> Iterator[tuple[Term, Array]]:
        first = 0
        for term in self.terms:
            yield term, angles[..., first : (first := first + len(term.correlations))]

    def factor(self, sds: Array, angles: Array, steps: Sequence[Array]) -> Factor:
        """Λ, which turns standard normal variables into effects. `steps` are by component, then level."""
        between, within = dict[tuple[int, int], Array](), dict[int, Array]()
        for term, own in () if self.diagonal else self._each(angles):
            between |= {pair: (0 * sds[..., 0] + v)[..., None] for pair, v in term.between(own).items()}
            if not term.independent_levels:
                within |= {i: term.within(own, steps[i]) for i in term.components}
        sizes = tuple(own.shape[-1] for own in steps)
        return Factor(sds, sds.repeat(np.array(sizes, dtype=int), axis=-1), between, within, sizes)

    def report(self, angles: Array, signs: Array = None) -> Array:
        """The correlations, given the signs of the SDs if they are not all positive."""
        xp = namespace(angles)
        found = [value for term, own in self._each(angles) for value in term.report(own)]
        if signs is not None:
            ends = [(own.components[0], own.components[-1]) for own in self.correlations]
            found = [value * signs[..., i] * signs[..., j] for value, (i, j) in zip(found, ends, strict=True)]
        return xp.clip(xp.stack(found, axis=-1), -1, 1) if found else angles

    def angles(self, correlations: np.ndarray) -> np.ndarray:
        """The angles that give `correlations` with positive SDs. An undefined correlation counts as zero."""
        parts = [term.angles(own) for term, own in self._each(np.nan_to_num(correlations))]
        return np.concatenate([np.zeros(0), *parts])

    def level_correlation(self, correlations: np.ndarray) -> np.ndarray:
        """[components, components]: the correlation matrix of one level's effects."""
        count = sum(len(term.components) for term in self.terms)
        matrix = np.tile(np.eye(count), (*correlations.shape[:-1], 1, 1))
        for i, own in enumerate(self.correlations):
            if len(own.components) == 2:
                early, late = own.components
                matrix[..., early, late] = matrix[..., late, early] = np.nan_to_num(correlations[..., i])
        return matrix
