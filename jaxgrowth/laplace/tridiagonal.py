"""A positive definite matrix that is block-tridiagonal with a border, factorised in a scan. JAX only.

With blocks D on the diagonal and B below it, eliminating one step after another leaves the pivots

    S[0] = D[0],    S[t + 1] = D[t + 1] - G[t] B[t]',    where W[t] = S[t]^-1 and G[t] = B[t] W[t].

Read as a precision, W[t] is the covariance of a step given the later ones and the border, and -G[t]' is its
regression on the next. The border is eliminated last, through its Schur complement. Time and memory are
linear in the steps. A vector holds the steps' states, one step after another, and then the border.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrowth.arrays import total
from jaxgrowth.laplace.joint import Latent, Scalar
from jaxgrowth.laplace.linear import cholesky, eliminate, invert, known_log_determinant

Blocks = Float[Array, "steps states states"]
Columns = Float[Array, "steps states columns"]
# For blocks up to this size, XLA compiles a scan of plain arithmetic into one loop, which far outruns LAPACK.
_TINY = 2


class Tridiagonal(NamedTuple):
    """The matrix. `below[t]` has the rows of step t + 1 and the columns of step t, so its last is zero."""

    blocks: Blocks
    below: Blocks
    coupling: Float[Array, "steps states border"]
    corner: Float[Array, "border border"]

    def trace(self) -> Scalar:
        return jnp.trace(self.blocks, axis1=1, axis2=2).sum() + self.corner.trace()

    def solve(self, right: Latent, damping: Scalar | None = None) -> Latent:
        """The solution, with Levenberg-Marquardt `damping`. It is NaN unless that is positive definite."""
        if damping is None:
            return self.inverse.times(right)
        damped = self._replace(blocks=_damp(self.blocks, damping), corner=_damp(self.corner, damping))
        return damped.inverse.times(right)

    @property
    def inverse(self) -> "TridiagonalInverse":
        """The factorisation. It carries no derivatives, and is NaN unless the matrix is positive definite."""
        still = jax.lax.stop_gradient(self)
        chain = _factorise(still.blocks, still.below)
        if not len(self.corner):
            return TridiagonalInverse(chain, still.coupling, still.corner, jnp.zeros((), self.blocks.dtype))
        on_border, schur = still._eliminate_steps(chain)
        return TridiagonalInverse(chain, on_border, *invert(schur))

    def log_determinant(self, inverse: "TridiagonalInverse") -> Scalar:
        """It is differentiable to any order. `inverse` supplies the factorisation already made."""
        steps = _known_log_determinant(self.blocks, self.below, inverse.chain)
        if not len(self.corner):
            return steps
        schur = self._eliminate_steps(_known_factor(self.blocks, self.below, inverse.chain))[1]
        return steps + known_log_determinant(schur, inverse.corner, inverse.corner_log_determinant)

    def _eliminate_steps(self, chain: "ChainFactor") -> tuple[Columns, Array]:
        """The steps' regression on the border, and the border's Schur complement."""
        on_border = -chain.solve(self.coupling)
        return on_border, self.corner + jnp.einsum("tsi,tsj->ij", self.coupling, on_border)


class ChainFactor(NamedTuple):
    """The factorisation of the steps alone, without the border."""

    within: Blocks  # W
    gain: Blocks  # G
    log_determinant: Scalar

    def solve(self, right: Columns) -> Columns:
        def forward(taken: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            gain, own = step
            return _product(gain, own - taken), own - taken

        def back(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            gain, own = step
            solution = own - _product(gain.T, later)
            return solution, solution

        zero = jnp.zeros_like(right[0])
        reduced = jax.lax.scan(forward, zero, (self.gain, right))[1]
        return jax.lax.scan(back, zero, (self.gain, _product(self.within, reduced)), reverse=True)[1]

    def covariances(self) -> Blocks:
        """The diagonal blocks of the inverse, C[t] = W[t] + G[t]' C[t + 1] G[t]."""

        def back(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            within, gain = step
            covariance = within + _product(gain.T, _product(later, gain))
            return covariance, covariance

        return jax.lax.scan(back, jnp.zeros_like(self.within[0]), (self.within, self.gain), reverse=True)[1]


class TridiagonalInverse(NamedTuple):
    """The inverse of a `Tridiagonal`, which is never formed whole."""

    chain: ChainFactor
    on_border: Float[Array, "steps states border"]  # how the states move with the border
    corner: Float[Array, "border border"]
    corner_log_determinant: Scalar  # of the Schur complement

    def times(self, vector: Latent) -> Latent:
        steps, states, _ = self.on_border.shape
        right, border = jnp.split(vector, [steps * states])
        alone = self.chain.solve(right.reshape(steps, states, 1)).ravel()
        if not len(border):
            return alone
        on_border = self.on_border.reshape(steps * states, -1)
        border = self.corner @ (border + right @ on_border)
        return jnp.concatenate([alone + on_border @ border, border])

    def diagonal(self) -> Latent:
        alone = jnp.diagonal(self.chain.covariances(), axis1=1, axis2=2)
        shared = jnp.sum((self.on_border @ self.corner[None]) * self.on_border, axis=2)
        return jnp.concatenate([(alone + shared).ravel(), self.corner.diagonal()])


def _damp(matrices: Array, damping: Scalar) -> Array:
    eye = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=matrices.dtype), matrices.shape)
    return matrices + damping * eye * jnp.where(matrices == 0, 1, abs(matrices))


def _product(left: Array, right: Array) -> Array:
    """`left @ right`. A small one is written out, so that XLA fuses it with its neighbours."""
    inner, columns = right.shape[-2:]
    if inner <= _TINY:
        return total(left[..., :, k, None] * right[..., None, k, :] for k in range(inner))
    return jnp.sum(left * right.mT, axis=-1, keepdims=True) if columns == 1 else left @ right


def _factorise(blocks: Blocks, below: Blocks) -> ChainFactor:
    states = blocks.shape[1]
    eye = jnp.eye(states, dtype=blocks.dtype)
    following = jnp.concatenate([blocks[1:], eye[None]])

    def in_plain_arithmetic(pivot: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        block, beside = step
        return block - _product(beside, eliminate(pivot, beside.T)[0]), pivot

    def by_cholesky(pivot: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        # Factorising two steps together gives both L, where S = L L', and B L'^-1, in one call of LAPACK.
        block, beside = step
        factor = cholesky(jnp.block([[pivot, beside.T], [beside, block]]))[:, :states]
        return block - factor[states:] @ factor[states:].T, factor

    if states <= _TINY:
        pivots = jax.lax.scan(in_plain_arithmetic, blocks[0], (following, below))[1]
        right = jnp.concatenate([jnp.broadcast_to(eye, below.shape), below], axis=1)
        solved, log_determinants = eliminate(pivots.T, right.T)
        return ChainFactor(solved.T[:, :states], solved.T[:, states:], log_determinants.sum())
    factors = jax.lax.scan(by_cholesky, blocks[0], (following, below))[1]
    roots = _invert_lower(factors[:, :states])
    log_determinant = 2 * jnp.log(jnp.diagonal(factors, axis1=1, axis2=2)).sum()
    return ChainFactor(roots.mT @ roots, factors[:, states:] @ roots, log_determinant)


def _invert_lower(factors: Blocks) -> Blocks:
    """Forward substitution in all steps at once. A batched call of LAPACK could deadlock: see `linear`."""
    eye = jnp.eye(factors.shape[1], dtype=factors.dtype)

    def add_row(k: Array, inverses: Blocks) -> Blocks:
        row = eye[k][None] - jnp.einsum("tj,tjk->tk", factors[:, k], inverses)
        return inverses.at[:, k].set(row / factors[:, k, k, None])

    return jax.lax.fori_loop(0, len(eye), add_row, jnp.zeros_like(factors))


@jax.custom_jvp
def _known_factor(blocks: Blocks, below: Blocks, chain: ChainFactor) -> ChainFactor:
    """`chain`, with its derivatives in the matrix. They are written in W and G, so they hold to any order."""
    return chain


@_known_factor.defjvp
def _factor_jvp(primals: tuple, tangents: tuple) -> tuple[ChainFactor, ChainFactor]:
    """dS[t + 1] = dD[t + 1] - dB G' - G dB' + G dS G', from which the rest follows."""
    chain = _known_factor(*primals)
    (within, gain, _), (d_blocks, d_below, _) = chain, tangents

    def forward(passed: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        gain, d_block, d_beside = step
        d_pivot = d_block + passed
        half = _product(0.5 * _product(gain, d_pivot) - d_beside, gain.T)
        return half + half.T, d_pivot

    d_pivots = jax.lax.scan(forward, jnp.zeros_like(d_blocks[0]), (gain, d_blocks, d_below))[1]
    d_within = -_product(within, _product(d_pivots, within))
    d_gain = _product(d_below - _product(gain, d_pivots), within)
    return chain, ChainFactor(d_within, d_gain, jnp.sum(within * d_pivots))


@jax.custom_jvp
def _known_log_determinant(blocks: Blocks, below: Blocks, chain: ChainFactor) -> Scalar:
    return chain.log_determinant


@_known_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """tr(C dH) needs only the bands of the inverse C. Its block below C[t] is -C[t + 1] G[t]."""
    chain = _known_factor(*primals)
    covariances = chain.covariances()
    beside = -_product(covariances[1:], chain.gain[:-1])
    slope = jnp.sum(covariances * tangents[0]) + 2 * jnp.sum(beside * tangents[1][:-1])
    return _known_log_determinant(*primals), slope
