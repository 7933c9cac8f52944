"""A formula model's joint density of cells and random effects, for each of the engine's two drivers."""

import dataclasses
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np

from jaxgrowth.arrays import Array, pick, pytree, static
from jaxgrowth.data.cells import Cells
from jaxgrowth.environment.derivatives import StepLocal
from jaxgrowth.laplace.assembly import Assembly, Sparsity
from jaxgrowth.laplace.factor import Factor
from jaxgrowth.laplace.joint import Expansion, Latent, Params, expand_densely
from jaxgrowth.laplace.kernels import BlockSums
from jaxgrowth.laplace.mixed import KernelLocal, Local, MixedJoint, StackedJoint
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
class SteppedLikelihood(Likelihood, StackedJoint):
    """NumPy. `cells` is a `BlockSums`, and a block is a whole group."""

    @classmethod
    def of(cls, structure: Structure, matrices: Matrices, sparsity: Sparsity, cells: Cells) -> Self:
        fields, shape = _shared_fields(structure, matrices, sparsity), structure.designs[0].matrix.shape[:-1]
        sums = BlockSums(
            fields["density"], len(matrices.names), jax.tree.leaves(cells[1:]), cells.group, shape
        )
        return cls(**fields, cells=sums)

    @property
    def exact_information(self) -> bool:
        return not self.steps and self.matrices.timeline is None

    def take(self, fits: np.ndarray) -> Self:
        sparsity, steps = pick((self.sparsity, self.steps), fits)
        matrices, cells = self.matrices.take(fits), self.cells.take(fits)
        return dataclasses.replace(self, matrices=matrices, sparsity=sparsity, steps=steps, cells=cells)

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


def _shared_fields(structure: Structure, matrices: Matrices, sparsity: Sparsity) -> dict[str, Any]:
    """The fields that both drivers' likelihoods share.

    A parameter with only an intercept needs no design matrix.
    """
    alone = {formula.parameter for formula in structure.spec.fish_formulas if not formula.fixed.terms}
    fixed = tuple(
        dataclasses.replace(part, matrix=None) if name in alone else part
        for name, part in zip(matrices.names, matrices.linear.fixed, strict=True)
    )
    lean = dataclasses.replace(matrices, linear=dataclasses.replace(matrices.linear, fixed=fixed))
    return {
        "matrices": lean,
        "sparsity": sparsity,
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
    group = layout.group
    matrices = matrices.take(group if group.ndim == 1 else (np.arange(len(group))[:, None], group))
    if sparsity.large:
        sparsity = dataclasses.replace(
            sparsity, slots=np.take_along_axis(sparsity.slots, group[..., None, :], -1)
        )
    found = TracedLikelihood(**_shared_fields(structure, matrices, sparsity), cells=data)
    return jax.tree.map(lambda array: array.astype(np.int32) if array.dtype.kind == "i" else array, found)
