"""The fast path: latent variables that reach the data only through a few linear predictors."""

import abc
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar
from jaxgrowth.laplace.precision import Bordered, Dense, Places, combine, scatter

Shifts = Float[Array, "predictors blocks"]


class Partition(eqx.Module):
    """The `terms` of one large grouping, set apart. The others are the border."""

    places: Places
    level: Int[Array | np.ndarray, " blocks"]
    slots: Int[Array | np.ndarray, "others blocks"]  # where each other term is among its level's neighbours
    terms: tuple[int, ...] = eqx.field(static=True)

    def precision(self, weights: Float[Array, "terms terms blocks"], mixing: Array | None) -> Bordered:
        """From minus each block's second derivatives."""
        large = np.array(self.terms)
        others, (reach, levels) = np.setdiff1d(np.arange(len(weights)), large), self.places.neighbours.shape
        rows, size = np.arange(len(large), dtype=np.int32)[:, None, None], len(self.places.border)

        def by_level(columns: Any, values: Array, width: int) -> Array:
            places = (rows * width + columns) * levels + self.level[None, None]
            return scatter(places, values, len(large) * width * levels).reshape(-1, width, levels)

        near = jnp.asarray(self.places.neighbours)[self.slots, self.level[None]]
        corner = scatter(near[:, None] * size + near[None], weights[others][:, others], size**2).reshape(
            size, -1
        )
        return Bordered(
            self.places,
            jnp.eye(len(large))[..., None]
            + by_level(rows.swapaxes(0, 1), weights[large][:, large], len(large)),
            by_level(self.slots[None], weights[large][:, others], reach),
            jnp.eye(size) + (corner if mixing is None else mixing.T @ corner @ mixing),
            mixing,
        )


class PredictorJoint(Joint):
    """A sum over independent blocks of data, with standard normal latent variables z.

    With v = Mz, term t adds `loadings[k, t, b] * v[index[t, b]]` to predictor k of block b. Writing that as
    ZMz, the precision is I + M'Z'WZM, where W holds each block's second derivatives in its own predictors.
    The cost is one pass over the data whatever the number of latent variables. A variable that no block
    refers to leaves the marginal likelihood unchanged, so `size` may be padded.
    """

    index: Int[Array | np.ndarray, "terms blocks"]
    partition: Partition | None
    size: int = eqx.field(static=True)

    @abc.abstractmethod
    def loadings(self, params: Params) -> Float[Array, "predictors terms #blocks"]:
        """What one unit of each term's variables adds to each predictor."""

    def mixing(self, params: Params) -> Float[Array, "latent latent"] | None:
        """M, for variables that are correlated between blocks; None stands for the identity.

        With a partition, it is of the border's variables alone.
        """
        return None

    def mixed(self, mixing: Array | None, vector: Latent) -> Latent:
        if mixing is None or self.partition is None:
            return vector if mixing is None else mixing @ vector
        places, vector = self.partition.places, jnp.asarray(vector)
        return vector.at[places.border].set(mixing @ places.split(vector)[1], mode="drop")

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
        slopes = combine(loadings, first[:, None])
        weights = combine(loadings[:, :, None], combine(loadings[:, None], second[:, :, None])[:, None])
        mixing = self.mixing(params)
        gradient = self.mixed(None if mixing is None else mixing.T, scatter(self.index, slopes, self.size))
        precision: Dense | Bordered
        if self.partition is None:
            entries = self.index[:, None] * self.size + self.index[None, :]
            hessian = scatter(entries, weights, self.size**2).reshape(self.size, -1)
            precision = Dense(
                jnp.eye(self.size) - (hessian if mixing is None else mixing.T @ hessian @ mixing)
            )
        else:
            precision = self.partition.precision(-weights, mixing)
        return Expansion(values.sum() + log_prior(latent), gradient - latent, precision)

    def shifts(self, params: Params, latent: Latent) -> Shifts:
        """What the latent variables add to each predictor of each block."""
        if len(self.index) == 0:
            return jnp.zeros(self.index.shape)
        variables = self.mixed(self.mixing(params), latent)
        return combine(self.loadings(params).swapaxes(0, 1), variables[self.index][:, None])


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
