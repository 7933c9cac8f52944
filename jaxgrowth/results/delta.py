"""The delta method, by central differences, so that it takes any function and compiles nothing."""

import numbers
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxgrowth.errors import ModelError
from jaxgrowth.results.predictors import Predictors

COLUMNS = ["estimate", "se", "lower", "upper"]
Slopes = dict[str, np.ndarray]


def z_value(confidence: float) -> float:
    """How many standard errors either side of an estimate make an interval."""
    if not (isinstance(confidence, numbers.Real) and 0 < confidence < 1):
        raise ModelError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}.")
    return NormalDist().inv_cdf(0.5 + confidence / 2)


def delta(
    function: Callable[..., Mapping[str, Any]], *sources: Predictors
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The value and standard error of each result of `function`, which takes each source's natural values.

    The sources are independent. Row i of a result may depend on row i of the values, and on no other.
    """
    return {
        name: (
            value,
            np.sqrt(sum(source.variance(part) for source, part in zip(sources, slopes, strict=True))),
        )
        for name, (value, slopes) in linearise(function, *sources).items()
    }


def linearise(
    function: Callable[..., Mapping[str, Any]], *sources: Predictors
) -> dict[str, tuple[np.ndarray, list[Slopes]]]:
    """Each result's value, and its slope in each predictor of each source."""
    centre = [source.natural() for source in sources]
    rows = next(iter(centre[0].values())).shape

    def run(arguments: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            results = function(*({name: v.copy() for name, v in values.items()} for values in arguments))
        return {name: np.asarray(value, dtype=float) + np.zeros(rows) for name, value in results.items()}

    values = run(centre)
    slopes = {name: [Slopes() for _ in sources] for name in values}
    for i, source in enumerate(sources):
        for parameter, value in source.values.items():
            se = np.sqrt(source.variance({parameter: np.ones(rows)}))
            step = np.where(
                se > 0, np.maximum(1e-4 * np.minimum(se, 1 + np.abs(value)), 1e-9 * np.abs(value)), 0
            )
            up, down = (
                run(
                    [
                        *centre[:i],
                        centre[i] | {parameter: source.links[parameter].inverse(at)},
                        *centre[i + 1 :],
                    ]
                )
                if step.any()
                else values
                for at in (value + step, value - step)
            )
            with np.errstate(all="ignore"):
                for name in values:
                    slopes[name][i][parameter] = np.where(
                        step > 0, (up[name] - down[name]) / (2 * step), 0 * values[name]
                    )
    return {name: (values[name], slopes[name]) for name in values}
