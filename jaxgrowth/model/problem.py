"""A model bound to data, as a pure function for use inside other JAX programs."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxgrowth.laplace import marginal
from jaxgrowth.links import Link
from jaxgrowth.model.likelihood import Likelihood
from jaxgrowth.model.starts import starts
from jaxgrowth.model.survey import Survey


class Problem(eqx.Module):
    """The marginal log-likelihood of one table, as a function of a flat vector.

    The vector has an entry for each of `names`, unconstrained: coefficients on their link scale, the logs of
    random-effect SDs, and the inverse tanh of correlations (partial ones, among three or more effects). Fixed
    parameters are left out. Everything follows the caller's precision.
    """

    _likelihood: Likelihood
    _values: Float[np.ndarray, " all"]
    _free: Int[np.ndarray, " free"]
    _names: tuple[str, ...] = eqx.field(static=True)
    _links: tuple[Link, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    @property
    def start(self) -> Float[Array, " free"]:
        """Starting values, from the model's `start` where it gives them and automatic otherwise."""
        return jnp.asarray(self._values, dtype=float)[self._free]

    # These two are properties because `jax.jit` must hash its function, and a method would hash the data.
    @property
    def log_likelihood(self) -> Callable[[ArrayLike], Float[Array, ""]]:
        """`log_likelihood(vector)`: random effects integrated out by Laplace; -inf where it is undefined."""
        return jax.tree_util.Partial(_log_likelihood, self)

    @property
    def constrain(self) -> Callable[[ArrayLike], dict[str, Float[Array, ""]]]:
        """`constrain(vector)`: every parameter by name, on the scale that `fit.params` reports."""
        return jax.tree_util.Partial(_constrain, self)


def bind(survey: Survey) -> Problem:
    # The starts are numbers, even if the caller's own function is being traced just now.
    with jax.ensure_compile_time_eval():
        start = next((start for start in starts(survey) if start.feasible), None) or next(starts(survey))
    values = start.values.copy()
    with np.errstate(divide="ignore"):
        values[survey.sds] = np.log(values[survey.sds])
        values[survey.correlations] = np.arctanh(np.sin(values[survey.correlations]))
    free = np.flatnonzero(survey.free).astype(np.int32)
    names = survey.names
    return Problem(survey.likelihood, values, free, names, survey.links, tuple(names[i] for i in free))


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
