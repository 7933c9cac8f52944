"""Solving any growth curve for an age: a grid brackets the answer, and a root finder makes it exact."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from jaxgrowth.curves.curve import Values
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.links import IDENTITY
from jaxgrowth.results.estimates import Estimates

# In units of the oldest age: fine enough to see seasons, and reaching far beyond the data either way.
_GRID = np.concatenate([-np.geomspace(100, 1e-3, 32), np.linspace(0, 1, 512), np.geomspace(1.01, 1000, 96)])
_CHUNK = 512
_OfAge = Callable[[np.ndarray, np.ndarray, Values], np.ndarray]


def age_at(found: Estimates, length: np.ndarray | float, values: Values) -> np.ndarray:
    """The first age at which the curve rises through `length`, or NaN."""

    def excess(age: np.ndarray, length: np.ndarray, values: Values) -> np.ndarray:
        return evaluate(found.prepared.spec.curve, IDENTITY, [age], values) - length

    return _solve_for_age(found, excess, lambda age, *_: -age, length, values)


def age_of_maximum(found: Estimates, rate: np.ndarray, values: Values) -> np.ndarray:
    """The age at which length times exp(-rate age) has its highest maximum, or NaN."""
    curve = found.prepared.spec.curve

    def decline(age: np.ndarray, rate: np.ndarray, values: Values) -> np.ndarray:
        length, growth = (evaluate(curve, IDENTITY, [age], values, slope) for slope in (False, True))
        return rate * length - growth

    def height(age: np.ndarray, rate: np.ndarray, values: Values) -> np.ndarray:
        return np.log(evaluate(curve, IDENTITY, [age], values)) - rate * age

    return _solve_for_age(found, decline, height, rate, values)


def _solve_for_age(
    found: Estimates, function: _OfAge, merit: _OfAge, target: np.ndarray | float, values: Values
) -> np.ndarray:
    """Of the ages at which `function` rises through zero, the one with the most `merit`.

    A grid brackets each such age, and a root finder makes it exact.
    """
    names = found.prepared.spec.curve.parameters
    grid = _GRID[:, None] * (np.abs(found.prepared.frame.inputs[0]).max() or 1)
    arguments = np.array(np.broadcast_arrays(target, *(values[name] for name in names)))
    cases, case = np.unique(arguments.reshape(len(arguments), -1), axis=1, return_inverse=True)

    def call(of_age: _OfAge, age: np.ndarray, target: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        return of_age(age, target, dict(zip(names, parameters, strict=True)))

    ages = np.full(cases.shape[1], np.nan)
    for first in range(0, len(ages), _CHUNK):
        chunk = cases[:, first : first + _CHUNK]
        signs = call(function, grid, *chunk)
        step, which = np.nonzero((signs[:-1] < 0) & (signs[1:] >= 0))
        brackets, args = (grid[step, 0], grid[step + 1, 0]), tuple(chunk[:, which])
        roots = elementwise.find_root(lambda *at: call(function, *at), brackets, args=args).x
        merits = call(merit, roots, *args)
        # In rising order of merit, so that the best is written last.
        for i in np.argsort(merits)[: np.count_nonzero(~np.isnan(merits))]:
            ages[first + which[i]] = roots[i]
    return ages[case].reshape(arguments.shape[1:])
