"""A formula model's joint density of cells and random effects."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrowth.curves.curve import Curve
from jaxgrowth.errors import ModelError
from jaxgrowth.families import Family, Statistics
from jaxgrowth.laplace.joint import Params
from jaxgrowth.laplace.predictors import PredictorJoint, Shifts
from jaxgrowth.links import Link
from jaxgrowth.model.cells import Cells
from jaxgrowth.model.design import Design, RandomTerm
from jaxgrowth.model.padding import choose_shape, lay_out
from jaxgrowth.model.specification import Specification

MAX_EFFECTS = 4000


class Likelihood(PredictorJoint):
    """The density as a function of each parameter's link-scale coefficients, followed by the SDs.

    A random effect is its term's SD times a standard normal variable, so an SD of zero is an ordinary point
    and its sign is immaterial. Nothing static here depends on column names or levels.
    """

    inputs: tuple[Float[Array, "width blocks"], ...]
    cells: Statistics
    designs: tuple[Float[Array, "coefficients blocks"] | None, ...]  # None for an intercept alone
    curve: Curve = eqx.field(static=True)
    family: Family = eqx.field(static=True)
    links: tuple[Link, ...] = eqx.field(static=True)
    varying: tuple[int, ...] = eqx.field(static=True)  # the parameter that each predictor shifts

    def loadings(self, params: Params) -> Float[Array, " terms"]:
        return params[len(params) - len(self.targets) :]

    def block_log_density(self, params: Params, shifts: Shifts) -> Float[Array, " blocks"]:
        values, first = [], 0
        for i, (design, link) in enumerate(zip(self.designs, self.links, strict=True)):
            predictor = params[first] if design is None else params[first : first + len(design)] @ design
            first += 1 if design is None else len(design)
            if i in self.varying:
                predictor = predictor + shifts[self.varying.index(i)]
            values.append(jnp.reshape(link.jax_inverse(predictor), (1, -1)))
        spread = values.pop() if self.family.spread else jnp.ones(())
        location = self.curve.location(self.family.scale, *self.inputs, *values)
        return self.family.log_density(self.cells, location, spread).sum(axis=0)


def build_likelihood(
    spec: Specification, cells: Cells, designs: tuple[Design, ...], terms: tuple[RandomTerm, ...]
) -> Likelihood:
    """The arrays stay in NumPy float64, and take the caller's precision when they enter a JAX function."""
    counts = [len(term.levels) for term in terms]
    if sum(counts) > MAX_EFFECTS:
        largest = terms[int(np.argmax(counts))]
        raise ModelError(
            f"The model has {sum(counts):,} random effects, {max(counts):,} of them for {largest.grouping} "
            f"on {largest.parameter}. They are solved as one dense block, which is limited to "
            f"{MAX_EFFECTS:,}. Use a coarser grouping or a subset of the data."
        )
    owners = [spec.parameters.index(term.parameter) for term in terms]
    varying = tuple(dict.fromkeys(owners))
    matrices = [d.matrix if f.terms else None for d, f in zip(designs, spec.formulas, strict=True)]
    columns = tuple(0 if matrix is None else matrix.shape[1] for matrix in matrices)

    structure = (spec.curve, spec.family, spec.links, tuple(owners), columns)
    block_cost = 0.3 * len(terms) ** 2 + len(varying) + 0.1 * sum(columns)
    shape = choose_shape(structure, cells.group, sum(counts), block_cost)
    layout = lay_out(cells.group, shape)
    firsts = np.cumsum([0, *counts])
    index = [first + term.codes[layout.group] for first, term in zip(firsts, terms, strict=False)]
    fish, mean, squares = (values[layout.cell] for values in cells.statistics)
    return Likelihood(
        index=np.array(index, dtype=np.int32).reshape(len(terms), shape.blocks),
        targets=tuple(varying.index(owner) for owner in owners),
        size=shape.effects,
        inputs=tuple(values[layout.cell] for values in cells.inputs),
        cells=Statistics(fish * layout.real, mean, squares * layout.real),
        designs=tuple(None if matrix is None else matrix[layout.group].T for matrix in matrices),
        curve=spec.curve,
        family=spec.family,
        links=spec.links,
        varying=varying,
    )
