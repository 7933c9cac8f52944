"""Predictions and parameters, draw by draw. Arrays here are [draws, rows]."""

from collections.abc import Collection, Iterator

import numpy as np

from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.data.frame import Covariates
from jaxgrowth.families.distribution import SCALES, Scatter
from jaxgrowth.io.combinations import distinct
from jaxgrowth.model.new_rows import Applied, NewRows, own_rows
from jaxgrowth.results.delta import COLUMNS
from jaxgrowth.results.estimates import Draws, Estimates
from jaxgrowth.results.predictors import applied_to_steps, fish_predictors

_AT_ONCE = 2**21


def chunks(rows: np.ndarray, draws: int) -> Iterator[np.ndarray]:
    size = max(1, _AT_ONCE // draws)
    return (rows[first : first + size] for first in range(0, max(len(rows), 1), size))


def summarise(values: np.ndarray, confidence: float = 0.95) -> dict[str, np.ndarray]:
    """The mean, the SD and two quantiles, along the first axis."""
    with np.errstate(all="ignore"):
        limits = np.quantile(values, [0.5 - confidence / 2, 0.5 + confidence / 2], axis=0)
        # Measured from the first draw, a constant keeps its exact value and has no spread.
        moved = values - values[0]
        return dict(
            zip(COLUMNS, (values[0] + moved.mean(axis=0), moved.std(axis=0, ddof=1), *limits), strict=True)
        )


def draws_of(found: Estimates, count: int, seed: int) -> Draws:
    """So many of a posterior's draws, shuffled; or draws from a fit's normal approximation."""
    rng = np.random.default_rng(seed)
    if found.draws is not None:
        return found.draws.at(rng.permutation(len(found.draws.values))[:count])
    core, effects = found.effect_covariance.draw(rng, count)
    values = found.values + core[:, : len(found.values)]
    return Draws(values, found.effects + effects, np.tile(found.prepared.limits.values, (count, 1)))


def named_by_draw(found: Estimates, draws: Draws) -> dict[str, np.ndarray]:
    """Every name on the scale of `params`, as one row."""
    prepared = found.prepared
    return {
        name: link.inverse(column) if i < prepared.sds.start else column
        for i, (name, link, column) in enumerate(
            zip(prepared.names, prepared.links, draws.values.T[..., None], strict=True)
        )
    }


def parameters_by_draw(
    found: Estimates,
    draws: Draws,
    covariates: Covariates,
    parameters: Collection[str],
    groupings: Applied,
    new_groups: bool = False,
    unseen: bool = True,
) -> dict[str, np.ndarray]:
    """As `predictors`, on the natural scale. With `unseen`, each draw gives unseen levels a new effect."""
    prepared, source = found.prepared, fish_predictors(found, covariates, parameters, groupings, new_groups)
    values = {name: draws.values[:, source.spans[name]] @ design.T for name, design in source.designs.items()}
    new = _new_effects(found, draws) if unseen and any(e.unseen.any() for e in source.effects) else None
    for effect in source.effects:
        values[effect.parameter] += draws.effects[:, effect.position] * effect.seen
        if new is not None:
            values[effect.parameter] += new[:, effect.term, None] * effect.unseen
    values = {name: source.links[name].inverse(value) for name, value in values.items()}
    if timeline := prepared.timeline:
        age, date = covariates.lives
        progress = timeline.progress(draws.values, draws.effects * applied_to_steps(prepared, groupings))
        values |= dict.fromkeys(prepared.spec.curve.timed, np.ones(()))
        values["K"] = timeline.mean_rate(progress, age, date - prepared.origin)
    return values


def scatter_by_draw(found: Estimates, draws: Draws, rows: np.ndarray) -> Scatter:
    """Of some of the survey's own rows."""
    prepared, spec = found.prepared, found.prepared.spec
    covariates, inputs = prepared.frame.covariates.at(rows), [x[rows] for x in prepared.frame.inputs]
    values = parameters_by_draw(found, draws, covariates, spec.parameters, own_rows(prepared).groupings)
    limits = prepared.limits._replace(applying=prepared.limits.applying[:, prepared.group[rows]])
    return Scatter(
        spec.family,
        values,
        evaluate(spec.curve, spec.family.scale, inputs, values),
        *limits.bounds(draws.limits),
    )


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
    spec, draws, covariates = found.prepared.spec, found.draws, rows.covariates
    columns = [*rows.inputs, *covariates.factors.values(), *covariates.groupings.values()]
    kind, examples = distinct(columns, covariates.size)
    # Evenly spaced errors, the same for every row, make prediction limits smooth and nearly exact.
    shares = (np.random.default_rng(1).permutation(count := len(draws.values))[:, None] + 0.5) / count

    def scatter(part: np.ndarray, unseen: bool) -> Scatter:
        values = parameters_by_draw(
            found, draws, covariates.at(part), parameters, rows.groupings, one_fish, unseen
        )
        location = evaluate(spec.curve, spec.family.scale, [x[part] for x in rows.inputs], values)
        if spec.family.positive:
            # In a draw whose curve has not begun, as before its t0, the fish has no size yet.
            begun = ~np.isnan(location) if spec.family.scale == "log" else location > 0
            nothing = np.where(begun.mean(axis=0) > 0.5, -np.inf if spec.family.scale == "log" else 0, np.nan)
            location = np.where(begun, location, nothing)
        return Scatter(spec.family, values, location)

    def centre(scatter: Scatter) -> np.ndarray:
        return scatter.mean() if mean else SCALES[spec.family.scale].inverse(scatter.location)

    results = []
    with np.errstate(all="ignore"):
        for part in chunks(examples, count):
            wide = scatter(part, True)
            result = summarise(wide.quantile(shares) if one_fish else centre(wide), confidence)
            result["estimate"] = centre(scatter(part, False) if found.prepared.components else wide).mean(
                axis=0
            )
            results.append(result)
    return {name: np.concatenate([result[name] for result in results])[kind] for name in COLUMNS}


def _new_effects(found: Estimates, draws: Draws) -> np.ndarray:
    """[draws, terms], the same at every call."""
    prepared, sds = found.prepared, draws.values[:, found.prepared.sds]
    correlation = np.tile((1 + 1e-9) * np.eye(sds.shape[1]), (len(sds), 1, 1))
    for i, (early, late) in enumerate(prepared.dependence.pairs, prepared.correlations.start):
        correlation[:, late, early] = correlation[:, early, late] = draws.values[:, i]
    values, axes = np.linalg.eigh(np.nan_to_num(correlation))
    noise = np.random.default_rng(0).normal(size=sds.shape) * np.sqrt(np.maximum(values, 0))
    return sds * np.einsum("dij,dj->di", axes, noise)
