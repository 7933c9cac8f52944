"""The joint density of a mixed model, whose random effects reach the data through a few linear predictors."""

import abc
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.laplace.assembly import Assembly, Bordered, Sparsity
from jaxgrowth.laplace.design import LinearDesign
from jaxgrowth.laplace.factor import Factor
from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar
from jaxgrowth.laplace.kernels import BlockSums
from jaxgrowth.laplace.precision import Precision


class MixedJoint(Joint):
    """A sum over independent blocks of data, with effects u = Λz for standard normal latent variables z.

    The precision of z is I - Λ'Z'WZΛ, where W holds the second derivatives of each block's log density in its
    own predictors (the negative of the usual weights). It takes one pass over the data for all effects.
    """

    sparsity: Sparsity

    @abc.abstractmethod
    def factor(self, params: Params) -> Factor:
        """Λ. In NumPy it must accept complex parameters, by which it is differentiated."""

    @abc.abstractmethod
    def block_log_density(self, params: Params, effects: Latent) -> Array:
        """Each block's log density, given the effects."""

    @abc.abstractmethod
    def local(self, params: Params, effects: Latent) -> "Local":
        """The derivatives of the data's log density at that point."""

    @property
    @abc.abstractmethod
    def variance_params(self) -> range:
        """The parameters that Λ depends on: an SD for each component, and then any others."""

    def initial(self) -> Latent:
        return jnp.zeros(sum(self.sparsity.sizes))

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        return self.block_log_density(params, self.factor(params).times(latent)).sum() + _log_prior(latent)

    def expand(self, params: Params, latent: Latent) -> Expansion:
        factor = self.factor(params)
        return expansion(self.local(params, factor.times(latent)), factor, latent)


class StackedJoint(MixedJoint):
    """A `MixedJoint` in NumPy, whose arrays may have a leading axis of fits."""

    @property
    @abc.abstractmethod
    def exact_information(self) -> bool:
        """Whether `Conditional.information` is the exact Hessian, as it is without random effects."""

    @abc.abstractmethod
    def take(self, fits: np.ndarray) -> "StackedJoint":
        """Some fits of the stack, in rising order."""


def _log_prior(latent: Latent) -> Scalar:
    return -0.5 * (namespace(latent).vecdot(latent, latent) + latent.shape[-1] * math.log(2 * math.pi))


def expansion(local: "Local", factor: Factor, latent: Latent) -> Expansion:
    """Go from derivatives in the effects to those of the joint density in z."""
    gradient = factor.transposed_times(local.effect_gradient) - latent
    precision = Precision.of(local.information, local.assembly.sparsity, factor)
    return Expansion(local.value + _log_prior(latent), gradient, precision)


class Local:
    """The data's log density near one value of the parameters β and the effects u.

    `first` [varying, ..., blocks] and `second` [varying, varying, ..., blocks] hold each block's derivatives
    in the predictors that have random effects.
    """

    def __init__(self, assembly: Assembly, value: Scalar, first: Array, second: Array) -> None:
        self.assembly, self.value, self._first, self._second = assembly, value, first, second

    @classmethod
    def traced(
        cls, density: Callable[[list[Array]], Array], predictors: list[Array], assembly: Assembly
    ) -> "Local":
        """Differentiate in JAX. Blocks are independent, so one tangent moves a predictor in all of them."""
        varying = assembly.varying

        def moved(shifts: Array) -> Array:
            shifted = dict(zip(varying, shifts, strict=True))
            return density([shifted.get(k, x) for k, x in enumerate(predictors)])

        def with_derivative(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
            def along(at: Array, direction: Array) -> tuple:
                return jax.jvp(function, (at,), (jnp.broadcast_to(direction[:, None], at.shape),))

            return lambda at: jax.vmap(along, (None, 0), (None, 0))(at, jnp.eye(len(at)))

        here = jnp.stack([predictors[k] for k in varying])
        (values, first), (_, second) = with_derivative(with_derivative(moved))(here)
        return cls(assembly, values.sum(), first, second)

    @cached_property
    def effect_gradient(self) -> Latent:
        return self.assembly.transposed_times(self._first)

    @cached_property
    def information(self) -> Bordered:
        """G = -Z'WZ, which is minus the Hessian in the effects."""
        return self.assembly.assemble(-self._second)


class KernelLocal(Local):
    """The same in NumPy, from a kernel, with all that the closed-form gradient needs.

    Moves and gradients are single vectors, over the `count` parameters and then the effects.
    """

    def __init__(
        self, design: LinearDesign, assembly: Assembly, sums: BlockSums, predictors: list[Array], count: int
    ) -> None:
        self.design, self.assembly, self.count = design, assembly, count
        self._sums, self._at = sums, predictors
        every, varying = tuple(range(len(predictors))), tuple(self.varying)
        # The mode needs only the last two tables. But most modes take one Newton step, so the tables for the
        # gradient come more cheaply from the same pass than from another.
        wanted = (), (every,), (varying, every), (varying, varying, every), (varying,), (varying, varying)
        # Without random effects a stack takes Newton steps, each of which needs the whole Hessian as well.
        whole = [(every, every)] if len(sums.shape) > 1 and not varying else []
        tables = sums(predictors, *wanted, *whole)
        value, self.first, self.second, self._third, first, second, *self._known = tables
        super().__init__(assembly, value.sum(axis=-1), first, second)

    @property
    def varying(self) -> list[int]:
        return self.assembly.varying

    def push(self, move: np.ndarray) -> np.ndarray:
        """How each block's predictors change along a move."""
        moves = np.empty_like(self.first)
        for row, values in zip(moves, self.design.times(move, move[..., self.count :]), strict=True):
            row[:] = values
        return moves

    def pull(self, slopes: np.ndarray) -> np.ndarray:
        """The transpose of `push`, which turns derivatives in the predictors into a gradient."""
        effects = self.assembly.transposed_times(slopes[self.assembly.varying])
        return np.concatenate([self.design.to_params(slopes, self.count), effects], axis=-1)

    def gradient(self) -> np.ndarray:
        return self.pull(self.first)

    def gradient_after(self, change: np.ndarray) -> np.ndarray:
        """The gradient after a change in the effects, to first order."""
        return self.pull(self.first + np.einsum("ak...,a...->k...", self.second, self.assembly.times(change)))

    def hessian_times(self, move: np.ndarray) -> np.ndarray:
        """How the gradient changes along a move. A move of the parameters may take further kernel calls."""
        moves = self.push(move)
        if move[..., : self.count].any():
            return self.pull(np.einsum("ak...,a...->k...", self._whole_second, moves))
        return self.pull(np.einsum("ak...,a...->k...", self.second, moves[self.varying]))

    @cached_property
    def _whole_second(self) -> np.ndarray:
        return (self._known or self._sums(self._at, (tuple(range(len(self._at))),) * 2))[0]

    def effect_gradient_change(self, move: np.ndarray) -> np.ndarray:
        """The effects' rows of `hessian_times(move)`, which need no further kernel call."""
        return self.assembly.transposed_times(np.einsum("ak...,k...->a...", self.second, self.push(move)))

    def trace_gradient(self, covariance: Bordered) -> np.ndarray:
        """The gradient of -tr(ΣG) / 2, for a fixed covariance Σ of the effects."""
        return self.pull(self.trace_slopes(self.assembly.spread(covariance)))

    def trace_slopes(self, spread: np.ndarray) -> np.ndarray:
        """The derivatives of tr(SW) / 2 in each block's predictors, given the varying ones' covariance S."""
        return np.einsum("ijk...,ij...->k...", self._third, spread / 2)
