"""The Laplace approximation of a mixed model, with its gradient in closed form.

The marginal log-likelihood is L = f(θ, z) - log det(H) / 2 + a constant, at the mode z of the joint log
density f, where H = I + Λ'GΛ. Write C for the inverse of H, and Σ = ΛCΛ' for the covariance of the effects.
Then the gradient has four parts:

1. the derivative of f at fixed z;
2. that of -tr(ΣG) / 2 at fixed Σ and z, which is how the determinant changes through G;
3. -<GΛC, dΛ>, which is how it changes through Λ;
4. how it changes as the mode moves. If t is the gradient in z of part 2, the implicit function theorem makes
   this the derivative of (Ct)'∇f at fixed Ct, which takes one solve whatever the number of parameters.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from jaxgrowth.arrays import COMPLEX_STEP, either
from jaxgrowth.laplace.assembly import Bordered
from jaxgrowth.laplace.factor import Factor
from jaxgrowth.laplace.joint import Expansion, Scalar
from jaxgrowth.laplace.mixed import KernelLocal, MixedJoint, expansion
from jaxgrowth.laplace.precision import Inverse, Precision, by_level


class Conditional:
    """The normal approximation to the latent variables given the parameters, made at `latent`.

    It works in NumPy, for one fit or a stack. The methods that describe the effects take one fit.
    """

    def __init__(
        self, joint: MixedJoint, params: np.ndarray, latent: np.ndarray, factor: Factor | None = None
    ) -> None:
        self.joint, self.params, self.latent = joint, params, latent
        self.factor = joint.factor(params) if factor is None else factor
        self.effects = self.factor.times(latent)
        self.local = cast(KernelLocal, joint.local(params, self.effects))

    @cached_property
    def expansion(self) -> Expansion:
        return expansion(self.local, self.factor, self.latent)

    @property
    def inverse(self) -> Inverse:
        return self.expansion.precision.inverse

    @cached_property
    def _selected(self) -> Bordered:
        return self.inverse.selected()

    @cached_property
    def sds(self) -> np.ndarray:
        """The conditional SD of each latent variable."""
        return np.sqrt(self.inverse.diagonal(self._selected)) if self.latent.size else self.latent

    @property
    def covariance(self) -> Bordered:
        """Σ, where the sparsity has entries."""
        (corner, blocks, coupling), large = self._selected, self.expansion.precision.large
        if large is None:
            return self._selected
        blocks = by_level(by_level(large, blocks), large.swapaxes(0, 1))
        return Bordered(corner, blocks, by_level(large, coupling))

    def variances(self) -> np.ndarray:
        """The conditional variance of each random effect, given the parameters."""
        corner, blocks, _ = self.covariance
        if blocks is None:
            return corner.diagonal()
        return self.joint.sparsity.join(blocks.diagonal().T, corner.diagonal())

    def large_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """Describe the distribution of the large grouping's effects, given those of the border.

        Returns, by level, the regression coefficients on its neighbours and a square root of the covariance.
        """
        large, reduced = self.expansion.precision.large, self.inverse.reduced
        return by_level(large, reduced.regression), by_level(large, reduced.root())

    def marginal(self, mode: np.ndarray) -> tuple[Scalar, np.ndarray]:
        """L and its gradient. `mode` is one last Newton step away, for which both are corrected."""
        local, factor, count = self.local, self.factor, self.params.shape[-1]
        if not mode.size:
            return local.value, local.gradient()
        step, trace = mode - self.latent, local.trace_gradient(self.covariance)
        slope = factor.transposed_times(trace[..., count:])
        log_determinant = self.inverse.reduced.log_determinant + self.inverse.corner_log_determinant
        value = local.value - (np.vecdot(self.latent, self.latent) + log_determinant) / 2
        value += np.vecdot(step, self.expansion.gradient / 2 + slope)

        adjoint = self.inverse.times(slope) + step
        gradient, whole = np.split(trace + local.gradient_after(factor.times(adjoint)), [count], axis=-1)
        # Λ = SU is linear in each SD. The other parameters act through U, which complex steps differentiate.
        direct = whole * factor.correlate(self.latent) + local.effect_gradient * factor.correlate(adjoint)
        gradient[..., self._sd_params] += _sums(direct, factor.sizes) - self._determinant_slopes
        for i in self.joint.variance_params[len(factor.sizes) :]:
            moved = self._moved_factor(i)
            change = (whole * moved.times(self.latent) + local.effect_gradient * moved.times(adjoint)).sum(-1)
            gradient[..., i] += (change - np.vecdot(factor.sds, self._against(moved))).imag / COMPLEX_STEP
        return value, gradient

    @property
    def _sd_params(self) -> slice:
        return slice(first := self.joint.variance_params.start, first + len(self.factor.sizes))

    def _moved_factor(self, i: int) -> Factor:
        """Λ with an imaginary step in one parameter, so that its imaginary part holds the derivative."""
        return self.joint.factor(self.params + 1j * COMPLEX_STEP * (np.arange(self.params.shape[-1]) == i))

    @cached_property
    def _factor_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """GΛC, in the shapes of the two parts of Λ."""
        precision, selected = self.expansion.precision, self._selected
        assert precision.border is not None
        across, corner = precision.border @ self.inverse.corner, self.inverse.reduced.corner
        border = np.vecdot(corner, across.mT) if precision.border.whole is None else corner @ across
        if precision.large is None:
            return np.zeros(0), border
        scaled, (_, blocks, coupling) = by_level(precision.large, selected.blocks), precision.information
        own = np.einsum("ik...l,kj...l->ij...", blocks, scaled)
        return own + np.einsum("ir...l,jr...l->ij...", coupling, selected.coupling), border

    def _against(self, factor: Factor) -> np.ndarray:
        """By component: the inner product of its rows of GΛC and of a factor's U."""
        sparsity, (large, border) = self.joint.sparsity, self._factor_slopes
        unit, found = factor.matrix(sparsity.border), np.empty_like(factor.sds)
        by_row = border if unit is None else (border * unit).sum(axis=-1)
        found[..., sparsity.border] = _sums(by_row, [sparsity.sizes[i] for i in sparsity.border])
        if sparsity.large:
            found[..., sparsity.large] = (large * factor.of_one_level(sparsity.large)[..., 0]).sum(axis=1).T
        return found

    @cached_property
    def _determinant_slopes(self) -> np.ndarray:
        """The derivative of log det(H) / 2 in each SD, at fixed G."""
        return self._against(self.factor)

    def predict_mode(self, params: np.ndarray, factor: Factor, near: bool) -> np.ndarray:
        """The mode at other parameters, if the data's log density were quadratic.

        If they are `near`, the precision here serves for one Newton step.
        """
        local, latent = self.local, self.latent if near else 0 * self.latent
        move = np.concatenate([params - self.params, factor.times(latent) - self.effects], axis=-1)
        change, sparsity = local.effect_gradient_change(move), self.joint.sparsity
        precision = self.expansion.precision if near else Precision.of(local.information, sparsity, factor)
        mode = latent + precision.solve(factor.transposed_times(local.effect_gradient + change) - latent)
        return either(np.isfinite(mode.sum(axis=-1)), mode, self.latent)

    def _factor_changes(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """dΛ z and dΛ'g, for a change in one parameter, where g is the gradient in the effects."""
        if i not in self.joint.variance_params:
            return 0 * self.latent, 0 * self.latent
        moved = self._moved_factor(i)
        direct, pull = moved.times(self.latent), moved.transposed_times(self.local.effect_gradient)
        return direct.imag / COMPLEX_STEP, pull.imag / COMPLEX_STEP

    def effect_slopes(self) -> np.ndarray:
        """[effects, params]: how the effects' conditional modes move with each parameter."""
        factor, columns = self.factor, []
        for i, unit in enumerate(np.eye(len(self.params))):
            direct, pull = self._factor_changes(i)
            pull += factor.transposed_times(self.local.effect_gradient_change(np.concatenate([unit, direct])))
            columns.append(direct + factor.times(self.inverse.times(pull)))
        return np.transpose(columns)

    def information(self, basis: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Approximate minus the Hessian of L along the columns of `basis`, given the `gradient` of L.

        For the coefficients this is the observed information with the effects profiled out. For the others it
        is the average information of Gilmour, Thompson and Cullis, with corrections for angles and SDs.
        """
        local, factor, (*sets, count) = self.local, self.factor, self.params.shape
        variances, extra = self.joint.variance_params, np.zeros_like(self.params)
        moves = np.tile(np.eye(count, count + self.latent.shape[-1]), (*sets, 1, 1))
        for i in variances:
            direct, pull = self._factor_changes(i)
            moves[..., i, i], moves[..., i, count:] = 0, (direct + factor.times(pull)) / np.sqrt(2)
            extra[..., i] = np.maximum(gradient[..., i] * np.tan(self.params[..., i]), 0)
        if variances:
            slopes = gradient[..., self._sd_params]
            # An SD is pulled up by the effects' sum of squares, and down by their effective number. With many
            # fish in each level, this scaling makes one Newton step on the log scale balance the two.
            down = factor.sds * self._determinant_slopes
            ratio = np.clip(np.nan_to_num(down / (down + factor.sds * slopes), nan=1), 1e-3, 1e3)
            scaling = np.sqrt(np.where(abs(ratio - 1) < 1e-6, 1, (ratio - 1) / np.log(ratio)))
            moves[..., self._sd_params, :] *= scaling[..., None]
            # Near zero the likelihood is quadratic in the SD itself, which the average information misses.
            shrinkage = 1 - np.minimum(down / factor.sizes, 1)
            extra[..., self._sd_params] = np.fmax(-slopes / factor.sds, 0) * shrinkage**2
        moves = basis.mT @ moves
        changes = [local.hessian_times(move) for move in moves.swapaxes(0, -2)]
        found = (basis.mT * extra[..., None, :]) @ basis - moves @ np.stack(changes, axis=-1)
        if variances:
            pulls = [factor.transposed_times(change[..., count:]) for change in changes]
            found -= np.stack(pulls, axis=-2) @ np.stack(
                [self.inverse.times(pull) for pull in pulls], axis=-1
            )
        return found


def _sums(by_level: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """Sum a vector over each variance component's levels."""
    if not sizes:
        return by_level
    return np.add.reduceat(by_level, [0, *itertools.accumulate(sizes[:-1])], axis=-1)
