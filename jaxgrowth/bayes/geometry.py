"""Coordinates in which the posterior is nearly standard normal, for rich groups and thin ones alike.

About the mode, the log-likelihood of the effects u is close to b'u - u'Wu / 2, with the coefficients at their
best. With u = Lz for standard normal z, that makes z normal with precision P = I + L'WL, whatever the SDs in
L. NUTS moves the residual of that normal. So a level with many fish is in effect centred, one with few is
non-centred, and the rest lie between. The coefficients move with the effects that they trade off against. The
approximation decides only how fast the chains mix, and not what they converge to.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxgrowth.bayes import whitening
from jaxgrowth.bayes.hinges import with_smooth_forces
from jaxgrowth.bayes.mode import KNOTS, PosteriorMode, Ridge, follow_ridges, ridge_leaders
from jaxgrowth.bayes.space import Penalised, Space, locator
from jaxgrowth.laplace import marginal
from jaxgrowth.laplace.joint import Latent, Scalar
from jaxgrowth.mle.kinks import rounded
from jaxgrowth.model.prepared import Prepared

# Each step factorises a matrix of this size. Further effects are treated one by one.
MOST_JOINT = 200
Matrix = Float[Array | np.ndarray, "rows columns"]
Vector = Float[Array | np.ndarray, " entries"]


class Geometry(eqx.Module):
    """x holds the coefficients, then the SDs, correlations and limits, then any effects that are sampled."""

    joint: Penalised
    centre: Vector  # y at the mode
    effects: Vector  # u at the mode
    coefficient_root: Matrix  # of their covariance, given the effects
    other_root: Matrix
    adjustment: Matrix  # how the coefficients move with the effects
    together: Int[Array | np.ndarray, " joint"]
    information: Matrix  # W, among those
    own_information: Vector  # the diagonal of W
    linear_term: Vector  # b
    ridges: list[Ridge]
    integrated: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.centre) + (0 if self.integrated else len(self.effects))

    @property
    def located_size(self) -> int:
        return len(self.centre) + len(self.effects)

    def potential(self, x: Vector) -> tuple[Scalar, Array]:
        """Minus the log density of x, and where x lies: y, and then the latent variables or their mode."""
        y, latent, log_jacobian = self._locate(x)
        if self.integrated:
            found = marginal(self.joint, y, latent)
            return -found.log_likelihood - log_jacobian, jnp.append(y, found.mode)
        return -self.joint.log_density(y, latent) - log_jacobian, jnp.append(y, latent)

    def draw(self, located: Array, noise: Array) -> tuple[Array, Array]:
        """The likelihood's parameters, and the effects. Integrated ones come from their Laplace normal."""
        y, latent = jnp.split(located, [len(self.centre)])
        if len(noise):
            latent += self.joint.expand(y, latent).precision.draw(noise)
        params = self.joint.space.apply(y)[0]
        return params, self.joint.likelihood.factor(params).times(latent)

    def _locate(self, x: Vector) -> tuple[Array, Latent, Scalar]:
        """y, the latent variables or a start for their mode, and the log of the Jacobian."""
        y, latent, log_jacobian = self._straight(x)
        for place, along, departures in self.ridges:
            position = jnp.clip((y[place] - along[0]) / (along[1] - along[0]), 0, len(along) - 1)
            nearness = jnp.maximum(1 - jnp.abs(jnp.arange(len(along)) - position), 0)
            y = y.at[: departures.shape[1]].add(nearness @ departures)
        return y, latent, log_jacobian

    def _straight(self, x: Vector) -> tuple[Array, Latent, Scalar]:
        n, likelihood = len(self.coefficient_root), self.joint.likelihood
        first, second, noise = jnp.split(x, [n, len(self.centre)])
        y = jnp.asarray(self.centre).at[n:].add(self.other_root @ second)
        if not len(self.effects):
            return y.at[:n].add(self.coefficient_root @ first), jnp.zeros(0), jnp.zeros(())
        factor = likelihood.factor(self.joint.space.apply(y)[0])
        sds = factor.scales
        # Usually all the levels are together. A slice then spares XLA the gathers, and the work on the rest.
        together = slice(None) if len(self.together) == len(sds) else self.together
        noise = jnp.zeros_like(sds) if self.integrated else noise
        given = self.information, self.linear_term[together], noise[together]
        if likelihood.terms.diagonal and not self.integrated:
            jointly, log_jacobian = whitening.independent(sds[together], *given)
        else:
            if likelihood.terms.diagonal:
                loadings = jnp.diag(sds[together])
            else:
                loadings = jax.vmap(factor.times)(jax.nn.one_hot(self.together, len(sds)))[:, together].T
            jointly, root = whitening.correlated(loadings, *given)
            log_jacobian = -jnp.log(jnp.diag(root)).sum()
        widths = jax.lax.rsqrt(1 + self.own_information * sds**2)
        latent = (widths * (widths * sds * self.linear_term + noise)).at[together].set(jointly)
        y = y.at[:n].add(self.adjustment @ (factor.times(latent) - self.effects))
        if not self.integrated:
            log_jacobian += jnp.log(widths).at[together].set(0).sum()
            return y.at[:n].add(self.coefficient_root @ first), latent, log_jacobian
        # The coefficients are then as uncertain as the effects make them, which depends on the SDs.
        own_root = jnp.asarray(self.coefficient_root)
        whitened = solve_triangular(own_root, jnp.asarray(self.adjustment), lower=True)
        shared = solve_triangular(root, (whitened[:, together] @ loadings).T, lower=True)
        apart = whitened * (sds * widths).at[together].set(0)
        spread = jnp.linalg.cholesky(jnp.eye(n) + shared.T @ shared + apart @ apart.T)
        return y.at[:n].add(self.coefficient_root @ spread @ first), latent, jnp.log(jnp.diag(spread)).sum()


def build_geometry(prepared: Prepared, space: Space, mode: PosteriorMode, integrated: bool) -> Geometry:
    n, size = prepared.n_coefficients, len(mode.effects)
    together = _together(prepared, size)
    gradient, rows, diagonal = _expand(prepared, space, mode, together)
    coefficient_root, across = _root(rows[:n, :n], inverse=True), rows[:n, n:]
    adjustment = -coefficient_root @ (coefficient_root.T @ across)
    values, axes = np.linalg.eigh(rows[n:, n + together] + across[:, together].T @ adjustment[:, together])
    joint = axes * np.maximum(values, 0) @ axes.T
    own = np.maximum(diagonal + np.sum(across * adjustment, axis=0), 0)
    stiffness = own * mode.effects
    stiffness[together] = joint @ mode.effects[together]
    slopes = locator(space, mode.y, np.eye(len(mode.y)))(0 * mode.y).jacobian
    errors = np.sqrt(np.abs(np.diag(slopes @ mode.covariance @ slopes.T)))
    return Geometry(
        joint=Penalised(with_smooth_forces(prepared.traced, errors), space),
        centre=mode.y,
        effects=mode.effects,
        coefficient_root=coefficient_root,
        other_root=_root(mode.covariance[n:, n:], inverse=False),
        adjustment=adjustment,
        together=together,
        information=joint,
        own_information=own,
        linear_term=gradient[n:] + gradient[:n] @ adjustment + stiffness,
        ridges=follow_ridges(prepared, space, mode),
        integrated=integrated,
    )


def blank_geometry(prepared: Prepared, space: Space, integrated: bool) -> Geometry:
    """A `Geometry` of zeros with the final shapes, so that NUTS can compile while the mode is sought."""
    n, sampled, size = prepared.n_coefficients, len(space.places), prepared.n_effects
    together, zeros = _together(prepared, size), np.zeros
    leaders = np.flatnonzero(ridge_leaders(prepared, space))
    return Geometry(
        joint=Penalised(with_smooth_forces(prepared.traced, zeros(len(space.held))), space),
        centre=zeros(sampled),
        effects=zeros(size),
        coefficient_root=zeros((n, n)),
        other_root=zeros((sampled - n,) * 2),
        adjustment=zeros((n, size)),
        together=together,
        information=zeros((len(together),) * 2),
        own_information=zeros(size),
        linear_term=zeros(size),
        ridges=[Ridge(np.array(i), zeros(KNOTS), zeros((KNOTS, n))) for i in leaders],
        integrated=integrated,
    )


def _expand(
    prepared: Prepared, space: Space, mode: PosteriorMode, together: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The gradient in the coefficients and effects, and parts of minus the Hessian, by differences.

    The parts are the rows of the coefficients and of the effects `together`, and the effects' diagonal.
    """
    n, likelihood = prepared.n_coefficients, rounded(prepared).likelihood
    sds = np.repeat(np.abs(mode.point[prepared.sds]), prepared.sparsity.sizes)
    sizes = np.append(np.sqrt(np.diag(mode.covariance))[:n], sds)
    steps = 1e-5 * np.where(sizes > 0, sizes, 1e-3)
    locate = locator(space, mode.y, np.eye(len(mode.y), n))

    def gradient(move: np.ndarray) -> np.ndarray:
        at = locate(move[:n])
        with np.errstate(all="ignore"):
            whole = likelihood.local(at.params, mode.effects + move[n:]).gradient()
        of_params, of_effects = np.split(whole, [len(at.params)])
        return np.append(of_params @ at.jacobian + at.prior_gradient, of_effects)

    def change(moved: np.ndarray) -> np.ndarray:
        move = np.zeros_like(steps)
        move[moved] = steps[moved]
        return np.nan_to_num((gradient(-move) - gradient(move)) / 2, posinf=0, neginf=0)

    chosen, diagonal = np.append(np.arange(n), n + together), np.zeros_like(steps)
    rows = np.reshape([change(i) / steps[i] for i in chosen], (len(chosen), len(steps)))
    rows[:, chosen] = (rows[:, chosen] + rows[:, chosen].T) / 2
    # No fish has two levels of one component, so they can all be moved at once.
    for levels in (n + np.arange(own.start, own.stop) for own in prepared.levels):
        diagonal[levels] = change(levels)[levels] / steps[levels]
    diagonal[chosen] = np.diag(rows[:, chosen])
    return gradient(0 * steps), rows, diagonal[n:]


def _root(matrix: np.ndarray, inverse: bool) -> np.ndarray:
    """The lower Cholesky factor of a covariance, or of a precision's `inverse`, made positive definite."""
    scales = np.sqrt(np.abs(np.diag(matrix)))
    scales = np.where(scales > 0, scales, 1)
    values, axes = np.linalg.eigh(matrix / np.outer(scales, scales))
    factor = axes * np.maximum(np.abs(values), 1e-12) ** (-0.5 if inverse else 0.5)
    # Unconstrained SDs and correlations never spread much wider than this, however flat the mode.
    return (1 / scales if inverse else np.minimum(scales, 2))[:, None] * np.linalg.qr(factor.T).R.T


def _together(prepared: Prepared, size: int) -> np.ndarray:
    """The levels that are treated jointly: all of them, or else those of the smallest components."""
    if size <= MOST_JOINT:
        return np.arange(size)
    chosen: list[int] = []
    for levels in sorted(prepared.levels, key=lambda levels: levels.stop - levels.start):
        if len(chosen) + levels.stop - levels.start <= MOST_JOINT:
            chosen += range(levels.start, levels.stop)
    return np.array(chosen, dtype=int)
