"""A formula model's joint density of cells and random effects, for each of the engine's two drivers."""

import dataclasses
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np

from jaxgrowth.arrays import Array, pytree, static
from jaxgrowth.data.cells import Cells
from jaxgrowth.environment.derivatives import StepLocal
from jaxgrowth.laplace.assembly import Assembly, Sparsity
from jaxgrowth.laplace.factor import Factor
from jaxgrowth.laplace.joint import Expansion, Latent, Params, expand_densely
from jaxgrowth.laplace.kernels import BlockSums
from jaxgrowth.laplace.mixed import KernelLocal, Local, MixedJoint
from jaxgrowth.model.blocks import Layout
from jaxgrowth.model.matrices import RATE, Matrices
from jaxgrowth.model.response import CellDensity, Response
from jaxgrowth.model.structure import Structure
from jaxgrowth.terms.covariance import Terms


@pytree
class Likelihood(MixedJoint):
    """Its parameters are the link-scale coefficients, the signed SDs, the angles, and any of observation.

    A block is some cells of one group, which share all their predictors. The matrices have a row for each.
    """

    matrices: Matrices
    sparsity: Sparsity
    steps: tuple[Array, ...]  # of each component's levels
    cells: Any
    density: CellDensity = static()
    terms: Terms = static()
    first_sd: int = static()

    @property
    def variance_params(self) -> range:
        return range(self.first_sd, self.first_sd + len(self.steps) + len(self.terms.correlations))

    def factor(self, params: Params) -> Factor:
        own = params[..., self.first_sd : self.variance_params.stop]
        return self.terms.factor(own[..., : len(self.steps)], own[..., len(self.steps) :], self.steps)

    @property
    def through_steps(self) -> bool:
        """Whether some random effects act on the steps of an environment."""
        return self.matrices.timeline is not None and bool(self.matrices.timeline.random)


@pytree
class TracedLikelihood(Likelihood):
    """Pure JAX. `cells` holds arrays [width, blocks], in which spare places have no fish.

    The arrays stay in NumPy float64, and take the caller's precision when they enter a JAX function.
    """

    def _sums(self, predictors: list[Array]) -> Array:
        return self.density(*(values[None] for values in predictors), *self.cells).sum(axis=0)

    def block_log_density(self, params: Params, effects: Latent) -> Array:
        return self._sums(self.matrices.predictors(params, effects))

    def local(self, params: Params, effects: Latent) -> Local:
        assembly = Assembly(self.matrices.linear.random, self.sparsity)
        return Local.traced(self._sums, self.matrices.predictors(params, effects), assembly)

    def expand(self, params: Params, latent: Latent) -> Expansion:
        if self.through_steps:
            return expand_densely(self, params, latent)
        return MixedJoint.expand(self, params, latent)


@dataclasses.dataclass(frozen=True, eq=False)
class SteppedLikelihood(Likelihood):
    """NumPy. `cells` is a `BlockSums`, and a block is a whole group."""

    @classmethod
    def of(cls, structure: Structure, matrices: Matrices, sparsity: Sparsity, cells: Cells) -> Self:
        heads = np.diff(cells.group, prepend=-1) != 0
        fields = _shared_fields(structure, matrices, sparsity, cells.group[heads])
        data, block = jax.tree.leaves(cells[1:]), np.cumsum(heads) - 1
        return cls(**fields, cells=BlockSums(fields["density"], len(matrices.names), data, block, (int(block[-1]) + 1,)))

    def block_log_density(self, params: Any, effects: Any) -> Array:
        return self.cells(self.matrices.predictors(params, effects), ())[0]

    def local(self, params: Any, effects: Any) -> KernelLocal:
        matrices = self.matrices
        shared = self._assembly, self.cells, matrices.predictors(params, effects)
        if not self.through_steps:
            return KernelLocal(matrices.linearised(params, effects), *shared, params.shape[-1])
        assert matrices.timeline is not None and matrices.lives is not None
        rate = matrices.names.index(RATE)
        return StepLocal(matrices.linear, *shared, rate, matrices.timeline, matrices.lives, params, effects)

    @cached_property
    def _assembly(self) -> Assembly:
        return Assembly(self.matrices.linear.random, self.sparsity)


def _shared_fields(
    structure: Structure, matrices: Matrices, sparsity: Sparsity, group: np.ndarray
) -> dict[str, Any]:
    """The fields that both drivers' likelihoods share, given the `group` of each block.

    A parameter with only an intercept needs no design matrix.
    """
    alone = {formula.parameter for formula in structure.spec.fish_formulas if not formula.fixed.terms}
    fixed = tuple(
        dataclasses.replace(part, matrix=None) if name in alone else part
        for name, part in zip(matrices.names, matrices.linear.fixed, strict=True)
    )
    lean = dataclasses.replace(matrices, linear=dataclasses.replace(matrices.linear, fixed=fixed))
    return {
        "matrices": lean.take(group),
        "sparsity": dataclasses.replace(sparsity, slots=sparsity.slots[:, group] if sparsity.large else None),
        "steps": tuple(component.steps for component in structure.components),
        "density": CellDensity(Response.of(structure.spec), matrices.names, matrices.links),
        "terms": structure.terms,
        "first_sd": structure.sds.start,
    }


def traced_likelihood(
    structure: Structure, matrices: Matrices, sparsity: Sparsity, cells: Cells, layout: Layout
) -> TracedLikelihood:
    """If `layout` and the components' steps have a leading axis, this is a stack of likelihoods."""
    inputs, statistics = jax.tree.map(lambda values: values[layout.cell], cells[1:])
    data = jax.tree.leaves((inputs, statistics.emptied(layout.real)))
    found = TracedLikelihood(**_shared_fields(structure, matrices, sparsity, layout.group), cells=data)
    return jax.tree.map(lambda array: array.astype(np.int32) if array.dtype.kind == "i" else array, found)
