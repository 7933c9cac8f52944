"""The joint covariance of the names and the random effects, without a matrix of every pair of effects."""

from typing import Any, NamedTuple

import numpy as np
import scipy

_ENTRIES = 2**22  # worked on at once


class EffectCovariance(NamedTuple):
    """The effects vary as `loadings @ w + own @ z`.

    w has the covariance `core`, and begins with the names. z is standard normal, and independent of it.
    """

    core: np.ndarray
    loadings: Any  # a sparse array, as is `own`
    own: Any

    @classmethod
    def of_matrix(cls, names: np.ndarray, effects: np.ndarray) -> "EffectCovariance":
        """From the names' covariance, and that of each effect with the names and then with the effects."""
        count, core = len(effects), np.vstack([np.hstack([names, effects[:, : len(names)].T]), effects])
        loadings = scipy.sparse.eye_array(count, len(core), k=len(names)) if count else (0, len(core))
        return cls(core, scipy.sparse.csr_array(loadings), scipy.sparse.csr_array((count, 0)))

    def with_names(self, effects: np.ndarray, names: np.ndarray) -> np.ndarray:
        """The covariance [effects, names] of some effects with some names."""
        return (self.loadings @ self.core[:, names])[effects]

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The covariance of each effect of `first` with the matching one of `second`."""
        pairs, back = np.unique(first * (count := self.own.shape[0]) + second, return_inverse=True)
        found = []
        for part in np.array_split(pairs, 1 + len(pairs) * len(self.core) // _ENTRIES):
            one, other = np.divmod(part, count)
            shared = self.loadings[other].multiply(self.loadings[one] @ self.core)
            found.append(shared.sum(axis=1) + self.own[one].multiply(self.own[other]).sum(axis=1))
        return np.concatenate(found)[back]

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Normal draws of w, and of the effects, about zero."""
        core = np.nan_to_num(self.core)
        scales = np.sqrt(np.abs(np.diag(core))) + 1e-150
        correlation = core / scales / scales[:, None]
        w = scales * rng.multivariate_normal(0 * scales, correlation, count, "ignore", method="eigh")
        return w, (self.loadings @ w.T + self.own @ rng.standard_normal((self.own.shape[1], count))).T
