"""Derivatives of the data's log density, where random effects act on the steps of an environment.

Such an effect reaches a fish through its mean rate R = A φ(s), where s holds each step's two predictors, φ is
the step's term of the running sum, and A averages over a life. So the Hessian in the effects is dense, and
has two parts. One is J'WJ, as usual, where J is the Jacobian of the fish's predictors. The other comes from
the curvature of φ, weighted by A'g, where g is the gradient in R.
"""

from functools import cached_property

import numpy as np

from jaxgrowth.arrays import matvec
from jaxgrowth.environment.timeline import Lives, Timeline
from jaxgrowth.laplace.assembly import Assembly, Bordered
from jaxgrowth.laplace.design import LinearDesign
from jaxgrowth.laplace.kernels import BlockSums
from jaxgrowth.laplace.mixed import KernelLocal

_BOTH = (0, 1)


class StepLocal(KernelLocal):
    """`design` is that of the other predictors, and `rate` is the place of the mean rate among them.

    The Jacobians have an axis over the parameters and then the effects. They are dense, so the cost grows
    with the square of the number of effects.
    """

    def __init__(
        self,
        design: LinearDesign,
        assembly: Assembly,
        sums: BlockSums,
        predictors: list[np.ndarray],
        rate: int,
        timeline: Timeline,
        lives: Lives,
        params: np.ndarray,
        effects: np.ndarray,
    ) -> None:
        self.rate, self.timeline, self.lives = rate, timeline, lives
        super().__init__(design, assembly, sums, predictors, params.shape[-1])
        # With each step as a block of its own, the usual kernel gives the derivatives of φ.
        by_step = np.broadcast_arrays(*timeline.predictors(params, effects))
        terms = BlockSums(timeline.term, 2, [], np.arange(by_step[0].size), by_step[0].shape)
        orders = ((_BOTH,) * order for order in (1, 2, 3))
        self.slopes, self.second_derivatives, self.thirds = terms(by_step, *orders)
        self.step_jacobian = timeline.jacobian(params, effects, np.arange(self.count + assembly.size))
        moves = np.einsum("k...t,k...jt->...jt", self.slopes, self.step_jacobian)
        self.rate_jacobian = timeline.average(moves, lives)
        self.weights = timeline.share_out(self.first[rate], lives)

    @property
    def varying(self) -> list[int]:
        return sorted([self.rate, *self.assembly.varying])

    @cached_property
    def _jacobians(self) -> np.ndarray:
        """[varying, ..., effects, blocks]."""
        by_rate, effects = self.rate_jacobian[..., self.count :, :], np.arange(self.assembly.size)[:, None]
        found = np.zeros((len(self.varying), *by_rate.shape))
        found[self.varying.index(self.rate)] = by_rate
        for part in self.design.random:
            columns = (part.places[..., None, :] == effects) * part.weights[..., None, :]
            found[self.varying.index(part.predictor)] += columns
        return found

    def push(self, move: np.ndarray) -> np.ndarray:
        moves = super().push(move)
        moves[self.rate] = matvec(self.rate_jacobian.mT, move)
        return moves

    def pull(self, slopes: np.ndarray) -> np.ndarray:
        return super().pull(slopes) + matvec(self.rate_jacobian, slopes[self.rate])

    def _from_steps(self, slopes: np.ndarray) -> np.ndarray:
        return matvec(self.step_jacobian, slopes).sum(axis=0)

    def _bend(self, move: np.ndarray) -> np.ndarray:
        """The second part of the Hessian, times a move."""
        changes = np.einsum("kl...,l...->k...", self.second_derivatives, matvec(self.step_jacobian.mT, move))
        return self._from_steps(self.weights * changes)

    @cached_property
    def effect_gradient(self) -> np.ndarray:
        return self.gradient()[..., self.count :]

    @cached_property
    def information(self) -> Bordered:
        steps, weighted = self.step_jacobian[..., self.count :, :], "kl...b,l...jb->k...bj"
        first = self._jacobians @ np.einsum(weighted, self._second, self._jacobians)
        second = steps @ np.einsum(weighted, self.weights * self.second_derivatives, steps)
        return Bordered(-first.sum(axis=0) - second.sum(axis=0))

    def hessian_times(self, move: np.ndarray) -> np.ndarray:
        return super().hessian_times(move) + self._bend(move)

    def gradient_after(self, change: np.ndarray) -> np.ndarray:
        still = np.zeros((*change.shape[:-1], self.count))
        return self.gradient() + self.hessian_times(np.concatenate([still, change], axis=-1))

    def effect_gradient_change(self, move: np.ndarray) -> np.ndarray:
        changes = (self.second * self.push(move)).sum(axis=1)
        return matvec(self._jacobians, changes).sum(axis=0) + self._bend(move)[..., self.count :]

    def trace_gradient(self, covariance: Bordered) -> np.ndarray:
        steps, bend = self.step_jacobian[..., self.count :, :], self.second[self.varying.index(self.rate)]
        shared, paired = covariance.corner @ self._jacobians, "k...jb,l...jb->kl...b"
        slopes = self.trace_slopes(np.einsum(paired, shared, self._jacobians))
        # J changes with s, and so do both factors of the second part: the curvature of φ, and its weights.
        through = np.einsum("k...b,k...jb->...jb", bend[self.varying], shared)
        through = self.timeline.share_out(through, self.lives)
        spread = np.einsum(paired, covariance.corner @ steps, steps) / 2
        traces = np.einsum("kl...,kl...->...", spread, self.second_derivatives)
        slopes += bend * self.timeline.average(traces, self.lives)
        by_step = np.einsum("kl...t,l...jt,...jt->k...t", self.second_derivatives, steps, through)
        by_step += self.weights * np.einsum("kl...,klm...->m...", spread, self.thirds)
        return self.pull(slopes) + self._from_steps(by_step)
