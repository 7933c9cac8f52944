"""The names of a model's unknowns, and where each lies in a vector."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxgrowth.data.components import Component
from jaxgrowth.data.design import Design
from jaxgrowth.errors import ModelError, check_known
from jaxgrowth.formula.specification import Specification
from jaxgrowth.links import CORRELATION, IDENTITY, LOG, Link
from jaxgrowth.terms.covariance import Terms


@dataclass(frozen=True)
class Structure:
    """`names` lists each parameter's coefficients, the SDs and the correlations: the order of all vectors.

    A function that takes a Structure serves one fit, and also a stack of them along a leading axis.
    """

    spec: Specification
    designs: tuple[Design, ...]
    components: tuple[Component, ...]
    terms: Terms
    observed: np.ndarray  # the observation process's parameters

    def fields(self) -> dict[str, Any]:
        """Those of a Structure, from which to make a subclass."""
        return {name: getattr(self, name) for name in Structure.__dataclass_fields__}

    @cached_property
    def names(self) -> tuple[str, ...]:
        components = self.components

        def named(prefix: str, among: tuple[int, ...]) -> str:
            return f"{prefix}({','.join(components[i].name for i in among)}|{components[among[0]].grouping})"

        return (
            *(name for design in self.designs for name in design.names),
            *(component.sd_name for component in components),
            *(named(own.prefix, own.components) for own in self.terms.correlations),
        )

    @property
    def extras(self) -> tuple[str, ...]:
        """What the results list after the names: the observation parameters, and the unscaled thresholds."""
        thresholds = (f"unscaled_threshold({hinge.inside})" for hinge in self.spec.hinges)
        return *self.spec.observation.names, *thresholds

    @cached_property
    def free(self) -> np.ndarray:
        return np.array([name not in self.spec.fixed for name in self.names])

    @property
    def n_coefficients(self) -> int:
        """The number of coefficients that are free."""
        return int(self.free[: self.sds.start].sum())

    @cached_property
    def links(self) -> tuple[Link, ...]:
        """The link that makes each name's reported value unconstrained."""
        own = dict(zip(self.spec.parameters, self.spec.links, strict=True))
        coefficients = (own.get(name, IDENTITY) for name in self.names[: self.sds.start])
        return (*coefficients, *[LOG] * len(self.components), *[CORRELATION] * len(self.terms.correlations))

    @cached_property
    def value_links(self) -> tuple[Link, ...]:
        """The scale on which each name's value is kept. SDs and correlations are kept as reported."""
        return tuple(link if i < self.sds.start else IDENTITY for i, link in enumerate(self.links))

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        """Where each parameter's coefficients lie among the names."""
        return slices([len(design.names) for design in self.designs])

    @cached_property
    def sds(self) -> slice:
        first = self.spans[-1].stop
        return slice(first, first + len(self.components))

    @property
    def correlations(self) -> slice:
        return slice(self.sds.stop, self.sds.stop + len(self.terms.correlations))

    @property
    def holdable(self) -> np.ndarray:
        return np.array([True] * self.sds.stop + [own.holdable for own in self.terms.correlations])

    @cached_property
    def levels(self) -> tuple[slice, ...]:
        """Where each component's levels lie among the random effects."""
        return slices([component.steps.shape[-1] for component in self.components])

    @property
    def n_effects(self) -> int:
        return self.levels[-1].stop if self.components else 0

    @property
    def block_cost(self) -> float:
        """The work that JAX does for each block of cells, in units of that for each cell."""
        pairs = zip(self.designs, self.spec.formulas, strict=True)
        columns = sum(len(design.names) for design, formula in pairs if formula.fixed.terms)
        varying = {own.parameter for own in self.components}
        return 0.3 * len(self.components) ** 2 + len(varying) + 0.1 * columns

    def with_observed(self, values: np.ndarray) -> np.ndarray:
        """Append the observation parameters to values by name, as the likelihood and the matrices need."""
        return np.concatenate([values, self.observed], axis=-1)

    def effects(self, point: np.ndarray, latent: np.ndarray) -> np.ndarray:
        """The random effects that standard normal variables make, at a point's SDs and angles."""
        steps = [own.steps for own in self.components]
        factor = self.terms.factor(point[..., self.sds], point[..., self.correlations], steps)
        return np.where(self.pinned, 0, factor.times(latent))

    @cached_property
    def pinned(self) -> np.ndarray:
        """By level: whether its effect is held at zero."""
        return np.concatenate([np.zeros(0, dtype=bool), *(component.pinned for component in self.components)])

    def check_options(self) -> None:
        for option, values in (("fixed", self.spec.fixed), ("start", self.spec.start)):
            for name in values:
                self.check_holdable(name, option)

    def check_holdable(self, name: str, option: str) -> None:
        check_known(name, self.names, f"{option} names {name!r}, which is not in the model.")
        if not self.holdable[self.names.index(name)]:
            raise ModelError(
                f"{option} names {name}, but among three or more correlated effects only the correlations "
                "with the first can be set."
            )


def slices(sizes: list[int]) -> tuple[slice, ...]:
    ends = list(itertools.accumulate(sizes))
    return tuple(map(slice, [0, *ends], ends))
