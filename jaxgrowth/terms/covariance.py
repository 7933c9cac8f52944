"""How standard normal variables become correlated random effects.

The likelihood takes a signed SD for each term and an angle for each correlation. Within a block, the angles
place each row of the correlations' Cholesky factor on the unit sphere; an AR1 correlation is a sine.
Every value is then valid, and an SD of 0 or a correlation of 1 is an ordinary point, not a limit.
"""

from typing import Any, NamedTuple

import numpy as np


class Dependence(NamedTuple):
    """Terms by number. The correlations are those of `pairs`, and then one for each of `series`."""

    terms: int
    blocks: tuple[tuple[int, ...], ...]  # the sets of terms that are correlated within each level
    series: tuple[int, ...]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(early, late) for block in self.blocks for i, late in enumerate(block) for early in block[:i]]

    @property
    def size(self) -> int:
        return len(self.pairs) + len(self.series)

    @property
    def direct(self) -> list[bool]:
        """Which correlations are the sine of one angle, and so can be held at a value."""
        heads = {block[0] for block in self.blocks}
        return [early in heads for early, _ in self.pairs] + [True] * len(self.series)

    def factor(self, sines: Any, cosines: Any) -> dict[tuple[int, int], Any]:
        """The entries of the Cholesky factor that are not zero, in NumPy or in JAX."""
        entries: dict[tuple[int, int], Any] = {(term, term): 1.0 for term in range(self.terms)}
        for i, (early, late) in enumerate(self.pairs):
            entries[late, early] = entries[late, late] * sines[i]
            entries[late, late] = entries[late, late] * cosines[i]
        return entries

    def cholesky(self, angles: np.ndarray) -> np.ndarray:
        """This and `correlations` take any leading axes."""
        matrix, by_angle = np.zeros((*angles.shape[:-1], self.terms, self.terms)), np.moveaxis(angles, -1, 0)
        for (row, column), value in self.factor(np.sin(by_angle), np.cos(by_angle)).items():
            matrix[..., row, column] = value
        return matrix

    def correlations(self, angles: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The correlations, given the signs of the SDs."""
        rows, found = signs[..., None] * self.cholesky(angles), np.sin(angles)
        for i, (early, late) in enumerate(self.pairs):
            found[..., i] = np.vecdot(rows[..., early, :], rows[..., late, :])
        return np.clip(found, -1, 1)

    def angles(self, correlations: np.ndarray) -> np.ndarray:
        """The angles that give `correlations` with positive SDs. An undefined correlation counts as zero."""
        correlations, angles = np.nan_to_num(correlations), np.zeros(self.size)
        for i, (early, late) in enumerate(self.pairs):
            rows = self.cholesky(angles)
            room = rows[early, early] * rows[late, late]
            if room > 1e-8:
                angles[i] = np.arcsin(np.clip((correlations[i] - rows[early] @ rows[late]) / room, -1, 1))
        angles[len(self.pairs) :] = np.arcsin(correlations[len(self.pairs) :])
        return angles

    def covariance(self, sds: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        """Between the terms' effects at one level."""
        matrix = np.eye(self.terms)
        for (early, late), value in zip(self.pairs, np.nan_to_num(correlations), strict=False):
            matrix[early, late] = matrix[late, early] = value
        return matrix * np.outer(sds, sds)
