"""A model bound to data, as a pure function for use inside other JAX programs."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int

from jaxgrowth.arrays import pytree, static
from jaxgrowth.data.frame import Covariates
from jaxgrowth.environment.timeline import Lives
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.families.family import Family
from jaxgrowth.formula.expressions import Expression, Moments
from jaxgrowth.laplace import marginal
from jaxgrowth.links import Link
from jaxgrowth.model.likelihood import TracedLikelihood
from jaxgrowth.model.matrices import Matrices
from jaxgrowth.model.new_rows import Applied, new_matrices, read_new_rows
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.response import Response
from jaxgrowth.model.starts import feasible_start


@pytree
class Problem:
    """The marginal log-likelihood of one table, as a function of a flat vector.

    The vector has an entry for each of `names`, unconstrained: coefficients on their link scale, the logs of
    random-effect SDs, and the inverse tanh of correlations (partial ones, among three or more effects). Fixed
    parameters are left out. Everything follows the caller's precision.

    The functions of age broadcast `ages` against the rows of `bind`'s `at`, and ignore any size limits. For
    `cohort_growth` they also take `dates`.
    """

    _likelihood: TracedLikelihood
    _at: Matrices | None  # None if the model has covariates, and no rows were chosen
    _values: Float[np.ndarray, " all"]  # by name, and then the observation process's
    _free: Int[np.ndarray, " free"]
    _moments: Moments
    _input: Expression = static()  # the curve's first
    _has_rows: bool = static()
    _names: tuple[str, ...] = static()
    _links: tuple[Link, ...] = static()
    names: tuple[str, ...] = static()

    @property
    def start(self) -> Float[Array, " free"]:
        """Starting values, from the model's `start` where it gives them and automatic otherwise."""
        return jnp.asarray(self._values, dtype=float)[self._free]

    # These are properties because `jax.jit` must hash its function, and a method would hash the data.
    @property
    def log_likelihood(self) -> Callable[[ArrayLike], Float[Array, ""]]:
        """`log_likelihood(vector)`: random effects integrated out by Laplace; -inf where it is undefined."""
        return jax.tree_util.Partial(_log_likelihood, self)

    @property
    def constrain(self) -> Callable[[ArrayLike], dict[str, Float[Array, ""]]]:
        """`constrain(vector)`: every parameter by name, on the scale that `fit.params` reports."""
        return jax.tree_util.Partial(_constrain, self)

    @property
    def curve(self) -> Callable[..., Array]:
        """`curve(vector, *inputs)`: the model's own curve, which under `lognormal` is the median."""
        return jax.tree_util.Partial(_curve, self)

    @property
    def length_at_age(self) -> Callable[..., Array]:
        """`length_at_age(vector, ages)`: the mean length."""
        return jax.tree_util.Partial(_length_at_age, self)

    @property
    def transition_matrix(self) -> Callable[..., Array]:
        """`transition_matrix(vector, ages, edges)`: [ages, bins], the share of each age in each length bin.

        The first and the last bin take in the tails, so each row sums to one.
        """
        return jax.tree_util.Partial(_transition_matrix, self)

    @property
    def weight_at_age(self) -> Callable[..., Array]:
        """`weight_at_age(vector, ages, condition, its_vector)`: the mean over the spread of lengths."""
        return jax.tree_util.Partial(_weight_at_age, self)

    @property
    def maturity_at_age(self) -> Callable[..., Array]:
        """`maturity_at_age(vector, ages, maturity, its_vector)`: the share mature, likewise."""
        return jax.tree_util.Partial(_maturity_at_age, self)


def bind(prepared: Prepared, at: pd.DataFrame | None) -> Problem:
    # The starts are numbers, even if the caller's own function is being traced just now.
    with jax.ensure_compile_time_eval():
        values = prepared.with_observed(feasible_start(prepared).values)
    with np.errstate(divide="ignore"):
        values[prepared.sds] = np.log(values[prepared.sds])
        values[prepared.correlations] = np.arctanh(np.sin(values[prepared.correlations]))
    free = np.flatnonzero(prepared.free).astype(np.int32)
    names = prepared.names
    return Problem(
        prepared.traced,
        _matrices_at(prepared, at),
        values,
        free,
        dict(prepared.frame.moments),
        prepared.spec.inputs[0],
        at is not None,
        names,
        prepared.links,
        tuple(names[i] for i in free),
    )


def _matrices_at(prepared: Prepared, at: pd.DataFrame | None) -> Matrices | None:
    """The effects of a grouping apply if `at` has its columns. Those on an environment's steps always do."""
    spec = prepared.spec
    if at is None:
        if any(formula.fixed.terms for formula in spec.fish_formulas):
            return None
        steps = Applied((), tuple(component.grouping for component in prepared.components))
        return new_matrices(prepared, Covariates(1, {}, {}), spec.parameters, steps)[0]
    rows = read_new_rows(prepared, at, spec.parameters, None, inputs=False)
    if len(rows.kept) < len(at) or not len(at):
        raise DataError("at= needs one or more rows, each with every covariate of the model.")
    return new_matrices(prepared, rows.covariates, spec.parameters, rows.groupings)[0]


def _complete(problem: Problem, vector: ArrayLike) -> Float[Array, " all"]:
    vector = jnp.asarray(vector, dtype=float)
    if vector.shape != problem._free.shape:
        raise ValueError(f"Expected one value for each of {problem.names}, but got shape {vector.shape}.")
    return jnp.asarray(problem._values, dtype=float).at[problem._free].set(vector)


def _params(problem: Problem, vector: ArrayLike) -> Array:
    """The vector as the likelihood takes it, with SDs and angles."""
    variances = problem._likelihood.variance_params
    ends = [variances.start, variances.start + len(problem._likelihood.steps), variances.stop]
    coefficients, log_sds, correlations, observed = jnp.split(_complete(problem, vector), ends)
    return jnp.concatenate(
        [coefficients, jnp.exp(log_sds), 2 * jnp.arctan(jnp.tanh(correlations / 2)), observed]
    )


@jax.jit
def _log_likelihood(problem: Problem, vector: ArrayLike) -> Float[Array, ""]:
    return marginal(problem._likelihood, _params(problem, vector)).log_likelihood


def _constrain(problem: Problem, vector: ArrayLike) -> dict[str, Float[Array, ""]]:
    params, likelihood = _params(problem, vector), problem._likelihood
    first_angle = likelihood.first_sd + len(likelihood.steps)
    values = [
        *(
            link.inverse(value)
            for link, value in zip(problem._links, params[: likelihood.first_sd], strict=False)
        ),
        *params[likelihood.first_sd : first_angle],
        *likelihood.terms.report(params[first_angle : len(problem._names)]),
    ]
    return dict(zip(problem._names, values, strict=True))


def _response(problem: Problem) -> Response:
    return problem._likelihood.density.response


def _sizes(problem: Problem, vector: ArrayLike, first: ArrayLike, *others: ArrayLike) -> Family:
    """The population's distribution. Random effects are at their conditional modes, which move with `vector`.

    `first` is the column of a formula's input such as age + 0.5, or the input itself if it has several.
    """
    likelihood, matrices, curve = problem._likelihood, problem._at, _response(problem).curve
    if matrices is None:
        raise ModelError("The model has covariates, so say where to evaluate it: model.bind(data, at=rows).")
    if 1 + len(others) != len(curve.inputs):
        dated = ": the exact age and the date, in years" if curve.timed else ""
        raise ModelError(f"{curve.name} takes {len(curve.inputs)} input(s){dated}.")
    inputs: list[Any] = [jnp.asarray(x, dtype=float) for x in (first, *others)]
    if len(columns := problem._input.columns) == 1:
        inputs[0] = problem._input.evaluate({columns[0]: inputs[0]}, np.ones(1), problem._moments, xp=jnp)
    rows = (len(matrices.linear.fixed[0].matrix),) if problem._has_rows else ()  # type: ignore[arg-type]
    try:
        shape = np.broadcast_shapes(rows, *(x.shape for x in inputs))
    except ValueError:
        raise ModelError(
            f"Inputs of shape {inputs[0].shape} do not broadcast against the rows of at=. For a column for "
            "each row, pass ages[:, None]."
        ) from None
    params, effects = _params(problem, vector), likelihood.initial()
    if matrices.linear.random or likelihood.through_steps:
        effects = likelihood.factor(params).times(marginal(likelihood, params).mode)
    values = dataclasses.replace(matrices, lives=Lives(*inputs) if curve.timed else None).parameters(
        params, effects
    )
    values = {name: jnp.broadcast_to(x, shape or (1,)).reshape(shape) for name, x in values.items()}
    return _response(problem).population(inputs, values)


def _curve(problem: Problem, vector: ArrayLike, *inputs: ArrayLike) -> Array:
    return _sizes(problem, vector, *inputs).curve


def _lengths(problem: Problem, vector: ArrayLike, ages: ArrayLike, dates: ArrayLike | None) -> Family:
    curve = _response(problem).curve
    if curve.inputs[0] not in ("age", "any") or _response(problem).family.binary:
        raise ModelError(f"This needs a model of growth, not of {curve.name}. See `curve` for any model.")
    return _sizes(problem, vector, ages, *(() if dates is None else (dates,)))


def _length_at_age(
    problem: Problem, vector: ArrayLike, ages: ArrayLike, *, dates: ArrayLike | None = None
) -> Array:
    return _lengths(problem, vector, ages, dates).mean()


def _transition_matrix(
    problem: Problem, vector: ArrayLike, ages: ArrayLike, edges: ArrayLike, *, dates: ArrayLike | None = None
) -> Array:
    edges = edges if isinstance(edges, jax.core.Tracer) else np.asarray(edges)
    if (
        edges.ndim != 1
        or edges.size < 3
        or (isinstance(edges, np.ndarray) and np.any(edges[1:] <= edges[:-1]))
    ):
        raise ModelError("edges takes the limits of two or more bins, in rising order.")
    checked = jnp.where(jnp.all(jnp.diff(edges) > 0), jnp.asarray(edges, dtype=float), jnp.nan)
    return _lengths(problem, vector, ages, dates).bin_shares(checked)


def _weight_at_age(
    problem: Problem,
    vector: ArrayLike,
    ages: ArrayLike,
    condition: Problem,
    its_vector: ArrayLike,
    *,
    dates: ArrayLike | None = None,
) -> Array:
    _check_role(condition, "weight at length", binary=False)
    return _averaged(_lengths(problem, vector, ages, dates), condition, its_vector)


def _maturity_at_age(
    problem: Problem,
    vector: ArrayLike,
    ages: ArrayLike,
    maturity: Problem,
    its_vector: ArrayLike,
    *,
    dates: ArrayLike | None = None,
) -> Array:
    _check_role(maturity, "maturity", binary=True)
    if _response(maturity).curve.inputs == ("age",):
        return _curve(maturity, its_vector, ages)
    return _averaged(_lengths(problem, vector, ages, dates), maturity, its_vector)


def _check_role(other: Problem, role: str, binary: bool) -> None:
    if not isinstance(other, Problem):
        raise ModelError(f"A bound model of {role} is needed here, not {type(other).__name__}.")
    curve = _response(other).curve
    if _response(other).family.binary != binary or not (binary or curve.inputs[0] in ("size", "any")):
        raise ModelError(f"A bound model of {role} is needed here, not one of {curve.name}.")


def _averaged(lengths: Family, other: Problem, vector: ArrayLike) -> Array:
    """The mean of `other`'s response over the lengths."""
    sizes, weights = lengths.nodes(129)
    means = jax.vmap(lambda size, weight: weight * _sizes(other, vector, size).mean())(sizes, weights)
    return means.sum(axis=0)
