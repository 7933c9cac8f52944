"""The precision of the latent variables: dense, or block-diagonal with a thin border.

Only `log_determinant` carries derivatives.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxgrowth.laplace.linear import Square, cholesky, invert, known_log_determinant, solve_factored

Vector = Float[Array, " latent"]


class Dense(eqx.Module):
    matrix: Square

    def diagonal(self) -> Vector:
        return jnp.diag(self.matrix)

    def solve(self, right: Vector, damping: Array) -> Vector:
        """With each diagonal entry raised by `damping` times its size. NaN unless positive definite."""
        return solve_factored(cholesky(self.matrix + jnp.diag(damping * _size(self.diagonal()))), right)

    def invert(self) -> "DenseInverse":
        return DenseInverse(*invert(self.matrix))

    def log_determinant(self, inverse: "DenseInverse") -> Array:
        return known_log_determinant(self.matrix, *inverse)

    def spread(self, noise: Vector) -> Vector:
        """Standard normal `noise` as normal values with this precision."""
        return solve_triangular(cholesky(self.matrix).T, noise)


class DenseInverse(NamedTuple):
    matrix: Square
    log_determinant: Array  # of the precision

    def times(self, vector: Vector) -> Vector:
        return self.matrix @ vector

    def diagonal(self) -> Vector:
        return jnp.diag(self.matrix)


class Places(eqx.Module):
    """Where the variables of a large grouping, and the others, lie among all. A spare place holds `size`."""

    large: Int[Any, "terms levels"]
    border: Int[Any, " border"]
    neighbours: Int[Any, "reach levels"]  # the places in the border that each level's data also touch
    size: int = eqx.field(static=True)

    def split(self, vector: Vector) -> tuple[Array, Array]:
        large, border = (
            jnp.take(vector, own, mode="fill", fill_value=0) for own in (self.large, self.border)
        )
        return large, border

    def join(self, rest: Vector, large: Array, border: Array) -> Vector:
        """`rest` supplies the variables that are in neither."""
        return (
            rest.at[self.large.ravel()]
            .set(large.ravel(), mode="drop")
            .at[self.border]
            .set(border, mode="drop")
        )


class Bordered(eqx.Module):
    """[[D, BM], [M'B', A]], where D has a small block for each level and B has a few entries in each row.

    Eliminating D leaves the Schur complement A - M'B'D^-1 BM, so the cost is linear in the levels.
    """

    places: Places
    blocks: Float[Array, "terms terms levels"]  # D
    coupling: Float[Array, "terms reach levels"]  # B
    corner: Float[Array, "border border"]  # A
    mixing: Float[Array, "border border"] | None  # M

    def diagonal(self) -> Vector:
        return self.places.join(
            jnp.ones(self.places.size), jnp.diagonal(self.blocks).T, jnp.diag(self.corner)
        )

    def solve(self, right: Vector, damping: Array) -> Vector:
        eye = jnp.eye(len(self.blocks))[..., None]
        corner = self.corner + jnp.diag(damping * _size(jnp.diag(self.corner)))
        reduced = self._reduce(self.blocks + damping * eye * _size(self.blocks), corner)
        return reduced.solve(right, functools.partial(solve_factored, cholesky(reduced.schur)))

    def invert(self) -> "BorderedInverse":
        reduced = self._reduce(self.blocks, self.corner)
        return BorderedInverse(reduced, *invert(reduced.schur))

    def log_determinant(self, inverse: "BorderedInverse") -> Array:
        reduced = self._reduce(self.blocks, self.corner)
        return reduced.log_determinant + known_log_determinant(reduced.schur, *inverse[1:])

    def spread(self, noise: Vector) -> Vector:
        reduced, (large, border) = self._reduce(self.blocks, self.corner), self.places.split(noise)
        return reduced.complete(noise, large, solve_triangular(cholesky(reduced.schur).T, border))

    def _reduce(self, blocks: Array, corner: Array) -> "Reduced":
        (root, log_determinant), near, size = _inverse_roots(blocks), self.places.neighbours, len(corner)
        coupling = combine(root.swapaxes(0, 1)[:, :, None], self.coupling[:, None])
        lost = scatter(
            near[:, None] * size + near[None], combine(coupling[:, :, None], coupling[:, None]), size**2
        )
        lost = lost.reshape(size, size)
        schur = corner - (lost if self.mixing is None else self.mixing.T @ lost @ self.mixing)
        return Reduced(self.places, root, coupling, self.mixing, schur, log_determinant)


class Reduced(NamedTuple):
    """A bordered precision with its blocks eliminated."""

    places: Places
    root: Float[Array, "terms terms levels"]  # R, where R'R inverts D
    coupling: Float[Array, "terms reach levels"]  # RB
    mixing: Float[Array, "border border"] | None
    schur: Float[Array, "border border"]
    log_determinant: Array  # of D

    def solve(self, right: Vector, solve_border: Any) -> Vector:
        large, border = self.places.split(right)
        large = combine(self.root.swapaxes(0, 1), large[:, None])
        pull = scatter(self.places.neighbours, combine(self.coupling, large[:, None]), len(border))
        return self.complete(
            right, large, solve_border(border - (pull if self.mixing is None else pull @ self.mixing))
        )

    def complete(self, rest: Vector, large: Array, border: Array) -> Vector:
        """Back-substitution, given the border's solution."""
        near = (border if self.mixing is None else self.mixing @ border)[self.places.neighbours]
        large = large - (self.coupling * near[None]).sum(axis=1)
        return self.places.join(rest, combine(self.root, large[:, None]), border)


class BorderedInverse(NamedTuple):
    reduced: Reduced
    corner: Float[Array, "border border"]
    log_determinant: Array  # of the Schur complement

    @property
    def leaning(self) -> Float[Array, "terms reach levels"]:
        """How each level's variables move with its neighbours: -D^-1 B."""
        return -combine(self.reduced.root[:, :, None], self.reduced.coupling[:, None])

    @property
    def mixed(self) -> Float[Array, "border border"]:
        """The covariance of the border's variables after mixing."""
        mixing = self.reduced.mixing
        return self.corner if mixing is None else mixing @ self.corner @ mixing.T

    def times(self, vector: Vector) -> Vector:
        return self.reduced.solve(vector, lambda border: self.corner @ border)

    def diagonal(self) -> Vector:
        places, leaning = self.reduced.places, self.leaning
        shared = self.mixed[places.neighbours[:, None], places.neighbours[None]]
        large = (self.reduced.root**2).sum(axis=0) + (
            leaning[:, :, None] * shared[None] * leaning[:, None]
        ).sum((1, 2))
        return places.join(jnp.ones(places.size), large, jnp.diag(self.corner))


def _inverse_roots(blocks: Array) -> tuple[Array, Array]:
    """The inverse of each block's Cholesky factor, by elimination, and the sum of their log determinants."""
    size = len(blocks)
    table = jnp.concatenate([blocks, jnp.broadcast_to(jnp.eye(size)[..., None], blocks.shape)], axis=1)
    rows, total = [], jnp.zeros(())
    for i in range(size):
        pivot = jnp.where(table[0, i] > 0, table[0, i], jnp.nan)
        rows.append(table[0, size:] / jnp.sqrt(pivot)[None])
        table, total = (
            table[1:] - (table[1:, i] / pivot[None])[:, None] * table[:1],
            total + jnp.log(pivot).sum(),
        )
    return jnp.stack(rows), total


def _size(values: Array) -> Array:
    return jnp.where(values == 0, 1, jnp.abs(values))


def combine(left: Array, right: Array) -> Array:
    """The sum of products along a short first axis, written out so that XLA fuses it with its neighbours."""
    return functools.reduce(jnp.add, (left[i] * right[i] for i in range(len(left))))


def scatter(places: Any, values: Array, size: int) -> Array:
    """The sum of the values at each place."""
    return jnp.zeros(size).at[jnp.broadcast_to(places, values.shape).ravel()].add(values.ravel())
