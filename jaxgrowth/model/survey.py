"""A model and a table put together: everything that fitting and reporting need of the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError, suggest
from jaxgrowth.links import IDENTITY, LOG, Link
from jaxgrowth.model.cells import Cells, collapse
from jaxgrowth.model.columns import Labels
from jaxgrowth.model.design import Design, RandomTerm, fixed_design, random_terms, strata
from jaxgrowth.model.likelihood import Likelihood, build_likelihood
from jaxgrowth.model.rows import Tally, read_rows
from jaxgrowth.model.specification import Specification


@dataclass(frozen=True)
class Survey:
    """`names` lists each parameter's coefficients and then the SDs; all vectors of them share this order."""

    spec: Specification
    tally: Tally
    cells: Cells
    designs: tuple[Design, ...]
    terms: tuple[RandomTerm, ...]
    strata: Labels  # by group: the levels of the fixed factors that act on the curve
    likelihood: Likelihood

    @property
    def names(self) -> tuple[str, ...]:
        coefficients = (name for design in self.designs for name in design.names)
        return (*coefficients, *(term.sd_name for term in self.terms))

    @property
    def free(self) -> np.ndarray:
        return np.array([name not in self.spec.fixed for name in self.names])

    @property
    def links(self) -> tuple[Link, ...]:
        """The link between each name's reported value and its place in `Problem.start`."""
        own = dict(zip(self.spec.parameters, self.spec.links, strict=True))
        own |= {term.sd_name: LOG for term in self.terms}
        return tuple(own.get(name, IDENTITY) for name in self.names)

    @property
    def spans(self) -> tuple[slice, ...]:
        """Where each parameter's coefficients lie among the names."""
        return _slices([len(design.names) for design in self.designs])

    @property
    def sds(self) -> slice:
        return slice(self.spans[-1].stop, None)

    @property
    def levels(self) -> tuple[slice, ...]:
        """Where each term's levels lie among the random effects."""
        return _slices([len(term.levels) for term in self.terms])


def _slices(sizes: list[int]) -> tuple[slice, ...]:
    ends = np.cumsum(sizes).tolist()
    return tuple(map(slice, [0, *ends], ends))


def prepare(spec: Specification, table: pd.DataFrame, weights: str | None) -> Survey:
    """Check and collapse `table`. Any bad input raises here, before anything is traced."""
    rows = read_rows(spec, table, weights)
    cells, examples = collapse(spec, rows)
    designs = tuple(fixed_design(formula, rows, examples) for formula in spec.formulas)
    terms = tuple(term for formula in spec.formulas for term in random_terms(formula, rows, examples))
    layers = strata(spec.formulas[: len(spec.curve.parameters)], rows, examples)
    likelihood = build_likelihood(spec, cells, designs, terms)
    survey = Survey(spec, rows.tally, cells, designs, terms, layers, likelihood)
    for option, values in (("fixed", spec.fixed), ("start", spec.start)):
        for name in values.keys() - set(survey.names):
            raise ModelError(
                f"{option} names {name!r}, which is not in the model. {suggest(name, survey.names)}"
            )
    return survey
