"""A formula model's joint density of cells and random effects."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxgrowth.curves.curve import Curve
from jaxgrowth.families import Family, Statistics, log_share_between
from jaxgrowth.laplace.joint import Expansion, Latent, Params, Scalar, expand_densely
from jaxgrowth.laplace.predictors import PredictorJoint, Shifts, log_prior
from jaxgrowth.links import Link
from jaxgrowth.model.cells import Cells
from jaxgrowth.model.dependence import Dependence
from jaxgrowth.model.design import Design
from jaxgrowth.model.padding import Shape, choose_shape, lay_out
from jaxgrowth.model.specification import Specification
from jaxgrowth.model.terms import RandomTerm
from jaxgrowth.model.timeline import Timeline
from jaxgrowth.model.truncation import Limits

_FAR = 100.0  # standard deviations that stand for no limit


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
    firsts: Int[Array | np.ndarray, " terms+1"]  # where each term's variables begin
    limits: Float[Array | np.ndarray, " limits"]
    applying: tuple[
        Int[Array | np.ndarray, " blocks"] | None, ...
    ]  # each block's limit below and above, or -1
    timeline: Timeline | None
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
        rows = {owner: [jnp.zeros(self.index.shape[1])] * len(self.owners) for owner in self.owners}
        for (term, variable), entry in self._factor(params).items():
            rows[self.owners[term]][variable] += entry * self.weights[term]
        return jnp.stack([jnp.stack(row) for row in rows.values()])

    def effects(self, params: Params, latent: Latent) -> Latent:
        """The random effects that the standard normal variables make, term after term."""
        mixing, place = self.mixing(params), jnp.arange(self.size)
        variables, total = latent if mixing is None else mixing @ latent, jnp.zeros(self.size)
        for (term, variable), entry in self._factor(params).items():
            own = (place >= self.firsts[term]) & (place < self.firsts[term + 1])
            moved = (
                variables
                if term == variable
                else jnp.roll(variables, self.firsts[term] - self.firsts[variable])
            )
            total += jnp.where(own, entry * moved, 0)
        return total

    def sds_by_level(self, params: Params) -> Latent:
        first = len(params) - self.dependence.size
        term = (jnp.arange(self.size)[:, None] >= self.firsts[None, 1:]).sum(axis=1)
        return jnp.append(params[first - len(self.owners) : first], 0)[term]

    def _factor(self, params: Params) -> dict[tuple[int, int], Array]:
        """The entries of the Cholesky factor of the terms' covariance."""
        first = len(params) - self.dependence.size
        sds, angles = params[first - len(self.owners) : first], params[first:]
        entries = self.dependence.factor(jnp.sin(angles), jnp.cos(angles))
        return {place: sds[place[0]] * entry for place, entry in entries.items()}

    def mixing(self, params: Params) -> Float[Array, "latent latent"] | None:
        if not self.dependence.series:
            return None
        # Each variable is sin(angle) times the last, plus cos(angle) times an innovation.
        angles = jnp.append(0.0, params[-len(self.dependence.series) :])[self.follows]
        recursion = jnp.eye(self.size) - jnp.diag(jnp.sin(angles[1:]), -1)
        return solve_triangular(recursion, jnp.diag(jnp.cos(angles)), lower=True)

    def block_log_density(
        self, params: Params, shifts: Shifts, effects: Latent | None = None
    ) -> Float[Array, " blocks"]:
        """`effects` are needed only if some act through the steps of an environment."""
        values, first, varying = [], 0, list(dict.fromkeys(self.owners))
        for i, (design, link) in enumerate(zip(self.designs, self.links, strict=True)):
            predictor = params[first] if design is None else params[first : first + len(design)] @ design
            first += 1 if design is None else len(design)
            if i in varying:
                predictor = predictor + shifts[varying.index(i)]
            values.append(jnp.reshape(link.jax_inverse(predictor), (1, -1)))
        split = len(self.curve.parameters)
        if self.timeline is not None:
            (age, time), progress = self.inputs, self.timeline.progress(params, effects, jnp)
            # The barrier keeps one copy of this in the compiled program.
            rate = jax.lax.optimization_barrier(self.timeline.mean_rate(progress, age, time, jnp))
            begin = split - len(self.curve.timed)
            values[begin : begin + 2] = rate, jnp.ones((1, 1))
        location = self.curve.location(self.family.scale, *self.inputs, *values[:split])
        density = self.family.log_density(self.cells, location, *values[split:])
        if len(self.limits):
            density -= self.cells.fish * self._log_share_seen(location, values[split])
        return density.sum(axis=0)

    def _log_share_seen(self, location: Array, spread: Array) -> Array:
        limits = jnp.log(self.limits) if self.family.scale == "log" else jnp.asarray(self.limits)
        sd = self.family.sd(location, spread)
        lower, upper = (
            None if limit is None else jnp.where(limit[None] < 0, far, (limits[limit][None] - location) / sd)
            for limit, far in zip(self.applying, (-_FAR, _FAR), strict=True)
        )
        return log_share_between(lower, upper)


class HistoryLikelihood(Likelihood):
    """Effects on the steps reach a fish through its whole life, so the Hessian is by differentiation."""

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        density = self.block_log_density(params, self.shifts(params, latent), self.effects(params, latent))
        return density.sum() + log_prior(latent)

    def expand(self, params: Params, latent: Latent) -> Expansion:
        return expand_densely(self, params, latent)


class Parts(NamedTuple):
    """What a likelihood takes from a survey, besides the cells."""

    designs: tuple[Design, ...]
    terms: tuple[RandomTerm, ...]
    dependence: Dependence
    limits: Limits
    timeline: Timeline | None
    origin: float  # the year in which the timeline begins


def build_likelihood(
    spec: Specification, cells: Cells, parts: Parts, shape: Shape | None = None
) -> Likelihood:
    """The arrays stay in NumPy float64, and take the caller's precision when they enter a JAX function."""
    designs, terms, dependence, limits, timeline, origin = parts
    counts, timed = [len(term.levels) for term in terms], spec.curve.timed
    owners = tuple(spec.parameters.index(term.parameter) for term in terms)
    # What varies over the steps is the timeline's, and is zero for the groups.
    blank = np.zeros(limits.applying.shape[1], dtype=int)
    matrices = [
        None if not f.fixed.terms else np.outer(blank, d.matrix[0]) if f.parameter in timed else d.matrix
        for d, f in zip(designs, spec.formulas, strict=True)
    ]
    terms = tuple(t._replace(codes=blank, weights=blank * 0.0) if t.parameter in timed else t for t in terms)
    if shape is None:
        columns = tuple(0 if matrix is None else matrix.shape[1] for matrix in matrices)
        structure = (spec.curve, spec.family, spec.links, owners, dependence, columns, len(limits.names))
        block_cost = 0.3 * len(terms) ** 2 + len(set(owners)) + 0.1 * sum(columns)
        shape = choose_shape(structure, cells.group, sum(counts), block_cost)
    layout = lay_out(cells.group, shape)
    firsts = np.cumsum([0, *counts], dtype=np.int32)
    index = [first + term.codes[layout.group] for first, term in zip(firsts, terms, strict=False)]
    follows = np.zeros(shape.effects, dtype=np.int32)
    for number, term in enumerate(dependence.series, 1):
        follows[firsts[term] : firsts[term + 1]] = number * (terms[term].steps > 0)
    fish, mean, squares = (values[layout.cell] for values in cells.statistics)
    inputs = (cells.inputs[0], cells.inputs[1] - origin) if timed else cells.inputs
    return (HistoryLikelihood if timeline and timeline.owners else Likelihood)(
        index=np.array(index, dtype=np.int32).reshape(len(terms), shape.blocks),
        size=shape.effects,
        inputs=tuple(values[layout.cell] for values in inputs),
        cells=Statistics(fish * layout.real, mean, squares * layout.real),
        designs=tuple(None if matrix is None else matrix[layout.group].T for matrix in matrices),
        weights=np.array([term.weights[layout.group] for term in terms]).reshape(len(terms), shape.blocks),
        follows=follows,
        firsts=firsts,
        limits=limits.values,
        applying=tuple(
            side[layout.group].astype(np.int32) if side.max() >= 0 else None for side in limits.applying
        ),
        timeline=timeline,
        curve=spec.curve,
        family=spec.family,
        links=spec.links,
        owners=owners,
        dependence=dependence,
    )
