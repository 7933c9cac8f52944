"""An optimum as tables of estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Known
from jaxgrowth.mle.effects import conditional_sds
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.prepared import ModelData
from jaxgrowth.model.structure import Structure
from jaxgrowth.results.delta import COLUMNS, z_value
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.record import effect_rows

_Z = z_value(0.95)
_COLUMNS = pd.Index(COLUMNS)
_Row = tuple[Any, ...]


def parameter_tables(found: Estimates, optimum: Optimum | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Estimates with 95% Wald intervals made on the link scale, and their covariance by the delta method.

    Without a usable `optimum`, standard errors are infinite and intervals exclude nothing.
    """
    prepared = found.prepared
    with np.errstate(all="ignore"):
        named, slopes = wald(prepared, found.values, found.covariance, optimum, prepared.spec.fixed)
        covariance = found.covariance * np.outer(slopes, slopes)
        rows = [*named, *_observed(found, optimum), *unscaled_thresholds(prepared, named)]
    index = pd.Index([*prepared.names, *prepared.extras], name="parameter")
    names = index[: len(prepared.names)]
    params = pd.DataFrame(np.array(rows, dtype=float), index, _COLUMNS.copy())
    return params, pd.DataFrame(covariance, names, names)


def wald(
    structure: Structure, values: np.ndarray, covariance: np.ndarray, optimum: Optimum | None, fixed: Known
) -> tuple[np.ndarray, np.ndarray]:
    """The four columns [..., names, 4], and the slope of each estimate in its value."""
    table, slopes = np.empty((*values.shape, 4)), np.full(values.shape, np.nan if optimum is None else 1.0)
    for i, (name, link) in enumerate(zip(structure.names, structure.links, strict=True)):
        value, se, component = values[..., i], np.sqrt(covariance[..., i, i]), i - structure.sds.start
        estimate, row = structure.value_links[i].inverse(value), _Row()
        unknown = (estimate, np.inf, link.low, link.high)
        if name in fixed:
            row = (fixed[name], 0.0, fixed[name], fixed[name])
        elif optimum is None:
            row = unknown
        elif i >= structure.correlations.start:
            # An angle is held where other correlations at ±1 leave it no effect. Its error is unknown.
            idle = np.isnan(value) | optimum.held[..., i]
            row = _either(idle, unknown, _correlation(value, se, optimum.coordinate_se[..., i]))
        elif component >= 0:
            row = _sd(value, se, optimum.coordinate_se[..., i], optimum.start.resolutions[..., component])
        else:
            held, ends = optimum.held[..., i], (link.inverse(value + side * _Z * se) for side in (-1, 1))
            slopes[..., i] = np.where(held, 1, link.slope(value))
            row = _either(held, (np.inf, *unknown[1:]), (estimate, slopes[..., i] * se, *ends))
        for column, entry in enumerate(row):
            table[..., i, column] = entry
    return table, slopes


def _either(condition: np.ndarray, then: _Row, otherwise: _Row) -> _Row:
    return tuple(np.where(condition, *pair) for pair in zip(then, otherwise, strict=True))


def _observed(found: Estimates, optimum: Optimum | None) -> Iterator[_Row]:
    """The observation process's parameters. One that is estimated has an interval, but no Wald error."""
    prepared, observation = found.prepared, found.prepared.spec.observation

    def log_likelihood(observed: np.ndarray) -> float:
        return prepared.likelihood.block_log_density(np.append(found.values, observed), found.effects).sum()

    for i, (value, estimated) in enumerate(zip(prepared.observed, observation.estimated, strict=True)):
        if estimated:
            yield value, np.nan, *observation.interval(i, prepared.observed, optimum and log_likelihood)
        else:
            yield value, 0.0, value, value


def unscaled_thresholds(data: ModelData, rows: np.ndarray) -> np.ndarray:
    """The rows of the hinges' thresholds in their covariates' own units, from the result of `wald`."""
    estimate, se, *limits = np.moveaxis(rows, -1, 0)
    estimate, shifted, *limits = data.unscaled_thresholds(np.array([estimate, estimate + se, *limits]))
    return np.stack([estimate, shifted - estimate, *limits], axis=-1)


def _sd(sd: np.ndarray, se: np.ndarray, coordinate_se: np.ndarray, resolution: np.ndarray) -> _Row:
    # Near zero, a log-scale interval grows without limit although the likelihood rules large SDs out.
    near_zero = 0.0, resolution * np.sinh(np.arcsinh(sd / resolution) + _Z * np.minimum(coordinate_se, 2))
    return sd, se, *_either(se < sd, (sd * np.exp(-_Z * se / sd), sd * np.exp(_Z * se / sd)), near_zero)


def _correlation(value: np.ndarray, se: np.ndarray, angle_se: np.ndarray) -> _Row:
    room, extreme = 1 - value**2, np.abs(value) > 1 - 1e-12
    usual = (np.tanh(np.arctanh(value) + side * _Z * se / room) for side in (-1, 1))
    # Likewise near 1, where the inverse tanh would give the whole range.
    reach = _Z * np.where(extreme, angle_se, se / np.sqrt(room))
    angles = (np.arcsin(value) + side * reach for side in (-1, 1))
    lower, upper = (np.sin(np.clip(angle, -np.pi / 2, np.pi / 2)) for angle in angles)
    near_one = np.where(extreme, (upper - lower) / _Z, se), lower, upper
    return value, *_either(se < 0.75 * room, (se, *usual), near_one)


def effect_table(found: Estimates, optimum: Optimum | None) -> pd.DataFrame:
    """Each level's conditional mode and conditional SD, on its parameter's link scale."""
    sds = np.full(len(found.effects), np.inf) if optimum is None else conditional_sds(found.prepared, optimum)
    return effect_rows(found.prepared, found.effects, sds)
