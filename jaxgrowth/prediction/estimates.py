"""A fit's numbers, apart from how they were found."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxgrowth.model.survey import Survey


@dataclass(frozen=True)
class Estimates:
    """`values` are by name: link-scale coefficients, SDs and correlations. `effects` run term after term."""

    survey: Survey
    values: np.ndarray
    covariance: np.ndarray
    effects: np.ndarray
    find_effect_covariance: Callable[[], np.ndarray]

    @classmethod
    def blank(cls, survey: Survey) -> "Estimates":
        names, effects = len(survey.names), sum(len(term.levels) for term in survey.terms)
        unknown = partial(np.full, fill_value=np.nan)
        return cls(
            survey,
            unknown(names),
            unknown((names, names)),
            unknown(effects),
            partial(unknown, (effects, names + effects)),
        )

    @cached_property
    def effect_covariance(self) -> np.ndarray:
        """[effects, names + effects]. It takes a program of its own, and many fits never need it."""
        return self.find_effect_covariance()

    @property
    def level_covariance(self) -> np.ndarray:
        """[terms, terms]: of the effects of a level that has not been seen."""
        survey = self.survey
        return survey.dependence.covariance(self.values[survey.sds], self.values[survey.correlations])

    def by_group(self) -> dict[str, np.ndarray]:
        """Each parameter in each of the survey's groups, on its natural scale, with the random effects."""
        survey = self.survey
        values = {
            name: design.matrix @ self.values[span]
            for name, design, span in zip(survey.spec.parameters, survey.designs, survey.spans, strict=True)
        }
        for term, levels in zip(survey.terms, survey.levels, strict=True):
            values[term.parameter] += self.effects[levels][term.codes] * term.weights
        return {
            name: link.inverse(values[name]) for name, link in zip(values, survey.spec.links, strict=True)
        }

    def by_row(self, rows: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
        """The same for the survey's rows."""
        return {name: values[self.survey.group[rows]] for name, values in self.by_group().items()}
