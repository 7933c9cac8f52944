"""A mixed model's design matrices. They are plain data."""

import dataclasses
from functools import cached_property

import numpy as np

from jaxgrowth.arrays import Array, gather, matvec, pytree, static


@pytree
class Fixed:
    """One predictor's `matrix @ params[first:] + offset`. A matrix of None is a lone intercept."""

    matrix: Array | None
    offset: Array | None
    first: int = static()

    @cached_property
    def span(self) -> slice:
        return slice(self.first, self.first + (1 if self.matrix is None else self.matrix.shape[-1]))

    def times(self, params: Array) -> Array:
        own = params[..., self.span]
        if self.matrix is None:
            return own
        return own @ self.matrix.T if self.matrix.ndim == 2 else matvec(self.matrix, own)


@pytree
class Random:
    """One component's columns of Z: row r of a predictor gains `weights[r] * u[first + codes[r]]`."""

    codes: Array
    weights: Array
    predictor: int = static()
    first: int = static()

    @property
    def places(self) -> Array:
        return self.first + self.codes

    def times(self, effects: Array) -> Array:
        return gather(effects, self.places) * self.weights


@pytree
class LinearDesign:
    """The linear predictors η = Xβ + Zu, with an entry of `fixed` for each predictor.

    Parameters and effects may have leading axes, such as one of draws, or of data sets if the rows have it
    too.
    """

    fixed: tuple[Fixed, ...]
    random: tuple[Random, ...]

    def times(self, params: Array, effects: Array) -> list[Array]:
        """Xβ + Zu, without the offsets. A predictor that is the same in every row has a last axis of one."""
        found = [part.times(params) for part in self.fixed]
        for part in self.random:
            found[part.predictor] = found[part.predictor] + part.times(effects)
        return found

    def predictors(self, params: Array, effects: Array) -> list[Array]:
        pairs = zip(self.fixed, self.times(params, effects), strict=True)
        return [value if part.offset is None else value + part.offset for part, value in pairs]

    def to_params(self, slopes: np.ndarray, size: int) -> np.ndarray:
        """X'g, which turns derivatives in the predictors into derivatives in the parameters."""
        found, sums = np.zeros((*slopes.shape[1:-1], size)), slopes.sum(axis=-1)
        for k, part in enumerate(self.fixed):
            if part.matrix is None:
                found[..., part.first] = sums[k]
            else:
                found[..., part.span] += matvec(part.matrix.mT, slopes[k])
        return found

    def take(self, rows: Array) -> "LinearDesign":
        def taken(part: Array, *names: str) -> Array:
            arrays = {name: own[rows] for name in names if (own := getattr(part, name)) is not None}
            return dataclasses.replace(part, **arrays)

        return LinearDesign(
            tuple(taken(part, "matrix", "offset") for part in self.fixed),
            tuple(taken(part, "codes", "weights") for part in self.random),
        )
