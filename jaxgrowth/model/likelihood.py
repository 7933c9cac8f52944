"""A formula model's joint density of cells and random effects."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxgrowth.curves.curve import Curve
from jaxgrowth.data.cells import Cells
from jaxgrowth.environment.timeline import Timeline
from jaxgrowth.families.family import Family, Statistics, log_share_between
from jaxgrowth.laplace.joint import Expansion, Latent, Params, Scalar, expand_densely
from jaxgrowth.laplace.linear import invert_lower
from jaxgrowth.laplace.predictors import Partition, PredictorJoint, Shifts, log_prior
from jaxgrowth.links import Link
from jaxgrowth.model.blocks import Layout, Shape, choose_shape, lay_out
from jaxgrowth.model.sparsity import choose_split
from jaxgrowth.model.structure import Structure
from jaxgrowth.terms.covariance import Dependence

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
        variables = self.mixed(self.mixing(params), latent)
        place, total = jnp.arange(self.size), jnp.zeros(self.size)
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
        follows = jnp.asarray(self.follows)
        follows = follows if self.partition is None else self.partition.places.split(follows)[1]
        angles = jnp.append(0.0, params[-len(self.dependence.series) :])[follows]
        recursion = jnp.eye(len(angles)) - jnp.diag(jnp.sin(angles[1:]), -1)
        return invert_lower(recursion) * jnp.cos(angles)[None]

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


def build_likelihood(
    structure: Structure, cells: Cells, timeline: Timeline | None, origin: float, shape: Shape | None
) -> Likelihood:
    """`origin` is the year in which the timeline begins.

    The arrays stay in NumPy float64, and take the caller's precision when they enter a JAX function.
    """
    spec, terms, dependence = structure.spec, structure.components, structure.dependence
    counts = [len(term.levels) for term in terms]
    if timed := spec.curve.timed:
        # What varies over the steps is the timeline's, and is zero for the groups.
        blank = np.zeros(structure.limits.applying.shape[1], dtype=int)
        designs = tuple(
            design._replace(matrix=np.outer(blank, design.matrix[0])) if name in timed else design
            for name, design in zip(spec.parameters, structure.designs, strict=True)
        )
        terms = tuple(
            t._replace(codes=blank, weights=blank * 0.0) if t.parameter in timed else t for t in terms
        )
        structure = Structure(spec, designs, terms, dependence, structure.limits)
        cells = cells._replace(inputs=(cells.inputs[0], cells.inputs[1] - origin))
    split = choose_split(terms, spec.curve.timed)
    if shape is None:
        columns, owners = _columns(structure), tuple(term.parameter for term in terms)
        key = (
            spec.curve,
            spec.family,
            spec.links,
            owners,
            dependence,
            columns,
            len(structure.limits.names),
            split and split.terms,
        )
        shape = choose_shape(key, cells.group, sum(counts), block_cost(structure))
    firsts, follows = np.cumsum([0, *counts], dtype=np.int32), np.zeros(shape.effects, dtype=np.int32)
    for number, term in enumerate(dependence.series, 1):
        follows[firsts[term] : firsts[term + 1]] = number * (terms[term].steps > 0)
    layout = lay_out(cells.group, shape)
    partition = None if split is None else split.partition(firsts, shape.effects, layout.group)
    return arrange(structure, cells, layout, firsts, follows, timeline, partition)


def block_cost(structure: Structure) -> float:
    """The work per block, in units of the work per cell."""
    terms = structure.components
    return 0.3 * len(terms) ** 2 + len({term.parameter for term in terms}) + 0.1 * sum(_columns(structure))


def _columns(structure: Structure) -> tuple[int, ...]:
    """By parameter: the columns of its design, where an intercept alone needs none."""
    pairs = zip(structure.designs, structure.spec.formulas, strict=True)
    return tuple(len(design.names) if formula.fixed.terms else 0 for design, formula in pairs)


def arrange(
    structure: Structure,
    cells: Cells,
    layout: Layout,
    firsts: np.ndarray,
    follows: np.ndarray,
    timeline: Timeline | None = None,
    partition: Partition | None = None,
) -> Likelihood:
    """With a leading axis on `layout`, `firsts`, `follows` and the limits, a stack of likelihoods."""
    spec, terms, group = structure.spec, structure.components, layout.group
    by_term = (*group.shape[:-1], len(terms), group.shape[-1])
    index, weights = np.empty(by_term, dtype=np.int32), np.empty(by_term)
    for i, term in enumerate(terms):
        index[..., i, :], weights[..., i, :] = firsts[..., i, None] + term.codes[group], term.weights[group]
    fish, mean, squares = (values[layout.cell] for values in cells.statistics)
    return (HistoryLikelihood if timeline and timeline.owners else Likelihood)(
        index=index,
        partition=partition,
        size=follows.shape[-1],
        inputs=tuple(values[layout.cell] for values in cells.inputs),
        cells=Statistics(fish * layout.real, mean, squares * layout.real),
        designs=tuple(
            design.matrix[group].mT if formula.fixed.terms else None
            for design, formula in zip(structure.designs, spec.formulas, strict=True)
        ),
        weights=weights,
        follows=follows,
        firsts=firsts,
        limits=structure.limits.values,
        applying=tuple(
            side[group].astype(np.int32) if side.max() >= 0 else None for side in structure.limits.applying
        ),
        timeline=timeline,
        curve=spec.curve,
        family=spec.family,
        links=spec.links,
        owners=tuple(spec.parameters.index(term.parameter) for term in terms),
        dependence=structure.dependence,
    )
