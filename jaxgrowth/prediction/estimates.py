"""A fit's numbers, apart from how they were found."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxgrowth.model.survey import Survey
from jaxgrowth.prediction.covariance import EffectCovariance
from jaxgrowth.prediction.evaluate import evaluate
from jaxgrowth.prediction.scatter import Scatter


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

    survey: Survey
    values: np.ndarray
    covariance: np.ndarray
    effects: np.ndarray
    find_effect_covariance: Callable[[], EffectCovariance]
    draws: Draws | None = None

    @classmethod
    def of_draws(cls, survey: Survey, draws: Draws) -> "Estimates":
        covariance = np.atleast_2d(np.cov(draws.values.T))
        means = draws.values.mean(axis=0), covariance, draws.effects.mean(axis=0)
        return cls(survey, *means, partial(_effect_covariance, draws), draws)

    @classmethod
    def blank(cls, survey: Survey) -> "Estimates":
        names, effects = len(survey.names), sum(len(term.levels) for term in survey.terms)
        unknown = partial(np.full, fill_value=np.nan)
        return cls(
            survey,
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
        survey = self.survey
        return survey.dependence.covariance(self.values[survey.sds], self.values[survey.correlations])

    @property
    def limits(self) -> np.ndarray:
        return self.survey.limits.values if self.draws is None else self.draws.limits.mean(axis=0)

    def under(self, environment: pd.DataFrame) -> "Estimates":
        return dataclasses.replace(self, survey=self.survey.under(environment))

    def by_group(self) -> dict[str, np.ndarray]:
        """Each parameter in each of the survey's groups, on its natural scale, with the random effects."""
        survey = self.survey
        values = {
            name: design.matrix @ self.values[span]
            for name, design, span in zip(survey.spec.parameters, survey.designs, survey.spans, strict=True)
        }
        for term, levels in zip(survey.terms, survey.levels, strict=True):
            values[term.parameter] += self.effects[levels][term.codes] * term.weights
        values = {
            name: link.inverse(values[name]) for name, link in zip(values, survey.spec.links, strict=True)
        }
        if survey.timeline:
            values |= survey.rates(self.values, self.effects, *survey.groups.lives)
        return values

    def by_row(self, rows: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
        """The same for the survey's rows."""
        return {name: values[self.survey.group[rows]] for name, values in self.by_group().items()}

    def scatter(self, rows: np.ndarray | slice = slice(None)) -> Scatter:
        """The distribution of each of the survey's rows."""
        survey, values = self.survey, self.by_row(rows)
        spec, inputs = survey.spec, [x[rows] for x in survey.rows.inputs]
        bounds = survey.limits.bounds(self.limits)
        location = evaluate(spec.curve, spec.family.scale, inputs, values)
        return Scatter(spec.family, values, location, *(bound[survey.group[rows]] for bound in bounds))


def _effect_covariance(draws: Draws) -> EffectCovariance:
    whole, names = np.atleast_2d(np.cov(np.hstack([draws.values, draws.effects]).T)), draws.values.shape[1]
    return EffectCovariance.of_matrix(whole[:names, :names], whole[names:])
