"""The fast path: latent variables that reach the data only through a few linear predictors."""

import abc
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar

Shifts = Float[Array, "predictors blocks"]


class PredictorJoint(Joint):
    """A sum over independent blocks of data, with standard normal latent variables z.

    Term t adds `loadings[t] * z[index[t, b]]` to predictor `targets[t]` of block b. Writing that as Zz, the
    precision is I + Z'WZ, where W holds each block's second derivatives in its own predictors. The cost is
    one pass over the data whatever the number of latent variables. A variable that no block refers to
    leaves the marginal likelihood unchanged, so `size` may be padded.
    """

    index: Int[Array | np.ndarray, "terms blocks"]
    targets: tuple[int, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @abc.abstractmethod
    def loadings(self, params: Params) -> Float[Array, " terms"]:
        """What one unit of each term's latent variables adds to its predictor."""

    @abc.abstractmethod
    def block_log_density(self, params: Params, shifts: Shifts) -> Float[Array, " blocks"]:
        """Each block's log-density. Entry b may depend on column b of `shifts` and on no other."""

    def initial(self) -> Latent:
        return jnp.zeros(self.size)

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        return self.block_log_density(params, self.shifts(params, latent)).sum() + _log_prior(latent)

    def expand(self, params: Params, latent: Latent) -> Expansion:
        def density(shifts: Shifts) -> Array:
            return self.block_log_density(params, shifts)

        (values, first), (_, second) = _per_block(_per_block(density))(self.shifts(params, latent))
        loadings = self.loadings(params)
        slopes = jnp.stack([first[t] for t in self.targets]) * loadings[:, None]
        weights = jnp.stack([second[s, t] for s in self.targets for t in self.targets])
        weights = weights * jnp.outer(loadings, loadings).reshape(-1, 1)
        entries = self.index[:, None] * self.size + self.index[None, :]
        hessian = jnp.zeros(self.size**2).at[entries.ravel()].add(weights.ravel())
        return Expansion(
            values.sum() + _log_prior(latent),
            jnp.zeros(self.size).at[self.index.ravel()].add(slopes.ravel()) - latent,
            jnp.eye(self.size) - hessian.reshape(self.size, self.size),
        )

    def shifts(self, params: Params, latent: Latent) -> Shifts:
        """What the latent variables add to each predictor of each block."""
        if not self.targets:
            return jnp.zeros(self.index.shape)
        effects = self.loadings(params)[:, None] * latent[self.index]
        targets = np.array(self.targets)
        return jnp.stack(
            [sum(effects[t] for t in np.flatnonzero(targets == k)) for k in range(targets.max() + 1)]
        )


def _log_prior(latent: Latent) -> Scalar:
    return -0.5 * (latent @ latent + latent.size * math.log(2 * math.pi))


def _per_block(function: Callable) -> Callable:
    """Extend `function` to return its derivative in each predictor too, along a new first axis.

    Blocks are independent, so one tangent moves a predictor in all of them at once.
    """

    def with_derivative(shifts: Shifts) -> tuple:
        def along(direction: Array) -> tuple:
            return jax.jvp(function, (shifts,), (jnp.broadcast_to(direction[:, None], shifts.shape),))

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(shifts)))

    return with_derivative
