"""An optimum as tables of estimates."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxgrowth.inference.optimum import Optimum
from jaxgrowth.model.survey import Survey

_Z = NormalDist().inv_cdf(0.975)


def parameter_tables(
    survey: Survey, optimum: Optimum | None, usable: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Estimates with 95% Wald intervals made on the link scale, and their covariance by the delta method.

    A fit that cannot be used has infinite standard errors, and intervals that exclude nothing.
    """
    size = len(survey.names)
    values = np.full(size, np.nan) if optimum is None else optimum.values
    se = optimum.se if optimum is not None and usable else np.full(size, np.inf)
    rows, slopes = list[tuple[float, ...]](), np.ones(size)
    with np.errstate(all="ignore"):
        for i, (name, link) in enumerate(zip(survey.names, survey.links, strict=True)):
            is_sd = i >= survey.sds.start
            estimate = values[i] if is_sd else float(link.inverse(values[i]))
            if name in survey.spec.fixed:
                value = survey.spec.fixed[name]
                rows.append((value, 0.0, value, value))
            elif optimum is None or not usable:
                rows.append((estimate, np.inf, link.low, link.high))
            elif is_sd:
                rows.append((estimate, se[i], *_sd_interval(estimate, se[i], optimum, i - survey.sds.start)))
            else:
                slopes[i] = link.slope(values[i])
                rows.append(
                    (estimate, slopes[i] * se[i], *link.inverse(values[i] + _Z * se[i] * np.array([-1, 1])))
                )
    index = pd.Index(survey.names, name="parameter")
    covariance = (
        optimum.covariance * np.outer(slopes, slopes) if optimum and usable else np.full((size, size), np.nan)
    )
    return (
        pd.DataFrame(rows, index=index, columns=["estimate", "se", "lower", "upper"], dtype=float),
        pd.DataFrame(covariance, index=index, columns=index),
    )


def _sd_interval(sd: float, se: float, optimum: Optimum, term: int) -> tuple[float, float]:
    if se < sd:
        return sd * np.exp(-_Z * se / sd), sd * np.exp(_Z * se / sd)
    # So near zero, a log-scale interval grows without limit although the likelihood rules large SDs out.
    resolution = optimum.start.resolutions[term]
    return 0.0, resolution * np.sinh(np.arcsinh(sd / resolution) + _Z * min(optimum.sinh_se[term], 2))


def effect_table(survey: Survey, optimum: Optimum | None, usable: bool) -> pd.DataFrame:
    """Each level's conditional mode and conditional SD, on its parameter's link scale."""
    keys = [(term.parameter, term.grouping, level) for term in survey.terms for level in term.levels]
    table = pd.DataFrame(keys, columns=["parameter", "grouping", "level"])
    table["estimate"] = np.nan if optimum is None else optimum.effects
    table["sd"] = optimum.effect_sds if optimum is not None and usable else np.inf
    return table
