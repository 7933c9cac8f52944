"""What an observation process knows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxgrowth.arrays import Array
from jaxgrowth.families.distribution import Distribution
from jaxgrowth.families.family import Family
from jaxgrowth.io.columns import Labels
from jaxgrowth.laplace.design import Fixed

Groupings = Mapping[str, Labels]


def _unchanged(population: Family) -> Distribution:
    return population


@dataclass(frozen=True)
class Observation:
    """A process by which fish enter the table. The defaults are those of a random sample, measured exactly.

    It wraps the family's distribution in another, which may depend on predictors of its own. Those are linear
    in its parameters, which follow all of the model's others. Its parameters are known or found by `values`,
    and not by the search; the sampler draws those that are `estimated`.

    Attributes:
        example: a value of the option of `Model` that selects it, for lengths in millimetres.
    """

    example: ClassVar[Any] = None

    @classmethod
    def read(cls, given: Any, family: type[Family]) -> "Observation":
        """From the option's value. Raises `ModelError` if it makes no sense for this family."""
        return cls()

    def as_option(self) -> Any:
        """The inverse of `read`, as plain data."""
        return None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of labels that it reads."""
        return ()

    @property
    def names(self) -> tuple[str, ...]:
        """Those of its parameters."""
        return ()

    @property
    def given(self) -> np.ndarray:
        """By parameter: its value, or NaN if it is to be estimated."""
        return np.zeros(0)

    @property
    def estimated(self) -> np.ndarray:
        return np.isnan(self.given)

    @property
    def wrap(self) -> Callable[..., Distribution]:
        """`wrap(population, *predictors)` gives the distribution of the fish that are seen.

        Processes that differ only in numbers must give equal functions, so as to share kernels.
        """
        return _unchanged

    @property
    def transparent(self) -> bool:
        """Whether the fish in the table have the population's distribution."""
        return self.wrap is _unchanged

    def design(self, groupings: Groupings, rows: int, first: int) -> tuple[Fixed, ...]:
        """Its predictors in some rows, if its parameters begin at place `first`."""
        return ()

    def values(self, response: pd.Series, groupings: Groupings, dataset: np.ndarray | None = None) -> Array:
        """Its parameters for these fish. Raises `DataError` for a fish that it could not have given.

        Given each fish's `dataset`, the result is [data sets, parameters], and NaN where one cannot tell.
        """
        return np.zeros(0 if dataset is None else (dataset.max() + 1, 0))

    def boundary(self) -> str:
        """What to say if its estimates lie on a boundary."""
        return ""

    def interval(self, i: int, values: np.ndarray, log_likelihood: Callable | None) -> tuple[float, float]:
        """The 95% interval of an estimated parameter, given a usable fit's log-likelihood in `values`."""
        raise NotImplementedError

    def prior_range(self, i: int, values: np.ndarray) -> tuple[tuple[float, float], tuple[float, float]]:
        """For an estimated parameter: the range of its default uniform prior, and that of any prior."""
        raise NotImplementedError
