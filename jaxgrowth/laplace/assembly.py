"""The fixed sparse map from each row's second derivatives W to the Hessian Z'WZ in the effects, and back."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxgrowth.arrays import Array, flat_places, namespace, pytree, scatter_add, static
from jaxgrowth.laplace.design import Random
from jaxgrowth.laplace.factor import split


class Bordered(NamedTuple):
    """The entries of a symmetric matrix [[D, B], [B', A]] that a `Sparsity` allows.

    D has a small block for each level of the large grouping. If there is none, the matrix is A alone.
    """

    corner: Array  # A: [..., border, border]
    blocks: Array = None  # D: [large, large, ..., levels]
    coupling: Array = None  # B: [large, neighbours, ..., levels]


@pytree
class Sparsity:
    """Which effects share fish, and so meet in Z'WZ.

    The components of one `large` grouping, such as the fish or the haul, are set apart, and the others form a
    dense border. A level of the large grouping meets only a few effects of the border, its neighbours.
    """

    sizes: tuple[int, ...] = static()  # by component: its number of levels
    large: tuple[int, ...] = static(default=())
    neighbours: Array = None  # [..., neighbours, levels]: places in the border
    slots: Array = None  # [..., border components, rows]: which of its level's neighbours an effect is

    @cached_property
    def border(self) -> list[int]:
        return [i for i in range(len(self.sizes)) if i not in self.large]

    @property
    def border_size(self) -> int:
        return sum(self.sizes[i] for i in self.border)

    @cached_property
    def near(self) -> Array:
        """[neighbours, ..., levels]: the neighbours' places in the borders of all data sets, end to end."""
        if self.neighbours.ndim == 2:
            return self.neighbours
        return self.neighbours.swapaxes(0, 1) + self.border_size * np.arange(len(self.neighbours))[:, None]

    @cached_property
    def pairs(self) -> Array:
        """[neighbours, neighbours, ..., levels]: where two neighbours meet in the corner, likewise."""
        return self.near[:, None] * self.border_size + self.neighbours.swapaxes(0, -2)[None]

    def split(self, vector: Array) -> tuple[Array, Array]:
        """A vector of all the effects as [large, ..., levels] and the border."""
        xp, parts = namespace(vector), split(vector, self.sizes)
        border = xp.concatenate([vector[..., :0], *(parts[i] for i in self.border)], axis=-1)
        return xp.stack([parts[i] for i in self.large]), border

    def join(self, large: Array, border: Array) -> Array:
        parts = dict(zip(self.border, split(border, [self.sizes[i] for i in self.border]), strict=True))
        parts.update(zip(self.large, large, strict=True))
        return namespace(large, border).concatenate([parts[i] for i in range(len(parts))], axis=-1)


class _Part(NamedTuple):
    """Where the entries of W are added into one array of a `Bordered`, for each pair of components."""

    places: Array  # [pairs, the rows of all data sets]
    weights: Array  # likewise: the product of the two components' weights
    predictors: np.ndarray  # [pairs]: the place of the two components' predictors in W
    shape: tuple[int, ...]


class Assembly:
    """Products with Z. The arrays of derivatives have entries for the `varying` predictors alone."""

    def __init__(self, random: Sequence[Random], sparsity: Sparsity) -> None:
        self.sparsity, self.size = sparsity, sum(sparsity.sizes)
        self.varying = sorted({part.predictor for part in random})
        if not random:
            return
        xp, count, self._rows = namespace(random[0].codes), len(self.varying), random[0].codes.shape
        self._owners = np.array([self.varying.index(part.predictor) for part in random])
        self._select = np.eye(count)[:, self._owners]
        self._places = xp.stack([flat_places(part.places, self.size).ravel() for part in random])
        self._weights = xp.stack([part.weights.ravel() for part in random])
        if len(random) < len(sparsity.sizes):  # Some effects bypass Z, so the caller assembles the Hessian.
            return

        def part(rows: Sequence[int], columns: Sequence[int], places: Array, shape: tuple[int, ...]) -> _Part:
            i, j = (own.ravel().astype(int) for own in np.meshgrid(rows, columns, indexing="ij"))
            places = places.reshape(len(i), self._places.shape[1])
            owners = self._owners[i] * count + self._owners[j]
            return _Part(places, self._weights[i] * self._weights[j], owners, shape)

        large, border, size, sets = sparsity.large, sparsity.border, sparsity.border_size, self._rows[:-1]
        spots = [random[i].places - sum(sparsity.sizes[j] for j in large if j < i) for i in border]
        places = xp.array(
            [flat_places(i, size) * size + j for i in spots for j in spots], random[0].codes.dtype
        )
        self._parts = [part(border, border, places, (*sets, size, size))]
        if large:
            reach, levels = sparsity.neighbours.shape[-2:]
            level = flat_places(random[large[0]].codes, levels).reshape(1, 1, -1)
            slots = sparsity.slots.swapaxes(0, -2).reshape(len(border), level.size)
            own = np.arange(len(large), dtype=np.int32)[:, None, None]
            for others, columns, width in ((large, own[:, 0], len(large)), (border, slots, reach)):
                places = (own * width + columns[None]) * (math.prod(sets) * levels) + level
                self._parts.append(part(large, others, places, (len(large), width, *sets, levels)))

    def times(self, effects: np.ndarray) -> np.ndarray:
        """Zu, in NumPy."""
        return (self._select @ (effects.take(self._places) * self._weights)).reshape(-1, *self._rows)

    def transposed_times(self, slopes: Array) -> Array:
        """Z'g, which turns derivatives in the predictors into derivatives in the effects."""
        shape = (*slopes.shape[1:-1], self.size)
        if not self.varying:
            return np.zeros(shape)
        values = slopes.reshape(len(slopes), -1)[self._owners] * self._weights
        return scatter_add(self._places, values, math.prod(shape)).reshape(shape)

    def assemble(self, weights: Array) -> Bordered:
        """Z'WZ, from W as [varying, varying, ..., rows]."""
        flat = weights.reshape(len(weights) ** 2, -1)
        arrays = (
            scatter_add(places, flat[predictors] * products, math.prod(shape)).reshape(shape)
            for places, products, predictors, shape in self._parts
        )
        return Bordered(*arrays)

    def spread(self, covariance: Bordered) -> np.ndarray:
        """Each row's block of ZΣZ', in NumPy. This is the transpose of `assemble`."""
        count, found = len(self.varying), []
        for part, entries in zip(self._parts, covariance, strict=False):
            select = np.arange(count**2)[:, None] == part.predictors
            found.append(
                (select @ (entries.take(part.places) * part.weights)).reshape(count, count, *self._rows)
            )
        # The coupling stands for two blocks of the matrix, one on each side of the diagonal.
        return found[0] if len(found) == 1 else found[0] + found[1] + found[2] + found[2].swapaxes(0, 1)
