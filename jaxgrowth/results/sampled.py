"""Predictions and parameters, draw by draw. Arrays here are [draws, rows]."""

import numbers
from collections.abc import Collection, Iterator

import numpy as np

from jaxgrowth.curves.curve import Values
from jaxgrowth.errors import ModelError
from jaxgrowth.families.family import Family
from jaxgrowth.io.combinations import distinct
from jaxgrowth.model.matrices import Matrices
from jaxgrowth.model.new_rows import NewEffect, NewRows, new_matrices
from jaxgrowth.results.delta import COLUMNS
from jaxgrowth.results.estimates import Draws, Estimates

_AT_ONCE = 2**21


def generator(seed: int) -> np.random.Generator:
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise ModelError(f"A seed is a whole number, zero or more, not {seed!r}.")
    return np.random.default_rng(seed)


def chunks(rows: np.ndarray, draws: int) -> Iterator[np.ndarray]:
    size = max(1, _AT_ONCE // draws)
    return (rows[first : first + size] for first in range(0, max(len(rows), 1), size))


def summarise(values: np.ndarray, confidence: float = 0.95) -> dict[str, np.ndarray]:
    """The mean, the SD and two quantiles, along the first axis."""
    with np.errstate(all="ignore"):
        limits = np.quantile(values, [0.5 - confidence / 2, 0.5 + confidence / 2], axis=0)
        # Measured from the first draw, a constant keeps its exact value and has no spread.
        moved = values - values[0]
        mean, sd = values[0] + moved.mean(axis=0), moved.std(axis=0, ddof=1)
    return dict(zip(COLUMNS, (mean, sd, *limits), strict=True))


def draws_of(found: Estimates, count: int, seed: int) -> Draws:
    """That many of a posterior's draws, shuffled; or draws from a fit's normal approximation."""
    if found.draws is not None:
        return found.draws.at(np.random.default_rng(seed).permutation(len(found.draws.values))[:count])
    # This stream is not that of the unseen levels' effects, which have the same seed.
    core, effects = found.effect_covariance.draw(np.random.default_rng([seed, 1]), count)
    values = found.values + core[:, : len(found.values)]
    return Draws(values, found.effects + effects, np.tile(found.prepared.observed, (count, 1)))


def named_by_draw(found: Estimates, draws: Draws) -> dict[str, np.ndarray]:
    """Every name on the scale of `params`, as one row."""
    named = zip(found.prepared.names, found.prepared.value_links, draws.values.T[..., None], strict=True)
    return {name: link.inverse(column) for name, link, column in named}


def parameters_by_draw(
    found: Estimates, draws: Draws, matrices: Matrices, new: list[NewEffect], seed: int = 0
) -> Values:
    """As `predictors`, on the natural scale. Each draw gives the unseen levels in `new` an effect.

    Fits that are used together need different seeds, or their unseen effects would be the same.
    """
    values = matrices.predictors(draws.values, draws.effects)
    effects = _new_effects(found, draws, seed) if new else np.zeros(0)
    for part in new:
        values[part.predictor] = values[part.predictor] + effects[:, part.component, None] * part.weights
    return matrices.natural(values)


def bands_by_draw(
    found: Estimates,
    rows: NewRows,
    parameters: Collection[str],
    one_fish: bool,
    mean: bool,
    confidence: float,
) -> dict[str, np.ndarray]:
    """The estimate is the posterior mean without unseen levels' effects, which only widen the interval."""
    assert found.draws is not None
    prepared, draws, covariates = found.prepared, found.draws, rows.covariates
    columns = [*rows.inputs, *covariates.factors.values(), *covariates.groupings.values()]
    kind, examples = distinct(columns, covariates.size)
    # Evenly spaced errors, the same for every row, make prediction limits smooth and nearly exact.
    shares = (np.random.default_rng(1).permutation(count := len(draws.values))[:, None] + 0.5) / count

    def population(part: np.ndarray, matrices: Matrices, new: list[NewEffect]) -> Family:
        values = parameters_by_draw(found, draws, matrices, new)
        fish = found.population([x[part] for x in rows.inputs], values)
        if not fish.positive:
            return fish
        # In a draw whose curve has not begun, as before its t0, the fish has no size yet.
        nothing = np.where(fish.defined.mean(axis=0) > 0.5, fish.scale.forward(0.0), np.nan)
        return type(fish)(np.where(fish.defined, fish.location, nothing), *fish.parameters)

    def centre(fish: Family) -> np.ndarray:
        return fish.mean() if mean else fish.curve

    results = []
    with np.errstate(all="ignore"):
        for part in chunks(examples, count):
            matrices, new = new_matrices(prepared, covariates.at(part), parameters, rows.groupings, one_fish)
            wide = population(part, matrices, new)
            result = summarise(wide.draw(shares) if one_fish else centre(wide), confidence)
            seen = population(part, matrices, []) if new else wide
            results.append(result | {"estimate": centre(seen).mean(axis=0)})
    return {name: np.concatenate([result[name] for result in results])[kind] for name in COLUMNS}


def _new_effects(found: Estimates, draws: Draws, seed: int) -> np.ndarray:
    """The effects [draws, components] of one unseen level, which depend only on the seed."""
    prepared, sds = found.prepared, draws.values[:, found.prepared.sds]
    correlation = prepared.terms.level_correlation(draws.values[:, prepared.correlations])
    values, axes = np.linalg.eigh(correlation + 1e-9 * np.eye(sds.shape[1]))
    noise = np.random.default_rng(seed).normal(size=sds.shape) * np.sqrt(np.maximum(values, 0))
    return sds * np.einsum("dij,dj->di", axes, noise)
