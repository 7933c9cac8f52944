"""New responses for given rows, with the fitted random effects or with new ones.

Only uniform numbers are drawn, and turned into others here, since NumPy keeps those alone the same from one
release to the next.
"""

from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import ModelError, listing
from jaxgrowth.families.distribution import Scatter
from jaxgrowth.model.components import make_effects, over_rows
from jaxgrowth.model.new_rows import NO_EFFECTS, NewRows
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predictors import fish_predictors

Draw = Literal["new", "conditional"]
_REDRAWS = 100


def stream(seed: int, replicate: int) -> np.random.Generator:
    """A replicate's own random numbers, which depend on nothing else."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(replicate,))))


def uniform(rng: np.random.Generator, size: int) -> np.ndarray:
    """Strictly between 0 and 1."""
    return np.maximum(rng.random(size), 2.0**-54)


class Population:
    """The distribution of each of `rows`, between the `bounds` of any size limits."""

    def __init__(
        self, found: Estimates, rows: NewRows, effects: Draw, bounds: tuple[np.ndarray, ...]
    ) -> None:
        if effects not in get_args(Draw):
            raise ModelError(
                f"effects is {effects!r}, but the choices are {listing(map(repr, get_args(Draw)))}."
            )
        prepared, spec = found.prepared, found.prepared.spec
        self._found, self._rows, self._bounds = found, rows, bounds
        self._fixed = fish_predictors(found, rows.covariates, spec.parameters, NO_EFFECTS, False).values
        self._terms = [
            term
            if term.parameter in spec.curve.timed
            else over_rows(term, rows.covariates, spec.pinned.get(term.grouping, ()))
            for term in prepared.components
        ]
        self._angles = prepared.dependence.angles(found.values[prepared.correlations])
        # NaN marks a level that needs a new effect.
        self._given = [
            pd.Series(found.effects[levels] if effects == "conditional" else np.nan, fitted.levels)
            .reindex(term.levels)
            .to_numpy()
            for term, fitted, levels in zip(self._terms, prepared.components, prepared.levels, strict=True)
        ]
        self.typical = self._scatter([np.nan_to_num(given) for given in self._given])

    def draw(self, rng: np.random.Generator) -> Scatter:
        """The rows' distribution in one replicate."""
        if not any(np.isnan(given).any() for given in self._given):
            return self.typical
        prepared, latent = (
            self._found.prepared,
            [special.ndtri(uniform(rng, len(given))) for given in self._given],
        )
        new = make_effects(
            self._terms, prepared.dependence, self._found.values[prepared.sds], self._angles, latent
        )
        return self._scatter(
            [np.where(np.isnan(old), own, old) for old, own in zip(self._given, new, strict=True)]
        )

    def responses(self, scatter: Scatter, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One for each of `rows`; NaN where the curve has no value. A size of zero or less is drawn again."""
        spec, found = self._found.prepared.spec, np.empty(len(rows))
        positive, pending = spec.family.positive or spec.curve.response == "size", np.arange(len(rows))
        for _ in range(_REDRAWS):
            with np.errstate(all="ignore"):
                found[pending] = scatter.at(rows[pending]).quantile(uniform(rng, len(pending)))
            if not (positive and len(pending := pending[found[pending] <= 0])):
                return found
        found[pending] = np.nan
        return found

    def _scatter(self, effects: list[np.ndarray]) -> Scatter:
        prepared, rows, predictors = self._found.prepared, self._rows, dict(self._fixed)
        spec = prepared.spec
        for term, own in zip(self._terms, effects, strict=True):
            if term.parameter in predictors:
                predictors[term.parameter] = predictors[term.parameter] + own[term.codes] * term.weights
        links = dict(zip(spec.parameters, spec.links, strict=True))
        values = {name: links[name].inverse(predictor) for name, predictor in predictors.items()}
        if prepared.timeline:
            # Only the effects on the steps are read, and they have the survey's own levels.
            whole = [
                np.resize(own, len(term.levels))
                for own, term in zip(effects, prepared.components, strict=True)
            ]
            values |= prepared.rates(self._found.values, np.concatenate([np.zeros(0), *whole]), *rows.inputs)
        location = evaluate(spec.curve, spec.family.scale, rows.inputs, values)
        if spec.family.name == "normal_cv":
            location = np.where(location > 0, location, np.nan)
        return Scatter(spec.family, values, location, *self._bounds)
