"""A bound model's parameters for chosen rows, and the spread of sizes about its curve. All in JAX."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float, Int

from jaxgrowth.data.design import design_matrix
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.families.family import Family, Statistics
from jaxgrowth.laplace import marginal
from jaxgrowth.model.components import match_levels
from jaxgrowth.model.likelihood import Likelihood
from jaxgrowth.model.new_rows import read_new_rows
from jaxgrowth.model.prepared import Prepared

# Equal steps are as good as Gauss's for a normal weight, and better for a steep ogive.
_STANDARD = np.linspace(-8, 8, 129)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Sizes(NamedTuple):
    """The distribution of the response, without any size limits."""

    family: Family
    location: Array
    parameters: list[Array]  # the family's

    @property
    def curve(self) -> Array:
        return _natural(self.family, self.location)

    @property
    def mean(self) -> Array:
        return self.curve * (jnp.exp(self.parameters[0] ** 2 / 2) if self.family.scale == "log" else 1)

    @property
    def sd(self) -> Array:
        """A curve below zero has no proper SD under `normal_cv`. Its fish are then all below zero too."""
        return jnp.abs(self.family.sd(self.location, self.parameters[0])) + 1e-30

    def nodes(self) -> tuple[Array, Array]:
        """Sizes above zero along a new first axis, and weights that sum to one over it, if there are any."""
        z = _STANDARD.reshape(-1, *[1] * self.location.ndim)
        sizes = _natural(self.family, self.location + z * self.sd)
        weights = jnp.where(sizes > 0, self._density(z), 0)
        total = weights.sum(axis=0)
        return jnp.where(sizes > 0, sizes, 1), weights / jnp.where(total > 0, total, 1)

    def shares(self, edges: ArrayLike) -> Array:
        """Of each bin, along a new last axis. The first and the last bin take in the tails."""
        edges = edges if isinstance(edges, jax.core.Tracer) else np.asarray(edges)
        if (
            edges.ndim != 1
            or edges.size < 3
            or (isinstance(edges, np.ndarray) and np.any(edges[1:] <= edges[:-1]))
        ):
            raise ModelError("edges takes the limits of two or more bins, in rising order.")
        inner = jnp.asarray(edges, dtype=float)[1:-1].reshape(-1, *[1] * self.location.ndim)
        inner = jnp.where(jnp.all(jnp.diff(edges) > 0), inner, jnp.nan)
        inner = jnp.log(inner) if self.family.scale == "log" else inner
        z = (inner - self.location) / self.sd
        ends = jnp.zeros_like(z[:1]), jnp.ones_like(z[:1])
        below = jnp.diff(jnp.concatenate([ends[0], self._below(z), ends[1]]), axis=0)
        above = -jnp.diff(jnp.concatenate([ends[1], self._below(-z), ends[0]]), axis=0)
        # Each from its nearer tail, where the difference keeps its digits.
        return jnp.moveaxis(jnp.where(jnp.concatenate([ends[0], z]) > 0, above, below), 0, -1)

    def _density(self, z: Any) -> Array:
        if not self.family.tails:
            return jnp.exp(-(z**2) / 2)
        one = jnp.ones(())
        return jnp.exp(self.family.log_density(Statistics(one, z, one), 0.0, one, self.parameters[1]))

    def _below(self, z: Array) -> Array:
        if not self.family.tails:
            return ndtr(z)
        # By quadrature, since JAX cannot differentiate the t distribution in its degrees of freedom.
        nodes, weights = (values.reshape(-1, *[1] * z.ndim) for values in (_NODES, _WEIGHTS))
        u = jnp.arcsinh(z) * (nodes + 1) / 2
        return jnp.clip(
            0.5 + jnp.arcsinh(z) / 2 * jnp.sum(weights * self._density(jnp.sinh(u)) * jnp.cosh(u), 0), 0, 1
        )


def _natural(family: Family, value: Array) -> Array:
    return jnp.exp(value) if family.scale == "log" else jax.nn.sigmoid(value) if family.binary else value


class Readout(eqx.Module):
    """The arrays have an axis of rows first, unless no rows were chosen."""

    designs: tuple[Float[np.ndarray, "*rows coefficients"], ...]  # none if the model needs rows and has none
    effects: tuple[tuple[Int[np.ndarray, " rows"], Float[np.ndarray, " rows"]] | None, ...]  # by term
    origin: Float[np.ndarray, ""]
    sizes: tuple[int, ...] = eqx.field(static=True)  # by parameter: its coefficients

    def __call__(self, likelihood: Likelihood, params: Array, *inputs: ArrayLike) -> Sizes:
        """Random effects are at their conditional modes, which move with `params`."""
        curve, timeline, split = likelihood.curve, likelihood.timeline, len(likelihood.curve.parameters)
        if not self.designs:
            raise ModelError(
                "The model has covariates, so say where to evaluate it: model.bind(data, at=rows)."
            )
        if len(inputs) != len(curve.inputs):
            dated = ": the exact age and the date, in years" * bool(timeline)
            raise ModelError(f"{curve.name} takes {len(curve.inputs)} input(s){dated}.")
        parts = jnp.split(params, np.cumsum(self.sizes))
        predictors, effects = [design @ part for design, part in zip(self.designs, parts, strict=False)], None
        if any(own is not None for own in self.effects) or (timeline and timeline.owners):
            effects = likelihood.effects(params, marginal(likelihood, params).mode)
            for owner, own in zip(likelihood.owners, self.effects, strict=True):
                predictors[owner] += 0 if own is None else effects[own[0]] * own[1]
        values = [link.jax_inverse(value) for link, value in zip(likelihood.links, predictors, strict=True)]
        given = [jnp.asarray(x, dtype=float) for x in inputs]
        try:
            np.broadcast_shapes(*(x.shape for x in (*given, *values)))
        except ValueError:
            raise ModelError(
                f"Inputs of shape {given[0].shape} do not broadcast against the rows of at=. For a column "
                "for each row, pass ages[:, None]."
            ) from None
        if timeline is not None:
            rate = timeline.mean_rate(
                timeline.progress(params, effects, jnp), given[0], given[1] - self.origin, jnp
            )
            begin = split - len(curve.timed)
            values[begin : begin + 2] = rate, jnp.ones(())
        location = curve.location(likelihood.family.scale, *given, *values[:split])
        location, *spread = jnp.broadcast_arrays(location, *values[split:])
        return Sizes(likelihood.family, location, spread)


def read_out(prepared: Prepared, at: pd.DataFrame | None) -> Readout:
    """The effects of a grouping apply if `at` has its columns. A level that the data lack has none."""
    spec, effects = prepared.spec, list[Any]([None] * len(prepared.components))
    sizes = tuple(len(design.names) for design in prepared.designs)
    designs = [
        np.full(size, float(name not in spec.curve.timed))
        for name, size in zip(spec.parameters, sizes, strict=True)
    ]
    if at is not None:
        rows = read_new_rows(prepared, at, spec.parameters, None, inputs=False)
        if len(rows.kept) < len(at) or not len(at):
            raise DataError("at= needs one or more rows, each with every covariate of the model.")
        for i, (name, design) in enumerate(zip(spec.parameters, prepared.designs, strict=True)):
            if name not in spec.curve.timed:
                designs[i] = design_matrix(design.columns, rows.covariates)
        for i, (term, levels) in enumerate(zip(prepared.components, prepared.levels, strict=True)):
            if term.parameter not in spec.curve.timed and term.grouping in rows.groupings.fish:
                level, pinned = match_levels(term, rows.covariates, spec.pinned.get(term.grouping, ()))
                weights = design_matrix([term.column], rows.covariates)[:, 0] * ((level >= 0) & ~pinned)
                effects[i] = (levels.start + np.maximum(level, 0)).astype(np.int32), weights
    elif any(formula.fixed.terms for formula in spec.fish_formulas):
        designs = []
    return Readout(tuple(designs), tuple(effects), np.array(prepared.origin), sizes)
