"""What a kind of random term knows: its levels, its correlations, and the factor that makes its effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import combine


class Correlation(NamedTuple):
    """A term's parameter besides its SDs. The search moves an angle, so that ±1 is an ordinary point."""

    prefix: str  # of its name, as in cor(Linf,K|fish)
    components: tuple[int, ...]  # those that it is between, or within
    at_limit: str  # what a value of ±1 says of the data
    prior: str  # the name of its default prior, whose density is proportional to (1 - r^2)^power
    power: float
    start: float = 0.0
    holdable: bool = True  # whether it is the sine of one angle, and so can be fixed


class Unseen(NamedTuple):
    """For each of some levels, the effect is `weight * effects[source]` plus a new normal variable.

    The `variance` of that variable is in units of the term's own.
    """

    source: np.ndarray
    weight: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Term:
    """A covariance structure over some of a model's variance `components`, which share their levels.

    A component's effects are its SD times a combination of standard normal variables: `between` combines
    those of the components at one level, and `within` those of one component's levels. Both must be analytic,
    and work in NumPy, complex numbers included, and in JAX. The defaults are those of independent effects.

    Attributes:
        keyword: the function that names it in a formula, if one does.
        example: how it is written.
        title: what messages call it.
        joint: whether the coefficients in one bracket, or with one tag, form a single term.
        independent_levels: whether `within` is None. Only such a term can have very many levels.
        extends_independent: whether its effects are independent, with its SD, if its correlations are zero.
    """

    components: tuple[int, ...]

    keyword: ClassVar[str | None] = None
    example: ClassVar[str]
    title: ClassVar[str] = "a random effect"
    joint: ClassVar[bool] = False
    independent_levels: ClassVar[bool] = True
    extends_independent: ClassVar[bool] = True

    @classmethod
    def same_sd(cls, other: type["Term"]) -> bool:
        """Whether an SD of one name means the same in both kinds of term."""
        return cls is other or (cls.extends_independent and other.extends_independent)

    @classmethod
    def check(cls, columns: Sequence[pd.Series], used: np.ndarray | slice) -> None:
        """Raise `DataError` if the `used` rows of the grouping's columns hold what cannot be a level."""

    @classmethod
    def levels(cls, columns: Sequence[Labels], rows: int, grouping: str) -> tuple[Labels, np.ndarray]:
        """Each row's level, and each level's position in its series, which is 0 for an independent level."""
        labels = combine(columns, rows, ":")
        return labels, np.zeros(len(labels.levels), dtype=int)

    @classmethod
    def unseen(cls, seen: Sequence[str], steps: np.ndarray, new: Sequence[str]) -> Unseen:
        """What the effects of `new` levels are, given those of the `seen` ones."""
        zeros = np.zeros(len(new))
        return Unseen(zeros.astype(int), zeros, zeros + cls.variance(steps))

    @classmethod
    def draw_unseen(cls, unseen: Unseen, fresh: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Draw the random part of each unseen level's effect, given the effects of the seen levels.

        `fresh` is an unconditional draw of the effects, and `noise` is independent normal with the term's SD.
        """
        return fresh

    @classmethod
    def variance(cls, steps: np.ndarray) -> float:
        """The variance of the effect of a level picked at random, as a multiple of the squared SD."""
        return 1.0

    @property
    def correlations(self) -> tuple[Correlation, ...]:
        return ()

    def between(self, angles: Array) -> dict[tuple[int, int], Array]:
        """The entries of the Cholesky factor of the components' correlations. Angles are on the last axis."""
        return {(i, i): 1.0 for i in self.components}

    def within(self, angles: Array, steps: Array) -> Array | None:
        """A square root [..., levels, levels] of the covariance among a component's levels, for an SD of 1.

        `steps` [..., levels] is each level's position in its series. It is 0 for the levels that pad a stack.
        """
        return None

    def report(self, angles: Array) -> list[Array]:
        """The correlations that the angles give, if the SDs are positive."""
        return [namespace(angles).sin(angles[..., i]) for i in range(len(self.correlations))]

    def angles(self, correlations: np.ndarray) -> np.ndarray:
        """The inverse of `report`."""
        return np.arcsin(correlations)
