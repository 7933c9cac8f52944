"""The factor Λ that turns standard normal variables z into random effects u = Λz."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from jaxgrowth.arrays import Array, matvec, namespace, pytree, static, total


def split(vector: Array, sizes: Sequence[int]) -> list[Array]:
    """Cut a vector of all the effects into that of each variance component."""
    ends = itertools.accumulate(sizes)
    return [vector[..., end - size : end] for size, end in zip(sizes, ends, strict=True)]


@pytree
class Factor:
    """Λ = SU, where S is diagonal and holds each level's SD, and U correlates the effects.

    Both z and u hold the levels of one variance component after another, with `sizes` levels in each.
    Component i of Uz is the sum over j of `between[i, j] * within[j] @ z[j]`. `between` holds the entries
    that are not always zero, and a component that `within` lacks has independent levels. If both are empty, U
    is the identity.
    """

    sds: Array  # [..., components]
    scales: Array  # [..., levels]
    between: dict[tuple[int, int], Array]  # each [..., 1]
    within: dict[int, Array]  # each [..., levels, levels]
    sizes: tuple[int, ...] = static()

    def correlate(self, latent: Array) -> Array:
        """Uz."""
        if not self.between:
            return latent
        parts = split(latent, self.sizes)
        parts = [matvec(self.within[j], z) if j in self.within else z for j, z in enumerate(parts)]
        entries = self.between.items()
        rows = [total(v * parts[j] for (i, j), v in entries if i == k) for k in range(len(parts))]
        return namespace(*rows).concatenate(rows, axis=-1)

    def correlate_back(self, slopes: Array) -> Array:
        """U'g."""
        if not self.between:
            return slopes
        parts, entries = split(slopes, self.sizes), self.between.items()
        rows = [total(v * parts[i] for (i, j), v in entries if j == k) for k in range(len(parts))]
        rows = [matvec(self.within[j].mT, row) if j in self.within else row for j, row in enumerate(rows)]
        return namespace(*rows).concatenate(rows, axis=-1)

    def times(self, latent: Array) -> Array:
        """Λz."""
        return self.scales * self.correlate(latent)

    def transposed_times(self, slopes: Array) -> Array:
        """Λ'g, which turns a gradient in the effects into one in the standard normal variables."""
        return self.correlate_back(self.scales * slopes)

    def of_one_level(self, components: Sequence[int]) -> Array:
        """[components, components, ..., 1]: the part of U for one of a grouping's independent levels."""
        zero = 0 * self.sds[..., :1]
        rows = [[zero + self.between.get((i, j), float(i == j)) for j in components] for i in components]
        return namespace(self.sds).array(rows)

    def matrix(self, components: Sequence[int]) -> Array | None:
        """The part of U for some components, or None if that is always the identity."""
        xp, sizes = namespace(self.sds), self.sizes
        if all(j not in self.within and i == j for i, j in self.between if i in components):
            return None

        def part(i: int, j: int) -> Array:
            if (i, j) not in self.between:
                return xp.zeros((*self.sds.shape[:-1], sizes[i], sizes[j]))
            return self.between[i, j][..., None] * (self.within[j] if j in self.within else xp.eye(sizes[j]))

        return xp.block([[part(i, j) for j in components] for i in components])


class Square(NamedTuple):
    """The part of Λ for some components, as a matrix. `whole` is None if it is diagonal."""

    scales: Array
    whole: Array = None

    @property
    def T(self) -> "Square":
        return self if self.whole is None else Square(self.scales, self.whole.mT)

    def times(self, vector: Array) -> Array:
        return self.scales * vector if self.whole is None else matvec(self.whole, vector)

    def __matmul__(self, matrix: Array) -> Array:
        return self.scales[..., None] * matrix if self.whole is None else self.whole @ matrix

    def sandwich(self, symmetric: Array) -> Array:
        """This matrix, times a symmetric one, times this one's transpose."""
        return self @ (self @ symmetric).mT
