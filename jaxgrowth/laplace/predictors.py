"""The fast path: latent variables that reach the data only through a few linear predictors."""

import abc
import functools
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

    With v = Mz, term t adds `loadings[k, t, b] * v[index[t, b]]` to predictor k of block b. Writing that as
    ZMz, the precision is I + M'Z'WZM, where W holds each block's second derivatives in its own predictors.
    The cost is one pass over the data whatever the number of latent variables. A variable that no block
    refers to leaves the marginal likelihood unchanged, so `size` may be padded.
    """

    index: Int[Array | np.ndarray, "terms blocks"]
    size: int = eqx.field(static=True)

    @abc.abstractmethod
    def loadings(self, params: Params) -> Float[Array, "predictors terms #blocks"]:
        """What one unit of each term's variables adds to each predictor."""

    def mixing(self, params: Params) -> Float[Array, "latent latent"] | None:
        """M, for variables that are correlated between blocks; None stands for the identity."""
        return None

    @abc.abstractmethod
    def block_log_density(self, params: Params, shifts: Shifts) -> Float[Array, " blocks"]:
        """Each block's log-density. Entry b may depend on column b of `shifts` and on no other."""

    def initial(self) -> Latent:
        return jnp.zeros(self.size)

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        return self.block_log_density(params, self.shifts(params, latent)).sum() + log_prior(latent)

    def expand(self, params: Params, latent: Latent) -> Expansion:
        def density(shifts: Shifts) -> Array:
            return self.block_log_density(params, shifts)

        (values, first), (_, second) = _per_block(_per_block(density))(self.shifts(params, latent))
        loadings = self.loadings(params)
        slopes = _combine(loadings, first[:, None])
        weights = _combine(loadings[:, :, None], _combine(loadings[:, None], second[:, :, None])[:, None])
        entries = self.index[:, None] * self.size + self.index[None, :]
        gradient = jnp.zeros(self.size).at[self.index.ravel()].add(slopes.ravel())
        hessian = jnp.zeros(self.size**2).at[entries.ravel()].add(weights.ravel()).reshape(self.size, -1)
        if (mixing := self.mixing(params)) is not None:
            gradient, hessian = gradient @ mixing, mixing.T @ hessian @ mixing
        return Expansion(values.sum() + log_prior(latent), gradient - latent, jnp.eye(self.size) - hessian)

    def shifts(self, params: Params, latent: Latent) -> Shifts:
        """What the latent variables add to each predictor of each block."""
        if len(self.index) == 0:
            return jnp.zeros(self.index.shape)
        mixing = self.mixing(params)
        variables = latent if mixing is None else mixing @ latent
        return _combine(self.loadings(params).swapaxes(0, 1), variables[self.index][:, None])


def _combine(left: Array, right: Array) -> Array:
    """The sum of products along a short first axis, written out so that XLA fuses it with its neighbours."""
    return functools.reduce(jnp.add, (left[i] * right[i] for i in range(len(left))))


def log_prior(latent: Latent) -> Scalar:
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
