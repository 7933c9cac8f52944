"""A fit's numbers, apart from how they were found."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Values
from jaxgrowth.families.distribution import Distribution
from jaxgrowth.families.family import Family
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.results.covariance import EffectCovariance

Rows = np.ndarray | slice


class Draws(NamedTuple):
    """A row for each draw, chain after chain. The columns are those of `Estimates`."""

    values: np.ndarray
    effects: np.ndarray
    observed: np.ndarray

    def at(self, rows: Rows) -> "Draws":
        return Draws(*(part[rows] for part in self))


@dataclass(frozen=True)
class Estimates:
    """`values` are by name: link-scale coefficients, SDs and correlations. `effects` are by level.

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
        names, unknown = len(prepared.names), partial(np.full, fill_value=np.nan)
        of_effects = partial(EffectCovariance.of_matrix, unknown((names, names)), np.zeros((0, names)))
        return cls(prepared, unknown(names), unknown((names, names)), unknown(prepared.n_effects), of_effects)

    @cached_property
    def effect_covariance(self) -> EffectCovariance:
        """The covariance of the random effects is found on first use, since many fits never need it."""
        return self.find_effect_covariance()

    @property
    def level_covariance(self) -> np.ndarray:
        """[components, components]: the covariance of the effects of a level that has not been seen."""
        prepared, sds = self.prepared, self.values[self.prepared.sds]
        return prepared.terms.level_correlation(self.values[prepared.correlations]) * np.outer(sds, sds)

    @property
    def observed(self) -> np.ndarray:
        """The observation process's parameters."""
        return self.prepared.observed if self.draws is None else self.draws.observed.mean(axis=0)

    def under(self, environment: pd.DataFrame) -> "Estimates":
        return dataclasses.replace(self, prepared=self.prepared.under(environment))

    def population(self, inputs: Sequence[np.ndarray], values: Values) -> Family:
        """The distribution of all fish. If only its curve is wanted, `values` need not have the spread."""
        unneeded = dict.fromkeys(self.prepared.spec.family.parameter_names(), 1.0)
        return self.prepared.response.population(inputs, {**unneeded, **values})

    def distribution(self, rows: Rows = slice(None), draws: Draws | None = None) -> Distribution:
        """The distribution of some fitted rows: at the estimates, or as [draws, rows] at each of `draws`."""
        prepared = self.prepared
        values, effects, observed = draws or (self.values, self.effects, self.observed)
        matrices = prepared.matrices.take(prepared.group[rows])
        parameters = matrices.parameters(np.concatenate([values, observed], axis=-1), effects)
        return prepared.response([x[rows] for x in prepared.frame.inputs], parameters)


def _effect_covariance(draws: Draws) -> EffectCovariance:
    whole, names = np.atleast_2d(np.cov(np.hstack([draws.values, draws.effects]).T)), draws.values.shape[1]
    return EffectCovariance.of_matrix(whole[:names, :names], whole[names:])
