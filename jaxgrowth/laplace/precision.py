"""The precision H = I + Λ'GΛ of the standard normal variables, where G is minus the Hessian in the effects.

G is dense, or block-diagonal with a border. Each level's block is eliminated in plain arithmetic, which
leaves a Schur complement of the border's size. So the cost is linear in the levels of the large grouping.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jax.scipy.linalg import solve_triangular

from jaxgrowth.arrays import Array, diagonal, matvec, namespace, pytree, scatter_add, total
from jaxgrowth.laplace.assembly import Bordered, Sparsity
from jaxgrowth.laplace.factor import Factor, Square
from jaxgrowth.laplace.linear import cholesky, eliminate, invert, known_log_determinant, solve_positive


def by_level(left: Array, right: Array) -> Array:
    """The matrix product for each level, of arrays [rows, inner, ..., levels] and [inner, columns, ...]."""
    if len(right) == 0 or (len(right) > 2 and namespace(left, right) is np):
        return namespace(left, right).einsum("ik...,kj...->ij...", left, right)
    return total(left[:, k, None] * right[None, k] for k in range(len(right)))


def _diagonals(blocks: Array) -> Array:
    """The diagonal of each level's block, as [large, ..., levels]."""
    return namespace(blocks).moveaxis(blocks.diagonal(), -1, 0)


class Reduced(NamedTuple):
    """A precision with the large grouping, if there is one, eliminated."""

    schur: Array
    corner: Array  # the border's part of G after the large grouping has been eliminated
    within: Array = None  # [large, large, levels]: the covariance of a level's z, given the border
    regression: Array = None  # [large, neighbours, levels]: how its z move with its neighbours' effects
    log_determinant: Array = 0.0  # of the eliminated blocks

    def root(self) -> Array:
        """The Cholesky factors of `within`."""
        xp = namespace(self.within)
        return xp.moveaxis(xp.linalg.cholesky(xp.moveaxis(self.within, -1, 0)), 0, -1)


@pytree
class Precision:
    """`large` and `border` are the two parts of Λ. Without a `sparsity`, H is just `information.corner`."""

    information: Bordered
    sparsity: Sparsity | None = None
    large: Array = None
    border: Square | None = None

    @classmethod
    def dense(cls, matrix: Array) -> "Precision":
        return cls(Bordered(matrix))

    @classmethod
    def of(cls, information: Bordered, sparsity: Sparsity, factor: Factor) -> "Precision":
        large, scales, unit = None, factor.scales, factor.matrix(sparsity.border)
        if sparsity.large:
            sds = factor.sds[..., np.array(sparsity.large)].T[:, None, ..., None]
            large, scales = sds * factor.of_one_level(sparsity.large), sparsity.split(scales)[1]
        whole = None if unit is None else scales[..., None] * unit
        return cls(information, sparsity, large, Square(scales, whole))

    def trace(self) -> Array:
        """The trace of G, not of H. It serves only to test that the second derivatives are finite."""
        corner, blocks, _ = self.information
        return diagonal(corner).sum(axis=-1) + (0 if blocks is None else blocks.trace().sum(axis=-1))

    def diagonal(self) -> Array:
        assert self.sparsity is not None and self.border is not None
        border = 1 + diagonal(self.border.T.sandwich(self.information.corner))
        if self.large is None:
            return border
        blocks = by_level(by_level(self.large.swapaxes(0, 1), self.information.blocks), self.large)
        return self.sparsity.join(1 + _diagonals(blocks), border)

    def solve(self, right: Array, damping: Array = None) -> Array:
        """Solve H x = right, with Levenberg-Marquardt `damping`. It is NaN unless H is positive definite."""
        if namespace(right) is np and not np.any(damping):
            return self.inverse.times(right)  # After a Newton step the gradient needs the inverse anyway.
        reduced = self.reduce(damping)
        return self.substitute(reduced, right, lambda border: solve_positive(reduced.schur, border))

    @cached_property
    def inverse(self) -> "Inverse":
        # It refers to a copy, since a reference cycle would keep large arrays alive.
        reduced = self.reduce()
        return Inverse(dataclasses.replace(self), reduced, *invert(reduced.schur))

    def log_determinant(self, inverse: "Inverse") -> Array:
        """log det H, which JAX can differentiate. `inverse` supplies the factorisation already made."""
        reduced = self.reduce()
        return reduced.log_determinant + known_log_determinant(reduced.schur, *inverse[2:])

    def draw(self, noise: Array) -> Array:
        """Turn standard normal `noise` into normal values with this precision, in JAX."""
        reduced = self.reduce()
        if self.sparsity is None or self.large is None:
            return solve_triangular(cholesky(reduced.schur).T, noise)
        large, border = self.sparsity.split(noise)
        border = solve_triangular(cholesky(reduced.schur).T, border)
        return self._complete(reduced, by_level(reduced.root(), large[:, None])[:, 0], border)

    def reduce(self, damping: Array = None) -> Reduced:
        corner, blocks, coupling = self.information
        xp = namespace(corner, self.border and self.border.scales)

        def damped(matrix: Array, eye: Array, *axes: None) -> Array:
            if damping is None:
                return matrix
            return matrix + damping[..., *axes] * eye * xp.where(matrix == 0, 1, abs(matrix))

        levels: tuple = ()
        if self.sparsity is not None and self.large is not None:
            across = self.large.swapaxes(0, 1)
            eye = xp.eye(len(blocks)).reshape(*blocks.shape[:2], *[1] * (blocks.ndim - 2))
            blocks = damped(eye + by_level(by_level(across, blocks), self.large), eye, None)
            within, log_determinants = eliminate(blocks, xp.broadcast_to(eye, blocks.shape))
            coupling = by_level(across, coupling)
            regression = -by_level(within, coupling)
            taken = by_level(coupling.swapaxes(0, 1), regression)
            corner = corner + scatter_add(self.sparsity.pairs, taken, corner.size).reshape(corner.shape)
            levels = within, regression, log_determinants.sum(axis=-1)
        eye = xp.eye(corner.shape[-1])
        schur = corner if self.border is None else eye + self.border.T.sandwich(corner)
        return Reduced(damped(schur, eye, None, None), corner, *levels)

    def substitute(self, reduced: Reduced, right: Array, solve_border: Array) -> Array:
        """Solve H x = right, given a function that solves with the Schur complement."""
        if self.sparsity is None or self.border is None or self.large is None:
            return solve_border(right)
        large, border = self.sparsity.split(right)
        pull = by_level(large[None], reduced.regression)[0]
        pull = self.border.T.times(scatter_add(self.sparsity.near, pull, border.size).reshape(border.shape))
        alone = by_level(reduced.within, large[:, None])[:, 0]
        return self._complete(reduced, alone, solve_border(border + pull))

    def _complete(self, reduced: Reduced, large: Array, border: Array) -> Array:
        """Back-substitute: move the large grouping's values with those of the border."""
        assert self.sparsity is not None and self.border is not None
        near = self.border.times(border).ravel()[self.sparsity.near]
        return self.sparsity.join(large + by_level(reduced.regression, near[:, None])[:, 0], border)


class Inverse(NamedTuple):
    """C, the inverse of a precision. It carries no derivatives."""

    precision: Precision
    reduced: Reduced
    corner: Array
    corner_log_determinant: Array  # of the Schur complement

    def times(self, vector: Array) -> Array:
        return self.precision.substitute(self.reduced, vector, lambda border: matvec(self.corner, border))

    def selected(self) -> Bordered:
        """The covariance of the large grouping's z and the border's effects, in the sparsity's pattern."""
        sparsity, (_, _, within, regression, _) = self.precision.sparsity, self.reduced
        assert self.precision.border is not None
        corner = self.precision.border.sandwich(self.corner)
        if sparsity is None or within is None:
            return Bordered(corner)
        coupling = by_level(regression, corner.ravel()[sparsity.pairs])
        return Bordered(corner, within + by_level(coupling, regression.swapaxes(0, 1)), coupling)

    def diagonal(self, selected: Bordered | None = None) -> Array:
        """The `selected` entries save work, if they are at hand."""
        if self.precision.sparsity is None or self.precision.large is None:
            return diagonal(self.corner)
        blocks = (selected or self.selected()).blocks
        return self.precision.sparsity.join(_diagonals(blocks), diagonal(self.corner))
