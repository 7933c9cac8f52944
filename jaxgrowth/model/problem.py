"""A model bound to data, as a pure function for use inside other JAX programs."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int

from jaxgrowth.arrays import pytree, static
from jaxgrowth.data.frame import Covariates
from jaxgrowth.environment.timeline import Lives
from jaxgrowth.errors import DataError, ModelError, expect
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

Dates = ArrayLike | None


def _fresh(array: Any) -> Any:
    """JAX remembers how it converted a NumPy array, even after a change of precision. A view is new to it."""
    return array.view() if isinstance(array, np.ndarray) else array


class _PytreeMethod(property):
    """A method whose bound form is a `jax.tree_util.Partial`, so that `jit` traces the problem's arrays.

    An ordinary bound method would have to be hashed, data and all.
    """

    def __init__(self, method: Any) -> None:
        super().__init__(lambda problem: jax.tree_util.Partial(method, jax.tree.map(_fresh, problem)))
        self.function, self.__doc__ = method, method.__doc__
        method.__qualname__ += ".function"  # which is where pickle will look for it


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
    _rows: tuple[int, ...] = static()  # the shape of the rows of `at`
    _names: tuple[str, ...] = static()
    _links: tuple[Link, ...] = static()
    names: tuple[str, ...] = static()

    @property
    def start(self) -> Float[Array, " free"]:
        """Starting values, from the model's `start` where it gives them and automatic otherwise."""
        return jnp.asarray(self._values, dtype=float)[self._free]

    @_PytreeMethod
    @jax.jit
    def log_likelihood(self, vector: ArrayLike) -> Float[Array, ""]:
        """`log_likelihood(vector)`: random effects integrated out by Laplace; -inf where it is undefined."""
        return marginal(self._likelihood, self._params(vector)).log_likelihood

    @_PytreeMethod
    def constrain(self, vector: ArrayLike) -> dict[str, Float[Array, ""]]:
        """`constrain(vector)`: every parameter by name, on the scale that `fit.params` reports."""
        coefficients, sds, angles, _ = self._split(self._params(vector))
        natural = (link.inverse(value) for link, value in zip(self._links, coefficients, strict=False))
        return dict(zip(self._names, [*natural, *sds, *self._likelihood.terms.report(angles)], strict=True))

    @_PytreeMethod
    def curve(self, vector: ArrayLike, *inputs: ArrayLike) -> Array:
        """`curve(vector, *inputs)`: the model's own curve, which under `lognormal` is the median."""
        return self._population(vector, *inputs).curve

    @_PytreeMethod
    def length_at_age(self, vector: ArrayLike, ages: ArrayLike, *, dates: Dates = None) -> Array:
        """`length_at_age(vector, ages)`: the mean length."""
        return self._lengths(vector, ages, dates).mean()

    @_PytreeMethod
    def transition_matrix(
        self, vector: ArrayLike, ages: ArrayLike, edges: ArrayLike, *, dates: Dates = None
    ) -> Array:
        """`transition_matrix(vector, ages, edges)`: [ages, bins], the share of each age in each length bin.

        The first and the last bin take in the tails, so each row sums to one.
        """
        limits: Any = edges if (traced := isinstance(edges, jax.core.Tracer)) else np.asarray(edges)
        if limits.ndim != 1 or limits.size < 3 or (not traced and np.any(limits[1:] <= limits[:-1])):
            raise ModelError("edges takes the limits of two or more bins, in rising order.")
        checked = jnp.where(jnp.all(jnp.diff(limits) > 0), jnp.asarray(limits, dtype=float), jnp.nan)
        return self._lengths(vector, ages, dates).bin_shares(checked)

    @_PytreeMethod
    def weight_at_age(
        self,
        vector: ArrayLike,
        ages: ArrayLike,
        condition: "Problem",
        its_vector: ArrayLike,
        *,
        dates: Dates = None,
    ) -> Array:
        """`weight_at_age(vector, ages, condition, its_vector)`: the mean over the spread of lengths."""
        _check_role(condition, "weight at length", binary=False)
        return condition._averaged(its_vector, self._lengths(vector, ages, dates))

    @_PytreeMethod
    def maturity_at_age(
        self,
        vector: ArrayLike,
        ages: ArrayLike,
        maturity: "Problem",
        its_vector: ArrayLike,
        *,
        dates: Dates = None,
    ) -> Array:
        """`maturity_at_age(vector, ages, maturity, its_vector)`: the share mature, likewise."""
        _check_role(maturity, "maturity", binary=True)
        if maturity._response.curve.inputs == ("age",):
            return maturity._population(its_vector, ages).curve
        return maturity._averaged(its_vector, self._lengths(vector, ages, dates))

    @property
    def _response(self) -> Response:
        return self._likelihood.density.response

    def _split(self, params: Array) -> list[Array]:
        """The coefficients, the SDs, the correlations, and the observation process's parameters."""
        first = self._likelihood.first_sd
        return jnp.split(params, [first, first + len(self._likelihood.steps), len(self._names)])

    def _params(self, vector: ArrayLike) -> Array:
        """The vector as the likelihood takes it: with the fixed parameters, and with SDs and angles."""
        vector = jnp.asarray(vector, dtype=float)
        if vector.shape != self._free.shape:
            raise ValueError(f"Expected one value for each of {self.names}, but got shape {vector.shape}.")
        whole = jnp.asarray(self._values, dtype=float).at[self._free].set(vector)
        coefficients, log_sds, correlations, observed = self._split(whole)
        angles = 2 * jnp.arctan(jnp.tanh(correlations / 2))
        return jnp.concatenate([coefficients, jnp.exp(log_sds), angles, observed])

    def _population(self, vector: ArrayLike, *given: ArrayLike) -> Family:
        """The population's distribution, with the random effects at their conditional modes given `vector`.

        The first input is given as its column, even if the formula has arithmetic on it such as age + 0.5.
        If it has several columns, the input itself is given.
        """
        likelihood, matrices, curve = self._likelihood, self._at, self._response.curve
        if matrices is None:
            raise ModelError(
                "The model has covariates, so say where to evaluate it: model.bind(data, at=rows)."
            )
        if len(given) != len(curve.inputs):
            dated = ": the exact age and the date, in years" if curve.timed else ""
            raise ModelError(f"{curve.name} takes {len(curve.inputs)} input(s){dated}.")
        inputs: list[Any] = [jnp.asarray(x, dtype=float) for x in given]
        if len(columns := self._input.columns) == 1:
            inputs[0] = self._input.evaluate({columns[0]: inputs[0]}, np.ones(1), self._moments, xp=jnp)
        try:
            shape = np.broadcast_shapes(self._rows, *(x.shape for x in inputs))
        except ValueError:
            raise ModelError(
                f"Inputs of shape {inputs[0].shape} do not broadcast against the rows of at=. For a column "
                "for each row, pass ages[:, None]."
            ) from None
        params, effects = self._params(vector), likelihood.initial()
        if matrices.linear.random or likelihood.through_steps:
            effects = likelihood.factor(params).times(marginal(likelihood, params).mode)
        matrices = dataclasses.replace(matrices, lives=Lives(*inputs) if curve.timed else None)
        values = matrices.parameters(params, effects)
        values = {name: jnp.broadcast_to(x, shape or (1,)).reshape(shape) for name, x in values.items()}
        return self._response.population(inputs, values)

    def _lengths(self, vector: ArrayLike, ages: ArrayLike, dates: Dates) -> Family:
        curve = self._response.curve
        if curve.inputs[0] not in ("age", "any") or self._response.family.binary:
            raise ModelError(f"This needs a model of growth, not of {curve.name}. See `curve` for any model.")
        return self._population(vector, ages, *(() if dates is None else (dates,)))

    def _averaged(self, vector: ArrayLike, lengths: Family) -> Array:
        """The mean of this model's response over a distribution of lengths."""
        sizes, weights = lengths.nodes(129)
        means = jax.vmap(lambda size, weight: weight * self._population(vector, size).mean())(sizes, weights)
        return means.sum(axis=0)


def bind(prepared: Prepared, at: pd.DataFrame | None) -> Problem:
    # The starts are numbers, even if the caller's own function is being traced just now.
    with jax.ensure_compile_time_eval():
        values = prepared.with_observed(feasible_start(prepared).values)
    with np.errstate(divide="ignore"):
        values[prepared.sds] = np.log(values[prepared.sds])
        values[prepared.correlations] = np.arctanh(np.sin(values[prepared.correlations]))
    free = np.flatnonzero(prepared.free).astype(np.int32)
    return Problem(
        prepared.traced,
        _matrices_at(prepared, at),
        values,
        free,
        dict(prepared.frame.moments),
        prepared.spec.inputs[0],
        () if at is None else (len(at),),
        prepared.names,
        prepared.links,
        tuple(prepared.names[i] for i in free),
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


def _check_role(other: Problem, role: str, binary: bool) -> None:
    response = expect(other, Problem, f"A bound model of {role} is needed here")._response
    if response.family.binary != binary or not (binary or response.curve.inputs[0] in ("size", "any")):
        raise ModelError(f"A bound model of {role} is needed here, not one of {response.curve.name}.")
