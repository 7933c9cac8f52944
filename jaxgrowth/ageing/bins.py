"""Length bins, which hold their lower limit and not their upper."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxgrowth.errors import ModelError, positive

_SLACK = 1e-9  # so that 0.3 is in the bin that begins at 0.3


class Bins(NamedTuple):
    """Of one `width`, counted from zero; or else between the `edges`."""

    width: float
    edges: np.ndarray | None

    @classmethod
    def read(cls, given: float | Iterable[float]) -> "Bins":
        if not isinstance(given, Iterable) or isinstance(given, str):
            return cls(positive("bins", given), None)
        edges = np.array(list(given))
        if (
            edges.dtype.kind not in "iuf"
            or edges.ndim != 1
            or len(edges) < 2
            or not np.all(edges[1:] > edges[:-1])
        ):
            raise ModelError("bins takes a width, or two or more edges in rising order.")
        return cls(np.nan, edges.astype(float))

    def of(self, lengths: np.ndarray) -> np.ndarray:
        """Each length's bin; -1 if it is missing or outside them all."""
        if self.edges is None:
            return np.nan_to_num(np.floor(np.minimum(lengths / self.width, 1e15) + _SLACK), nan=-1).astype(
                int
            )
        found = np.searchsorted(self.edges, lengths * (1 + _SLACK), side="right") - 1
        return np.where(found < len(self.edges) - 1, found, -1)

    def lower(self, bins: np.ndarray) -> np.ndarray:
        limits = np.round(bins * self.width, 10) if self.edges is None else self.edges[bins]
        return np.where(bins < 0, np.nan, limits)
