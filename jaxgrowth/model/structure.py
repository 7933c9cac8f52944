"""The names of a model's unknowns, and where each lies in a vector."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxgrowth.data.design import Design
from jaxgrowth.errors import ModelError, suggest
from jaxgrowth.formula.specification import Specification
from jaxgrowth.links import CORRELATION, IDENTITY, LOG, Link
from jaxgrowth.model.components import Component
from jaxgrowth.observation.size_limits import Limits
from jaxgrowth.terms.covariance import Dependence


@dataclass(frozen=True)
class Structure:
    """`names` lists each parameter's coefficients, the SDs and the correlations: the order of all vectors.

    A function that takes a Structure serves one fit, and also a stack of them along a leading axis.
    """

    spec: Specification
    designs: tuple[Design, ...]
    components: tuple[Component, ...]
    dependence: Dependence
    limits: Limits

    @cached_property
    def names(self) -> tuple[str, ...]:
        terms = self.components
        return (
            *(name for design in self.designs for name in design.names),
            *(term.sd_name for term in terms),
            *(f"cor({terms[i].name},{terms[j].name}|{terms[i].grouping})" for i, j in self.dependence.pairs),
            *(f"rho({terms[i].name}|{terms[i].grouping})" for i in self.dependence.series),
        )

    @property
    def extras(self) -> tuple[str, ...]:
        """What the results list after the names: the limits, and the thresholds in their own units."""
        return (*self.limits.names, *(f"unscaled_threshold({hinge.inside})" for hinge in self.spec.hinges))

    @property
    def free(self) -> np.ndarray:
        return np.array([name not in self.spec.fixed for name in self.names])

    @property
    def n_coefficients(self) -> int:
        """Those that are free."""
        return int(self.free[: self.sds.start].sum())

    @property
    def links(self) -> tuple[Link, ...]:
        """The link that makes each name's reported value unconstrained."""
        own = dict(zip(self.spec.parameters, self.spec.links, strict=True))
        coefficients = (own.get(name, IDENTITY) for name in self.names[: self.sds.start])
        return (*coefficients, *[LOG] * len(self.components), *[CORRELATION] * self.dependence.size)

    @property
    def spans(self) -> tuple[slice, ...]:
        """Where each parameter's coefficients lie among the names."""
        return slices([len(design.names) for design in self.designs])

    @property
    def sds(self) -> slice:
        first = self.spans[-1].stop
        return slice(first, first + len(self.components))

    @property
    def correlations(self) -> slice:
        return slice(self.sds.stop, self.sds.stop + self.dependence.size)

    @property
    def holdable(self) -> np.ndarray:
        return np.array([True] * self.sds.stop + self.dependence.direct)

    def check_options(self) -> None:
        for option, values in (("fixed", self.spec.fixed), ("start", self.spec.start)):
            for name in values:
                self.check_holdable(name, option)

    def check_holdable(self, name: str, option: str) -> None:
        if name not in self.names:
            raise ModelError(
                f"{option} names {name!r}, which is not in the model. {suggest(name, self.names)}"
            )
        if not self.holdable[self.names.index(name)]:
            raise ModelError(
                f"{option} names {name}, but among three or more correlated effects only the correlations "
                "with the first can be set."
            )


def slices(sizes: list[int]) -> tuple[slice, ...]:
    ends = list(itertools.accumulate(sizes))
    return tuple(map(slice, [0, *ends], ends))
