"""Growth from an aged subsample that was chosen by length, together with all the lengths.

An aged fish contributes p(a) f(l | a), and any other the sum of that over ages. If the choice of fish to age
depends on their lengths alone, it drops out of this likelihood, so the strata need not be known. The age
composition p is profiled out.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxgrowth.ageing import tables
from jaxgrowth.ageing.estimation import Estimate
from jaxgrowth.arrays import pytree
from jaxgrowth.errors import DataError, ModelError, warn
from jaxgrowth.families.family import Family
from jaxgrowth.inference.fit import Fit, fit_prepared
from jaxgrowth.inference.groups import Columns, Groups, names_of
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import distinct
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.names import spellings
from jaxgrowth.laplace.direct import maximise_directly
from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar, expand_densely
from jaxgrowth.model.blocks import round_up
from jaxgrowth.model.likelihood import TracedLikelihood
from jaxgrowth.model.matrices import Matrices
from jaxgrowth.model.model import Model, checked_model
from jaxgrowth.model.new_rows import new_matrices, read_new_rows
from jaxgrowth.model.prepared import Prepared, prepare

_MOST_AGES = 200
_MOST_PAIRS = 20_000_000
_FAR = 5  # standard deviations


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StratifiedGrowth(Estimate):
    """`composition` has the `proportion` of each `age` in each group. `loglik` and `n_params` include it."""

    n_aged: int
    composition: pd.DataFrame
    _fit: Fit

    def predict(self, data: pd.DataFrame, **options: Any) -> pd.DataFrame:
        """As `Fit.predict`."""
        return self._fit.predict(data, **options)


@pytree
class _WithUnaged(Joint):
    """The arrays are [groups, lengths, ages] or a part of that. They are padded with zero counts."""

    aged: TracedLikelihood
    matrices: Matrices
    inputs: tuple[Any, ...]
    response: Any
    unaged: Any
    read: Any  # [groups, ages]: the aged fish

    def initial(self) -> Latent:
        return jnp.zeros(0)

    def expand(self, params: Params, latent: Latent) -> Expansion:
        return expand_densely(self, params, latent)

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        return self.aged.log_density(params, latent) + self.profile(params)[0]

    def sizes(self, params: Params) -> Family:
        values = self.matrices.parameters(params, self.initial())
        return self.aged.density.response.population(self.inputs, values)

    def profile(self, params: Params) -> tuple[Scalar, jax.Array]:
        """What the ages and the unaged fish add at the best composition, and that composition."""
        logs = self.sizes(params).log_density(self.response).reshape(*self.unaged.shape, -1)
        largest = jax.lax.stop_gradient(logs.max(axis=-1))
        parts = jnp.exp(logs - largest[..., None]), self.unaged, self.read
        # At a maximum over the composition, the gradient needs no derivative of it.
        numbers, found = jax.vmap(_best_numbers)(*jax.lax.stop_gradient(parts))
        shares = numbers / numbers.sum(axis=1, keepdims=True)
        value = jax.vmap(_given_shares)(shares, *parts).sum() + jnp.sum(largest * self.unaged)
        return jnp.where(found.all(), value, -jnp.inf), shares


def _given_shares(shares: jax.Array, density: jax.Array, unaged: jax.Array, read: jax.Array) -> Scalar:
    return read @ jnp.log(jnp.where(read > 0, shares, 1)) + unaged @ jnp.log(density @ shares)


def _best_numbers(density: jax.Array, unaged: jax.Array, read: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The fish at each age in one group. As Poisson means, they need no constraint on their sum."""
    start = read
    for _ in range(3):
        start = read + start * (unaged / (density @ start) @ density)

    def objective(x: jax.Array) -> Scalar:
        return _given_shares(start * jnp.exp(x), density, unaged, read) - start @ jnp.exp(x)

    found = maximise_directly(objective, read == 0, 100)
    polished = found.params + found.covariance @ jax.grad(objective)(found.params)
    return start * jnp.exp(polished), found.status == 0


@takes_tables
def stratified_growth(
    model: Model, data: pd.DataFrame, *, by: Columns = None, weights: str | None = None
) -> StratifiedGrowth:
    """Fit a growth curve without the bias of ageing a fixed number of fish from each length bin.

    Args:
        model: any curve of age, with fixed effects only.
        data: every measured fish, with a missing age for those that were not aged.
        by: columns whose groups each have an age composition, such as the year. Name every column in which
            the subsampling differed, or with which the model's covariates vary. The model's own factors are
            always among them.
        weights: the column that counts the fish in each row.
    """
    spec = checked_model(model)._spec
    if not spec.describes("growth"):
        raise ModelError(f"A curve of size at age is needed here, not {spec.curve.name}.")
    if spec.random or not spec.observation.transparent:
        raise ModelError(
            "stratified_growth takes no random effects or size limits. Use fixed effects, as C(year)."
        )
    missing = {name: np.isnan(tables.numbers(data, name)) for name in spec.input_columns}
    age = max(missing, key=lambda name: missing[name].sum())
    if age in (name for factor in spec.factors if factor.categorical for name in factor.columns):
        raise ModelError(f"stratified_growth cannot take C({age}). Use {age} as a number.")
    columns = [name for f in (*spec.inputs, *spec.factors) for name in f.columns if name != age]
    if "cohort" in columns and not spellings(data, "cohort"):
        raise ModelError("A fish without an age has no cohort, so stratified_growth cannot take one.")
    fitted = prepare(spec, data, weights).frame
    factors = [f.label for f, values in fitted.covariates.factors.items() if isinstance(values, Labels)]
    groups = Groups.read(data, list(dict.fromkeys([*names_of("by", by), *factors])))
    values = {name: tables.numbers(data, name) for name in columns if name not in factors}
    values[spec.response], fish = tables.numbers(data, spec.response, "size"), tables.counts(data, weights)
    orphans = ~np.isin(groups.codes, groups.codes[fitted.kept])
    kept, dropped = tables.complete_rows(values, groups, {"no aged fish in its group": orphans})
    aged, unaged = (kept[(missing[age][kept] == lacking) & (fish[kept] > 0)] for lacking in (False, True))
    if not len(unaged):
        raise DataError(f"Every fish has an {age}. Add the measured fish that were not aged, or use jg.fit.")

    for name in (name for name in spec.covariates if name in values):
        if pd.Series(values[name][kept]).groupby(groups.codes[kept]).nunique().max() > 1:
            warn(
                f"Ages are taken to be unrelated to {name} within each group. If they are not, its effect is "
                "biased: name in by= the year, or whatever else it varies with."
            )
    prepared = prepare(spec, data.iloc[aged], weights)
    read = pd.Series(fish[aged]).groupby([groups.codes[aged], tables.numbers(data, age)[aged]]).sum()
    cell, first = distinct([groups.codes[unaged], *(part[unaged] for part in values.values())], len(unaged))
    kinds = unaged[first]
    rows = pd.DataFrame({name: tables.column(data, name).array[kinds] for name in (*columns, spec.response)})
    likelihood = _likelihood(prepared, age, read, rows, groups.codes[kinds], np.bincount(cell, fish[unaged]))
    fit = fit_prepared(model, dataclasses.replace(prepared, joint=likelihood))

    with jax.enable_x64(True):
        shares, far = jax.device_get(_inspect(likelihood, fit._estimates.values))
    if far:
        warn(
            f"{far:,.0f} unaged fish are over {_FAR} SDs from every age read in their group, and may "
            "distort the curve. Check their lengths, or pool groups."
        )
    composition = pd.Series(shares[likelihood.read > 0], read.index, name="proportion")
    return StratifiedGrowth(
        **{name: getattr(fit, name) for name in ("status", "message", "params", "covariance", "loglik")},
        n_params=fit.n_params + len(read) - len(shares),
        n=int(fish[kept].sum()),
        dropped=dropped,
        _remarks=fit._remarks,
        n_aged=fit.n,
        composition=groups.beside(composition.rename_axis(["group", "age"]).reset_index()),
        _fit=fit,
    )


def _likelihood(
    prepared: Prepared, age: str, read: pd.Series, rows: pd.DataFrame, group: np.ndarray, fish: np.ndarray
) -> _WithUnaged:
    """`read` counts the aged fish by group and age. `rows` are the distinct unaged ones, by `group`."""
    read_group, read_age = (read.index.get_level_values(level).to_numpy() for level in (0, 1))
    at_age, real_age = _padded(read_group, np.unique(read_group))
    at_row, real_row = _padded(group, np.unique(read_group))
    if at_age.shape[1] > _MOST_AGES or at_row.size * at_age.shape[1] > _MOST_PAIRS:
        raise DataError(
            f"A group has about {at_age.shape[1]:,} ages and {at_row.shape[1]:,} distinct unaged fish, "
            "which is too many. Round the ages, lengths and covariates, or give the time of year as a column "
            "of its own, as in von_bertalanffy(age + part)."
        )
    row, ages = np.broadcast_arrays(at_row[..., None], read_age[at_age][:, None])
    table = rows.iloc[row.ravel()].assign(**{age: ages.ravel()})
    pairs = read_new_rows(prepared, table, prepared.spec.parameters, False)
    return _WithUnaged(
        prepared.traced,
        new_matrices(prepared, pairs.covariates, prepared.spec.parameters)[0],
        pairs.inputs,
        tables.numbers(table, prepared.spec.response),
        fish[at_row] * real_row,
        read.to_numpy()[at_age] * real_age,
    )


def _padded(group: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[groups, most]: the positions of each group's entries, with the last repeated, and which are real."""
    begin, end = (np.searchsorted(group, present, side=side)[:, None] for side in ("left", "right"))
    places = begin + np.arange(round_up((end - begin).max(), 4, 4))
    return np.clip(places, 0, np.maximum(end - 1, 0)), places < end


@jax.jit
def _inspect(joint: _WithUnaged, params: Params) -> tuple[jax.Array, jax.Array]:
    """The age compositions, and the count of unaged fish that no age explains."""
    fish = joint.sizes(params)
    gaps = jnp.abs((fish.scale.forward(joint.response) - fish.location) / fish.width)
    nearest = gaps.reshape(*joint.unaged.shape, -1).min(axis=-1)
    return joint.profile(params)[1], jnp.sum(joint.unaged * (nearest > _FAR))
