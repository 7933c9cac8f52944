"""New responses for given rows, with the fitted random effects or with new ones.

Only uniform numbers are drawn, and turned into others here, since NumPy keeps those alone the same from one
release to the next.
"""

import dataclasses
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import scipy

from jaxgrowth.data.components import given_seen, over_rows
from jaxgrowth.errors import one_of
from jaxgrowth.families.distribution import Distribution
from jaxgrowth.laplace.design import Fixed
from jaxgrowth.model.matrices import build_matrices
from jaxgrowth.model.new_rows import NewRows, fixed_designs
from jaxgrowth.model.response import Response
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.terms.term import Unseen

Draw = Literal["new", "conditional"]
_REDRAWS = 100


def stream(seed: int, replicate: int) -> np.random.Generator:
    """A replicate's own random numbers, which depend on nothing else."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(replicate,))))


def uniform(rng: np.random.Generator, size: int) -> np.ndarray:
    """Uniform random numbers, strictly between 0 and 1."""
    return np.maximum(rng.random(size), 2.0**-54)


class Simulator:
    """The distribution of each of `rows`, with effects that are drawn afresh unless they are `conditional`.

    `response`, `observed` and `design` are the model's response distribution, and its observation process's
    parameters and predictors in these rows.
    """

    def __init__(
        self,
        found: Estimates,
        rows: NewRows,
        effects: Draw,
        response: Response,
        observed: np.ndarray,
        design: Sequence[Fixed],
    ) -> None:
        one_of("effects", effects, get_args(Draw))
        fitted, spec, covariates = found.prepared, found.prepared.spec, rows.covariates
        components = tuple(
            own
            if own.parameter in spec.curve.timed
            else over_rows(own, covariates, spec.pinned.get(own.grouping, ()))
            for own in fitted.components
        )
        self._structure = structure = dataclasses.replace(fitted, components=components)
        fixed = fixed_designs(fitted, covariates, spec.parameters)
        random = {i: (own.codes, own.weights) for i, own in enumerate(components)}
        self._matrices = build_matrices(structure, covariates, fixed, random, structure.timeline, design)
        self._response, self._inputs, self._point = response, rows.inputs, np.append(found.values, observed)
        self._point[fitted.correlations] = fitted.terms.angles(found.values[fitted.correlations])

        self._expected, self._unseen = np.zeros(structure.n_effects), list[Unseen]()
        for i, old in enumerate(fitted.components if effects == "conditional" else ()):
            self._unseen.append(given := given_seen(old, components[i].levels))
            self._expected[structure.levels[i]] = given.weight * found.effects[fitted.levels[i]][given.source]
        self._random = any(own.variance.any() for own in self._unseen) if self._unseen else bool(components)
        self.typical = self._distribution(self._expected)

    def draw(self, rng: np.random.Generator) -> Distribution:
        """The rows' distribution in one replicate."""
        if not self._random:
            return self.typical
        structure = self._structure
        latent = scipy.special.ndtri(uniform(rng, structure.n_effects))
        effects = structure.effects(self._point, latent)
        for i, (unseen, levels) in enumerate(zip(self._unseen, structure.levels, strict=False)):
            own, noise = structure.components[i], self._point[structure.sds][i] * latent[levels]
            drawn = own.source.kind.draw_unseen(unseen, effects[levels], noise)
            effects[levels] = np.where(unseen.variance > 0, drawn, 0)
        return self._distribution(self._expected + effects)

    def responses(self, distribution: Distribution, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one for each of `rows`; NaN where the curve is undefined. Sizes are redrawn until positive."""
        spec, found = self._structure.spec, np.empty(len(rows))
        positive, pending = spec.family.positive or spec.curve.response == "size", np.arange(len(rows))
        for _ in range(_REDRAWS):
            with np.errstate(all="ignore"):
                found[pending] = distribution.at(rows[pending]).draw(uniform(rng, len(pending)))
            if not (positive and len(pending := pending[found[pending] <= 0])):
                return found
        found[pending] = np.nan
        return found

    def _distribution(self, effects: np.ndarray) -> Distribution:
        values = self._matrices.parameters(self._point, effects)
        fish = self._response.population(self._inputs, values)
        location = np.where(fish.defined, fish.location, np.nan)
        return self._response.seen(type(fish)(location, *fish.parameters), values)
