"""A formula model's joint density of cells and random effects."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxgrowth.curves.curve import Curve
from jaxgrowth.families import Family, Statistics
from jaxgrowth.laplace.joint import Params
from jaxgrowth.laplace.predictors import PredictorJoint, Shifts
from jaxgrowth.links import Link
from jaxgrowth.model.cells import Cells
from jaxgrowth.model.dependence import Dependence
from jaxgrowth.model.design import Design
from jaxgrowth.model.padding import Shape, choose_shape, lay_out
from jaxgrowth.model.specification import Specification
from jaxgrowth.model.terms import RandomTerm


class Likelihood(PredictorJoint):
    """The density as a function of each parameter's link-scale coefficients, the signed SDs, and the angles.

    See `dependence` for the last two. Nothing static here depends on column names or levels.
    """

    inputs: tuple[Float[Array, "width blocks"], ...]
    cells: Statistics
    designs: tuple[Float[Array, "coefficients blocks"] | None, ...]  # None for an intercept alone
    weights: Float[Array | np.ndarray, "terms blocks"]
    # The AR1 term, counted from 1, in which a variable follows the last; or 0.
    follows: Int[Array | np.ndarray, " latent"]
    curve: Curve = eqx.field(static=True)
    family: Family = eqx.field(static=True)
    links: tuple[Link, ...] = eqx.field(static=True)
    owners: tuple[int, ...] = eqx.field(static=True)  # the parameter that each term shifts
    dependence: Dependence = eqx.field(static=True)

    @property
    def shape(self) -> Shape:
        width, blocks = self.cells.fish.shape
        return Shape(width, blocks, self.size)

    def loadings(self, params: Params) -> Float[Array, "predictors terms blocks"]:
        first = len(params) - self.dependence.size
        sds, angles = params[first - len(self.owners) : first], params[first:]
        rows = {owner: [jnp.zeros(self.index.shape[1])] * len(self.owners) for owner in self.owners}
        for (term, variable), entry in self.dependence.factor(jnp.sin(angles), jnp.cos(angles)).items():
            rows[self.owners[term]][variable] += sds[term] * entry * self.weights[term]
        return jnp.stack([jnp.stack(row) for row in rows.values()])

    def mixing(self, params: Params) -> Float[Array, "latent latent"] | None:
        if not self.dependence.series:
            return None
        # Each variable is sin(angle) times the last, plus cos(angle) times an innovation.
        angles = jnp.append(0.0, params[-len(self.dependence.series) :])[self.follows]
        recursion = jnp.eye(self.size) - jnp.diag(jnp.sin(angles[1:]), -1)
        return solve_triangular(recursion, jnp.diag(jnp.cos(angles)), lower=True)

    def block_log_density(self, params: Params, shifts: Shifts) -> Float[Array, " blocks"]:
        values, first, varying = [], 0, list(dict.fromkeys(self.owners))
        for i, (design, link) in enumerate(zip(self.designs, self.links, strict=True)):
            predictor = params[first] if design is None else params[first : first + len(design)] @ design
            first += 1 if design is None else len(design)
            if i in varying:
                predictor = predictor + shifts[varying.index(i)]
            values.append(jnp.reshape(link.jax_inverse(predictor), (1, -1)))
        split = len(self.curve.parameters)
        location = self.curve.location(self.family.scale, *self.inputs, *values[:split])
        return self.family.log_density(self.cells, location, *values[split:]).sum(axis=0)


def build_likelihood(
    spec: Specification,
    cells: Cells,
    designs: tuple[Design, ...],
    terms: tuple[RandomTerm, ...],
    dependence: Dependence,
    shape: Shape | None = None,
) -> Likelihood:
    """The arrays stay in NumPy float64, and take the caller's precision when they enter a JAX function."""
    counts = [len(term.levels) for term in terms]
    owners = tuple(spec.parameters.index(term.parameter) for term in terms)
    matrices = [d.matrix if f.fixed.terms else None for d, f in zip(designs, spec.formulas, strict=True)]
    if shape is None:
        columns = tuple(0 if matrix is None else matrix.shape[1] for matrix in matrices)
        structure = (spec.curve, spec.family, spec.links, owners, dependence, columns)
        block_cost = 0.3 * len(terms) ** 2 + len(set(owners)) + 0.1 * sum(columns)
        shape = choose_shape(structure, cells.group, sum(counts), block_cost)
    layout = lay_out(cells.group, shape)
    firsts = np.cumsum([0, *counts])
    index = [first + term.codes[layout.group] for first, term in zip(firsts, terms, strict=False)]
    follows = np.zeros(shape.effects, dtype=np.int32)
    for number, term in enumerate(dependence.series, 1):
        follows[firsts[term] : firsts[term + 1]] = number * (terms[term].steps > 0)
    fish, mean, squares = (values[layout.cell] for values in cells.statistics)
    return Likelihood(
        index=np.array(index, dtype=np.int32).reshape(len(terms), shape.blocks),
        size=shape.effects,
        inputs=tuple(values[layout.cell] for values in cells.inputs),
        cells=Statistics(fish * layout.real, mean, squares * layout.real),
        designs=tuple(None if matrix is None else matrix[layout.group].T for matrix in matrices),
        weights=np.array([term.weights[layout.group] for term in terms]).reshape(len(terms), shape.blocks),
        follows=follows,
        curve=spec.curve,
        family=spec.family,
        links=spec.links,
        owners=owners,
        dependence=dependence,
    )
