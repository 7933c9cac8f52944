"""An optimum as tables of estimates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize

from jaxgrowth.inference.effects import conditional_sds
from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.model.survey import Survey
from jaxgrowth.prediction.delta import COLUMNS, z_value
from jaxgrowth.prediction.estimates import Estimates

_Z = z_value(0.95)
_Row = tuple[float, ...]


def parameter_tables(found: Estimates, optimum: Optimum | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Estimates with 95% Wald intervals made on the link scale, and their covariance by the delta method.

    Without a usable `optimum`, standard errors are infinite and intervals exclude nothing.
    """
    survey, rows = found.survey, list[_Row]()
    slopes = np.full(len(survey.names), np.nan if optimum is None else 1.0)
    with np.errstate(all="ignore"):
        entries = zip(
            survey.names, survey.links, found.values, np.sqrt(np.diag(found.covariance)), strict=True
        )
        for i, (name, link, value, se) in enumerate(entries):
            estimate = value if i >= survey.sds.start else float(link.inverse(value))
            if name in survey.spec.fixed:
                rows.append((survey.spec.fixed[name], 0.0, survey.spec.fixed[name], survey.spec.fixed[name]))
            elif optimum is None or np.isnan(value):
                rows.append((estimate, np.inf, link.low, link.high))
            elif i >= survey.correlations.start:
                rows.append(_correlation(value, se, optimum.coordinate_se[i]))
            elif i >= survey.sds.start:
                rows.append(
                    _sd(value, se, optimum.coordinate_se[i], optimum.start.resolutions[i - survey.sds.start])
                )
            elif optimum.held[i]:
                rows.append((np.inf, np.inf, link.low, link.high))
            else:
                slopes[i] = link.slope(value)
                rows.append((estimate, slopes[i] * se, *link.inverse(value + _Z * se * np.array([-1, 1]))))
        covariance = found.covariance * np.outer(slopes, slopes)
        rows += [*_limits(found, optimum), *_unscaled_thresholds(survey, np.array(rows))]
    index = pd.Index([*survey.names, *survey.extras], name="parameter")
    names = index[: len(survey.names)]
    return pd.DataFrame(rows, index, COLUMNS, dtype=float), pd.DataFrame(covariance, names, names)


def _limits(found: Estimates, optimum: Optimum | None) -> Iterator[_Row]:
    """An estimated limit has no Wald error. Its interval runs outward from the most extreme fish."""
    limits = found.survey.limits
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
    survey, limits = found.survey, found.survey.limits
    rows = np.flatnonzero((limits.applying == i).any(axis=0)[survey.group])
    scatter, above = found.scatter(rows), limits.outward[i] > 0

    def excess(limit: float) -> float:
        moved = scatter._replace(upper=limit) if above else scatter._replace(lower=limit)
        return survey.rows.fish[rows] @ (moved.log_share() - scatter.log_share()) + np.log(0.05)

    end = limits.values[i] * (100 if above else 1e-9)
    return optimize.brentq(excess, limits.values[i], end) if excess(end) > 0 else np.inf if above else 0.0


def _unscaled_thresholds(survey: Survey, rows: np.ndarray) -> Iterator[_Row]:
    estimate, shifted, lower, upper = survey.unscaled_thresholds(
        np.array([rows[:, 0], rows[:, 0] + rows[:, 1], *rows.T[2:]])
    )
    return zip(estimate, shifted - estimate, lower, upper, strict=True)


def _sd(sd: float, se: float, coordinate_se: float, resolution: float) -> _Row:
    if se < sd:
        return sd, se, sd * np.exp(-_Z * se / sd), sd * np.exp(_Z * se / sd)
    # So near zero, a log-scale interval grows without limit although the likelihood rules large SDs out.
    return sd, se, 0.0, resolution * np.sinh(np.arcsinh(sd / resolution) + _Z * min(coordinate_se, 2))


def _correlation(value: float, se: float, angle_se: float) -> _Row:
    if se < 0.75 * (1 - value**2):
        return value, se, *np.tanh(np.arctanh(value) + _Z * se / (1 - value**2) * np.array([-1, 1]))
    # Likewise near 1, where the inverse tanh would give the whole range.
    reach = _Z * (angle_se if abs(value) > 1 - 1e-12 else se / np.sqrt(1 - value**2))
    lower, upper = np.sin(np.clip(np.arcsin(value) + reach * np.array([-1, 1]), -np.pi / 2, np.pi / 2))
    return value, (upper - lower) / _Z if abs(value) > 1 - 1e-12 else se, lower, upper


def effect_table(found: Estimates, optimum: Optimum | None) -> pd.DataFrame:
    """Each level's conditional mode and conditional SD, on its parameter's link scale."""
    table = effect_keys(found.survey)
    table["estimate"] = found.effects
    table["sd"] = np.inf if optimum is None else conditional_sds(found.survey, optimum)
    return table


def effect_keys(survey: Survey) -> pd.DataFrame:
    keys = [(term.name, term.grouping, level) for term in survey.terms for level in term.levels]
    return pd.DataFrame(keys, columns=["parameter", "grouping", "level"])
