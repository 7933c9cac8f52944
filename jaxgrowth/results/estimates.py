"""A fit's numbers, apart from how they were found."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.families.distribution import Scatter
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.results.covariance import EffectCovariance


class Draws(NamedTuple):
    """A row for each draw, chain after chain. The columns are those of `Estimates`, and the size limits."""

    values: np.ndarray
    effects: np.ndarray
    limits: np.ndarray

    def at(self, rows: np.ndarray | slice) -> "Draws":
        return Draws(*(part[rows] for part in self))


@dataclass(frozen=True)
class Estimates:
    """`values` are by name: link-scale coefficients, SDs and correlations. `effects` run term after term.

    With `draws`, these are the posterior means.
    """

    prepared: Prepared
    values: np.ndarray
    covariance: np.ndarray
    effects: np.ndarray
    find_effect_covariance: Callable[[], EffectCovariance]
    draws: Draws | None = None

    @classmethod
    def of_draws(cls, prepared: Prepared, draws: Draws) -> "Estimates":
        covariance = np.atleast_2d(np.cov(draws.values.T))
        means = draws.values.mean(axis=0), covariance, draws.effects.mean(axis=0)
        return cls(prepared, *means, partial(_effect_covariance, draws), draws)

    @classmethod
    def blank(cls, prepared: Prepared) -> "Estimates":
        names, effects = len(prepared.names), sum(len(term.levels) for term in prepared.components)
        unknown = partial(np.full, fill_value=np.nan)
        return cls(
            prepared,
            unknown(names),
            unknown((names, names)),
            unknown(effects),
            partial(
                EffectCovariance,
                unknown((names, names)),
                *(sparse.csr_array((effects, n)) for n in (names, 0)),
            ),
        )

    @cached_property
    def effect_covariance(self) -> EffectCovariance:
        """It takes a program of its own, and many fits never need it."""
        return self.find_effect_covariance()

    @property
    def level_covariance(self) -> np.ndarray:
        """[terms, terms]: of the effects of a level that has not been seen."""
        prepared = self.prepared
        return prepared.dependence.covariance(self.values[prepared.sds], self.values[prepared.correlations])

    @property
    def limits(self) -> np.ndarray:
        return self.prepared.limits.values if self.draws is None else self.draws.limits.mean(axis=0)

    def under(self, environment: pd.DataFrame) -> "Estimates":
        return dataclasses.replace(self, prepared=self.prepared.under(environment))

    def by_group(self) -> dict[str, np.ndarray]:
        """Each parameter in each of the survey's groups, on its natural scale, with the random effects."""
        prepared = self.prepared
        values = {
            name: design.matrix @ self.values[span]
            for name, design, span in zip(
                prepared.spec.parameters, prepared.designs, prepared.spans, strict=True
            )
        }
        for term, levels in zip(prepared.components, prepared.levels, strict=True):
            values[term.parameter] += self.effects[levels][term.codes] * term.weights
        values = {
            name: link.inverse(values[name]) for name, link in zip(values, prepared.spec.links, strict=True)
        }
        if prepared.timeline:
            values |= prepared.rates(self.values, self.effects, *prepared.groups.lives)
        return values

    def by_row(self, rows: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
        """The same for the survey's rows."""
        return {name: values[self.prepared.group[rows]] for name, values in self.by_group().items()}

    def scatter(self, rows: np.ndarray | slice = slice(None)) -> Scatter:
        """The distribution of each of the survey's rows."""
        prepared, values = self.prepared, self.by_row(rows)
        spec, inputs = prepared.spec, [x[rows] for x in prepared.frame.inputs]
        bounds = prepared.limits.bounds(self.limits)
        location = evaluate(spec.curve, spec.family.scale, inputs, values)
        return Scatter(spec.family, values, location, *(bound[prepared.group[rows]] for bound in bounds))


def _effect_covariance(draws: Draws) -> EffectCovariance:
    whole, names = np.atleast_2d(np.cov(np.hstack([draws.values, draws.effects]).T)), draws.values.shape[1]
    return EffectCovariance.of_matrix(whole[:names, :names], whole[names:])
