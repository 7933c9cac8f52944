"""An optimum as tables of estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Known
from jaxgrowth.mle.effects import conditional_sds
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.structure import Structure
from jaxgrowth.results.delta import COLUMNS, z_value
from jaxgrowth.results.estimates import Estimates

_Z = z_value(0.95)
_Row = tuple[Any, ...]


def parameter_tables(found: Estimates, optimum: Optimum | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Estimates with 95% Wald intervals made on the link scale, and their covariance by the delta method.

    Without a usable `optimum`, standard errors are infinite and intervals exclude nothing.
    """
    prepared = found.prepared
    with np.errstate(all="ignore"):
        named, slopes = wald(prepared, found.values, found.covariance, optimum, prepared.spec.fixed)
        covariance = found.covariance * np.outer(slopes, slopes)
        rows = [*named, *_limits(found, optimum), *_unscaled_thresholds(prepared, named)]
    index = pd.Index([*prepared.names, *prepared.extras], name="parameter")
    names = index[: len(prepared.names)]
    return pd.DataFrame(rows, index, COLUMNS, dtype=float), pd.DataFrame(covariance, names, names)


def wald(
    structure: Structure, values: np.ndarray, covariance: np.ndarray, optimum: Optimum | None, fixed: Known
) -> tuple[np.ndarray, np.ndarray]:
    """The four columns [..., names, 4], and the slope of each estimate in its value."""
    table, slopes = np.empty((*values.shape, 4)), np.full(values.shape, np.nan if optimum is None else 1.0)
    for i, (name, link) in enumerate(zip(structure.names, structure.links, strict=True)):
        value, se, term = values[..., i], np.sqrt(covariance[..., i, i]), i - structure.sds.start
        estimate, row = value if term >= 0 else link.inverse(value), _Row()
        unknown = (estimate, np.inf, link.low, link.high)
        if name in fixed:
            row = (fixed[name], 0.0, fixed[name], fixed[name])
        elif optimum is None:
            row = unknown
        elif i >= structure.correlations.start:
            row = _either(np.isnan(value), unknown, _correlation(value, se, optimum.coordinate_se[..., i]))
        elif term >= 0:
            row = _sd(value, se, optimum.coordinate_se[..., i], optimum.start.resolutions[..., term])
        else:
            held, ends = optimum.held[..., i], (link.inverse(value + side * _Z * se) for side in (-1, 1))
            slopes[..., i] = np.where(held, 1, link.slope(value))
            row = _either(held, (np.inf, *unknown[1:]), (estimate, slopes[..., i] * se, *ends))
        for column, entry in enumerate(row):
            table[..., i, column] = entry
    return table, slopes


def _either(condition: np.ndarray, then: _Row, otherwise: _Row) -> _Row:
    return tuple(np.where(condition, *pair) for pair in zip(then, otherwise, strict=True))


def _limits(found: Estimates, optimum: Optimum | None) -> Iterator[_Row]:
    """An estimated limit has no Wald error. Its interval runs outward from the most extreme fish."""
    limits = found.prepared.limits
    for i, (value, estimated, outward) in enumerate(
        zip(limits.values, limits.estimated, limits.outward, strict=True)
    ):
        if not estimated:
            yield value, 0.0, value, value
            continue
        farthest = (0 if outward < 0 else np.inf) if optimum is None else _farthest(found, i)
        yield value, np.nan, *sorted([value, farthest])


def _farthest(found: Estimates, i: int) -> float:
    """How far out limit `i` can be before a gap so wide and so empty has a chance of only 5%."""
    from scipy import optimize  # slow to import, and few fits need it

    prepared, limits = found.prepared, found.prepared.limits
    rows = np.flatnonzero((limits.applying == i).any(axis=0)[prepared.group])
    scatter, above = found.scatter(rows), limits.outward[i] > 0

    def excess(limit: float) -> float:
        moved = scatter._replace(upper=limit) if above else scatter._replace(lower=limit)
        return prepared.frame.fish[rows] @ (moved.log_share() - scatter.log_share()) + np.log(0.05)

    end = limits.values[i] * (100 if above else 1e-9)
    return optimize.brentq(excess, limits.values[i], end) if excess(end) > 0 else np.inf if above else 0.0


def _unscaled_thresholds(prepared: Prepared, rows: np.ndarray) -> Iterator[_Row]:
    estimate, shifted, lower, upper = prepared.unscaled_thresholds(
        np.array([rows[:, 0], rows[:, 0] + rows[:, 1], *rows.T[2:]])
    )
    return zip(estimate, shifted - estimate, lower, upper, strict=True)


def _sd(sd: np.ndarray, se: np.ndarray, coordinate_se: np.ndarray, resolution: np.ndarray) -> _Row:
    # Near zero, a log-scale interval grows without limit although the likelihood rules large SDs out.
    near_zero = 0.0, resolution * np.sinh(np.arcsinh(sd / resolution) + _Z * np.minimum(coordinate_se, 2))
    return sd, se, *_either(se < sd, (sd * np.exp(-_Z * se / sd), sd * np.exp(_Z * se / sd)), near_zero)


def _correlation(value: np.ndarray, se: np.ndarray, angle_se: np.ndarray) -> _Row:
    room, extreme = 1 - value**2, np.abs(value) > 1 - 1e-12
    usual = (np.tanh(np.arctanh(value) + side * _Z * se / room) for side in (-1, 1))
    # Likewise near 1, where the inverse tanh would give the whole range.
    reach = _Z * np.where(extreme, angle_se, se / np.sqrt(room))
    lower, upper = (
        np.sin(np.clip(np.arcsin(value) + side * reach, -np.pi / 2, np.pi / 2)) for side in (-1, 1)
    )
    near_one = np.where(extreme, (upper - lower) / _Z, se), lower, upper
    return value, *_either(se < 0.75 * room, (se, *usual), near_one)


def effect_table(found: Estimates, optimum: Optimum | None) -> pd.DataFrame:
    """Each level's conditional mode and conditional SD, on its parameter's link scale."""
    table = effect_keys(found.prepared)
    table["estimate"] = found.effects
    table["sd"] = np.inf if optimum is None else conditional_sds(found.prepared, optimum)
    return table


def effect_keys(prepared: Prepared) -> pd.DataFrame:
    terms, counts = prepared.components, [len(term.levels) for term in prepared.components]
    columns = {
        "parameter": np.repeat(np.array([term.name for term in terms], dtype=object), counts),
        "grouping": np.repeat(np.array([term.grouping for term in terms], dtype=object), counts),
        "level": np.array([level for term in terms for level in term.levels], dtype=object),
    }
    return pd.DataFrame(columns)
