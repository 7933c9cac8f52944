"""Effects that are independent between the levels of a grouping, as in lme4's brackets."""

import numpy as np

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.terms.term import Correlation, Term

_LKJ = 2


class Independent(Term):
    """Each coefficient varies by itself."""

    example = "(1 + x||site)"


class Correlated(Term):
    """A level's coefficients have any correlations.

    The angles place each row of the correlations' Cholesky factor on the unit sphere, so any angles are
    valid.
    """

    example, joint = "(1 + x|site)", True

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return [(early, late) for i, late in enumerate(self.components) for early in self.components[:i]]

    @property
    def correlations(self) -> tuple[Correlation, ...]:
        # These Beta distributions of the partial correlations make the LKJ distribution of the matrix.
        return tuple(
            Correlation(
                "cor",
                (early, late),
                "the data show no variation in one effect apart from the others",
                f"LKJ({_LKJ})",
                _LKJ - 1 + (len(self.components) - 2 - self.components.index(early)) / 2,
                holdable=early == self.components[0],
            )
            for early, late in self._pairs
        )

    def between(self, angles: Array) -> dict[tuple[int, int], Array]:
        entries, xp = super().between(angles), namespace(angles)
        for i, (early, late) in enumerate(self._pairs):
            entries[late, early] = entries[late, late] * xp.sin(angles[..., i])
            entries[late, late] = entries[late, late] * xp.cos(angles[..., i])
        return entries

    def report(self, angles: Array) -> list[Array]:
        entries = self.between(angles)
        return [
            sum(entry * entries[late, k] for (row, k), entry in entries.items() if row == early)
            for early, late in self._pairs
        ]

    def angles(self, correlations: np.ndarray) -> np.ndarray:
        angles = np.zeros(len(correlations))
        for i, (early, late) in enumerate(self._pairs):
            entries = self.between(angles)
            if (room := entries[early, early] * entries[late, late]) > 1e-8:
                angles[i] = np.arcsin(np.clip((correlations[i] - self.report(angles)[i]) / room, -1, 1))
        return angles
