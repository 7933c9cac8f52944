"""A model bound to data, as a pure function for use inside other JAX programs."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int

from jaxgrowth.errors import ModelError
from jaxgrowth.formula.expressions import Expression, Moments
from jaxgrowth.laplace import marginal
from jaxgrowth.links import Link
from jaxgrowth.model.likelihood import Likelihood
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.readout import Readout, Sizes, read_out
from jaxgrowth.model.starts import starts


class Problem(eqx.Module):
    """The marginal log-likelihood of one table, as a function of a flat vector.

    The vector has an entry for each of `names`, unconstrained: coefficients on their link scale, the logs of
    random-effect SDs, and the inverse tanh of correlations (partial ones, among three or more effects). Fixed
    parameters are left out. Everything follows the caller's precision.

    The functions of age broadcast `ages` against the rows of `bind`'s `at`, and ignore any size limits. For
    `cohort_growth` they also take `dates`.
    """

    _likelihood: Likelihood
    _readout: Readout
    _values: Float[np.ndarray, " all"]
    _free: Int[np.ndarray, " free"]
    _moments: Moments
    _input: Expression = eqx.field(static=True)  # the curve's first
    _names: tuple[str, ...] = eqx.field(static=True)
    _links: tuple[Link, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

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
        start = next((start for start in starts(prepared) if start.feasible), None) or next(starts(prepared))
    values = start.values.copy()
    with np.errstate(divide="ignore"):
        values[prepared.sds] = np.log(values[prepared.sds])
        values[prepared.correlations] = np.arctanh(np.sin(values[prepared.correlations]))
    free = np.flatnonzero(prepared.free).astype(np.int32)
    names = prepared.names
    return Problem(
        prepared.likelihood,
        read_out(prepared, at),
        values,
        free,
        dict(prepared.frame.moments),
        prepared.spec.inputs[0],
        names,
        prepared.links,
        tuple(names[i] for i in free),
    )


def _complete(problem: Problem, vector: ArrayLike) -> Float[Array, " all"]:
    vector = jnp.asarray(vector, dtype=float)
    if vector.shape != problem._free.shape:
        raise ValueError(f"Expected one value for each of {problem.names}, but got shape {vector.shape}.")
    return jnp.asarray(problem._values, dtype=float).at[problem._free].set(vector)


def _split(problem: Problem, vector: ArrayLike) -> tuple[Array, Array, Array]:
    """The coefficients, SDs and angles that the likelihood takes."""
    values, dependence = _complete(problem, vector), problem._likelihood.dependence
    first = len(values) - dependence.size
    coefficients, log_sds, correlations = jnp.split(values, [first - dependence.terms, first])
    return coefficients, jnp.exp(log_sds), 2 * jnp.arctan(jnp.tanh(correlations / 2))


@jax.jit
def _log_likelihood(problem: Problem, vector: ArrayLike) -> Float[Array, ""]:
    return marginal(problem._likelihood, jnp.concatenate(_split(problem, vector))).log_likelihood


def _constrain(problem: Problem, vector: ArrayLike) -> dict[str, Float[Array, ""]]:
    (coefficients, sds, angles), dependence = _split(problem, vector), problem._likelihood.dependence
    factor = dependence.factor(jnp.sin(angles), jnp.cos(angles))
    values: list[Any] = [
        *(link.jax_inverse(value) for link, value in zip(problem._links, coefficients, strict=False)),
        *sds,
        *(
            sum(entry * factor[late, k] for (row, k), entry in factor.items() if row == early)
            for early, late in dependence.pairs
        ),
        *jnp.sin(angles[len(dependence.pairs) :]),
    ]
    return dict(zip(problem._names, values, strict=True))


def _sizes(problem: Problem, vector: ArrayLike, first: ArrayLike, *others: ArrayLike) -> Sizes:
    """`first` is the column of a formula's input such as age + 0.5, or the input itself if it has several."""
    if len(columns := problem._input.columns) == 1:
        column: Any = {columns[0]: jnp.asarray(first, dtype=float)}
        first = problem._input.evaluate(column, np.ones(1), problem._moments, xp=jnp)
    return problem._readout(problem._likelihood, jnp.concatenate(_split(problem, vector)), first, *others)


def _curve(problem: Problem, vector: ArrayLike, *inputs: ArrayLike) -> Array:
    return _sizes(problem, vector, *inputs).curve


def _lengths(problem: Problem, vector: ArrayLike, ages: ArrayLike, dates: ArrayLike | None) -> Sizes:
    curve = problem._likelihood.curve
    if curve.inputs[0] not in ("age", "any") or problem._likelihood.family.binary:
        raise ModelError(f"This needs a model of growth, not of {curve.name}. See `curve` for any model.")
    return _sizes(problem, vector, ages, *(() if dates is None else (dates,)))


def _length_at_age(
    problem: Problem, vector: ArrayLike, ages: ArrayLike, *, dates: ArrayLike | None = None
) -> Array:
    return _lengths(problem, vector, ages, dates).mean


def _transition_matrix(
    problem: Problem, vector: ArrayLike, ages: ArrayLike, edges: ArrayLike, *, dates: ArrayLike | None = None
) -> Array:
    return _lengths(problem, vector, ages, dates).shares(edges)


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
    if maturity._likelihood.curve.inputs == ("age",):
        return _curve(maturity, its_vector, ages)
    return _averaged(_lengths(problem, vector, ages, dates), maturity, its_vector)


def _check_role(other: Problem, role: str, binary: bool) -> None:
    if not isinstance(other, Problem):
        raise ModelError(f"A bound model of {role} is needed here, not {type(other).__name__}.")
    curve = other._likelihood.curve
    if other._likelihood.family.binary != binary or not (binary or curve.inputs[0] in ("size", "any")):
        raise ModelError(f"A bound model of {role} is needed here, not one of {curve.name}.")


def _averaged(lengths: Sizes, other: Problem, vector: ArrayLike) -> Array:
    """The mean of `other`'s response over the lengths."""
    sizes, weights = lengths.nodes()
    means = jax.vmap(lambda size, weight: weight * _sizes(other, vector, size).mean)(sizes, weights)
    return means.sum(axis=0)
