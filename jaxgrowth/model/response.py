"""From parameter values to the distribution of the response."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.curves.curve import Curve
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.families.distribution import Distribution
from jaxgrowth.families.family import Family
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.formula.specification import Specification
from jaxgrowth.links import Link, natural


@dataclass(frozen=True)
class Response:
    """A curve, a family and an observation process. It holds nothing of the formulas or the data."""

    curve: Curve
    family: type[Family]
    wrap: Callable[..., Distribution]

    @classmethod
    def of(cls, spec: Specification) -> "Response":
        curve, count = spec.curve, len(spec.curve.arguments)
        links = curve.links[:count]
        plain = dataclasses.replace(curve, parameters=curve.arguments, links=links, timed=curve.timed[:2])
        return cls(plain, spec.family, spec.observation.wrap)

    def population(self, inputs: Sequence[Array], values: Mapping[str, Array]) -> Family:
        """The distribution of all fish, seen or not. `values` holds the parameters' natural values."""
        location = evaluate(self.curve, self.family.scale, inputs, values)
        own = [location, *(values[name] for name in self.family.parameter_names())]
        return self.family(*(np.broadcast_arrays(*own) if namespace(*own) is np else own))

    def seen(self, population: Family, values: Mapping[str, Array]) -> Distribution:
        """The distribution of the fish that are observed. `values` ends with the observation's predictors."""
        known = (*self.curve.parameters, *self.family.parameter_names())
        return self.wrap(population, *(value for name, value in values.items() if name not in known))

    def __call__(self, inputs: Sequence[Array], values: Mapping[str, Array]) -> Distribution:
        return self.seen(self.population(inputs, values), values)


@dataclass(frozen=True)
class CellDensity:
    """The log density of cells in their linear predictors. This alone is traced and differentiated."""

    response: Response
    names: tuple[str, ...]
    links: tuple[Link, ...]

    def __call__(self, *arguments: Array) -> Array:
        """The arguments are the predictors, the curve's inputs, and the cells' sufficient statistics."""
        predictors, data = arguments[: len(self.names)], arguments[len(self.names) :]
        values = natural(self.names, self.links, predictors)
        inputs = len(self.response.curve.inputs)
        return self.response(data[:inputs], values).cell_log_density(Statistics(*data[inputs:]))
