"""Derivatives of the data's log density, where random effects act on the steps of an environment.

Such an effect reaches a fish through its mean rate R = A φ(s), where s holds each step's two predictors, φ is
the step's term of the running sum, and A averages over a life. So the Hessian in the effects is dense, and
has two parts. One is J'WJ, as usual, where J is the Jacobian of the fish's predictors. The other comes from
the curvature of φ, weighted by A'g, where g is the gradient in R.
"""

from functools import cached_property

import numpy as np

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
        super().__init__(design, assembly, sums, predictors, len(params))
        steps = len(timeline.knots.T)
        # With each step as a block of its own, the usual kernel gives the derivatives of φ.
        terms = BlockSums(timeline.term, 2, [], np.arange(steps))
        self.slopes, self.second_derivatives, self.thirds = terms(
            timeline.predictors(params, effects), *((_BOTH,) * order for order in (1, 2, 3))
        )
        self.step_jacobian = timeline.jacobian(params, effects, np.arange(self.count + len(effects)))
        self.rate_jacobian = timeline.average(np.einsum("kt,kjt->jt", self.slopes, self.step_jacobian), lives)
        self.weights = timeline.share_out(self.first[rate], lives)

    @property
    def varying(self) -> list[int]:
        return sorted([self.rate, *self.assembly.varying])

    @cached_property
    def _jacobians(self) -> np.ndarray:
        """[varying, effects, blocks]."""
        size = self.assembly.size
        moves = self.design.times(np.zeros((size, self.count)), np.eye(size))
        moves[self.rate] = self.rate_jacobian[self.count :]
        return np.array([moves[a] for a in self.varying])

    def push(self, move: np.ndarray) -> np.ndarray:
        moves = super().push(move)
        moves[self.rate] = move @ self.rate_jacobian
        return moves

    def pull(self, slopes: np.ndarray) -> np.ndarray:
        return super().pull(slopes) + self.rate_jacobian @ slopes[self.rate]

    def _from_steps(self, slopes: np.ndarray) -> np.ndarray:
        return np.einsum("kjt,kt->j", self.step_jacobian, slopes)

    def _bend(self, move: np.ndarray) -> np.ndarray:
        """The second part of the Hessian, times a move."""
        changes = np.einsum("klt,lt->kt", self.second_derivatives, move @ self.step_jacobian)
        return self._from_steps(self.weights * changes)

    @cached_property
    def effect_gradient(self) -> np.ndarray:
        return self.gradient()[self.count :]

    @cached_property
    def information(self) -> Bordered:
        steps = self.step_jacobian[:, self.count :]
        first = self._jacobians @ np.einsum("klb,ljb->kbj", self._second, self._jacobians)
        second = steps @ np.einsum("klt,ljt->ktj", self.weights * self.second_derivatives, steps)
        return Bordered(-first.sum(axis=0) - second.sum(axis=0))

    def hessian_times(self, move: np.ndarray) -> np.ndarray:
        return super().hessian_times(move) + self._bend(move)

    def gradient_after(self, change: np.ndarray) -> np.ndarray:
        return self.gradient() + self.hessian_times(np.concatenate([np.zeros(self.count), change]))

    def effect_gradient_change(self, move: np.ndarray) -> np.ndarray:
        changes = (self.second * self.push(move)).sum(axis=1)
        return np.einsum("kjb,kb->j", self._jacobians, changes) + self._bend(move)[self.count :]

    def trace_gradient(self, covariance: Bordered) -> np.ndarray:
        steps, bend = self.step_jacobian[:, self.count :], self.second[self.varying.index(self.rate)]
        shared = covariance.corner @ self._jacobians
        slopes = self.trace_slopes(np.einsum("kjb,ljb->klb", shared, self._jacobians))
        # J changes with s, and so do both factors of the second part: the curvature of φ, and its weights.
        through = self.timeline.share_out(np.einsum("kb,kjb->jb", bend[self.varying], shared), self.lives)
        spread = np.einsum("kjt,ljt->klt", covariance.corner @ steps, steps) / 2
        traces = np.einsum("klt,klt->t", spread, self.second_derivatives)
        slopes += bend * self.timeline.average(traces, self.lives)
        by_step = np.einsum("klt,ljt,jt->kt", self.second_derivatives, steps, through)
        by_step += self.weights * np.einsum("klt,klmt->mt", spread, self.thirds)
        return self.pull(slopes) + self._from_steps(by_step)
