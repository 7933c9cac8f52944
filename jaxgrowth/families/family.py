"""What fitting needs to know of a family, besides its distribution."""

from typing import ClassVar, NamedTuple, Self

import numpy as np

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.families.distribution import Distribution
from jaxgrowth.families.statistics import Statistics


class ShapeParameter(NamedTuple):
    """A family's parameter besides its spread, which may be infinite."""

    name: str
    role: str
    start: float
    prior: tuple[float, float]  # the shape and the rate of its gamma prior
    at_infinity: str  # what that says of the data


class Family(Distribution):
    """A family is a subclass, and its distributions are made by `family(location, *parameters)`.

    A subclass sets `name` and `scale`, and writes `cell_log_density`, `log_tail` and `quantile`. The defaults
    suit a continuous response whose mean is the curve.

    Attributes:
        spread, shape_parameter: its parameters, which are positive and can have formulas.
        positive: whether the response and the curve must be above zero. The spread is then a relative one.
        binary: whether the response is 0 or 1, and the curve a probability.
        gaussian: whether the errors are normal on `scale`, with an SD that does not follow the curve.
        sufficient: whether `statistics` can stand for fish with different responses.
        truncatable: whether `log_tail` keeps its digits and derivatives far out, as size limits need.
        skewed: whether the mean differs from the curve, and so depends on the spread.
    """

    name: ClassVar[str]
    spread: ClassVar[str | None] = None
    shape_parameter: ClassVar[ShapeParameter | None] = None
    positive: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    gaussian: ClassVar[bool] = False
    sufficient: ClassVar[bool] = True
    truncatable: ClassVar[bool] = True
    skewed: ClassVar[bool] = False

    def __init__(self, location: Array, *parameters: Array) -> None:
        self.location, self.parameters = location, parameters

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return tuple(name for name in (cls.spread, cls.shape_parameter and cls.shape_parameter.name) if name)

    @classmethod
    def domain(cls) -> str:
        """In words, the values that the curve may take."""
        return "above zero" if cls.positive else "finite"

    @classmethod
    def statistics(cls, y: Array, fish: Array) -> Statistics:
        """The sufficient statistics of so many `fish` that each have the response `y`."""
        return Statistics(fish, cls.scale.forward(y), np.broadcast_to(0.0, np.shape(y)))

    @classmethod
    def typical_response(cls, cells: Statistics) -> Array:
        return cls.scale.inverse(cells.mean)

    @classmethod
    def for_starts(cls) -> type["Family"]:
        """The family under which the curve is first fitted, to the means and variances of pooled fish."""
        return cls

    @property
    def width(self) -> Array:
        """The scale of one fish's error, on the family's scale. Its inverse square is the information."""
        return self.parameters[0]

    @property
    def sd(self) -> Array:
        """The SD of that error."""
        return self.width

    @property
    def defined(self) -> Array:
        """Whether the curve has a value that the family can take."""
        return namespace(self.location).isfinite(self.location)

    def log_density(self, y: Array) -> Array:
        return self.cell_log_density(self.statistics(y, 1.0))

    def mean(self) -> Array:
        return self.curve

    def at(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in (self.location, *self.parameters)))

    def standard_log_density(self, z: Array) -> Array:
        """Up to a constant, the log density of an error of `z` widths."""
        error = self.location + z * self.width
        return self.log_density(self.scale.inverse(error)) + namespace(error).log(self.scale.slope(error))

    def nodes(self, count: int) -> tuple[Array, Array]:
        """A quadrature rule over the responses above zero: sizes and weights, along a new first axis.

        The nodes are evenly spaced, which suits a steep ogive better than Gauss-Hermite quadrature does.
        """
        xp, z = namespace(self.location), np.linspace(-8, 8, count).reshape(-1, *[1] * self.location.ndim)
        sizes = self.scale.inverse(self.location + z * self.width)
        weights = xp.where(sizes > 0, xp.exp(self.standard_log_density(xp.asarray(z))), 0)
        total = weights.sum(axis=0)
        return xp.where(sizes > 0, sizes, 1), weights / xp.where(total > 0, total, 1)
