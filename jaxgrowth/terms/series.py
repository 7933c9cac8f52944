"""Effects that follow each other through years or other whole steps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxgrowth.arrays import Array, namespace
from jaxgrowth.errors import ModelError
from jaxgrowth.io.columns import Labels, as_numbers, refuse
from jaxgrowth.io.combinations import combine, extremes
from jaxgrowth.terms.term import Correlation, Term

MAX_DENSE = 4000  # random effects in one dense block


class Series(Term):
    """A term written `keyword(year)`, or `keyword(year|area)` for a series in each area.

    The last column of its grouping is the time. Every step from a series' first to its last is a level,
    whether or not it has fish.
    """

    independent_levels = extends_independent = False

    @classmethod
    def check(cls, columns: Sequence[pd.Series], used: np.ndarray | slice) -> None:
        time = columns[-1].iloc[used]
        broken = as_numbers(time, " A series runs over years or other steps.") % 1 != 0
        refuse(time, broken, f"the steps of {cls.title} must be whole numbers.")

    @classmethod
    def levels(cls, columns: Sequence[Labels], rows: int, grouping: str) -> tuple[Labels, np.ndarray]:
        series = combine(columns[:-1], rows, ":")
        time = np.array(columns[-1].levels, dtype=float)[columns[-1].codes]
        first, last = extremes(time, series.codes, len(series.levels))
        # The series of a batch belong to many fits, so their total is bounded only for the sake of memory.
        if np.max(last - first + 1) > MAX_DENSE or np.sum(last - first + 1) > 1000 * MAX_DENSE:
            raise ModelError(
                f"For {grouping}, {cls.title} runs from {time.min():.0f} to {time.max():.0f} in steps of 1, "
                f"which makes more than {MAX_DENSE:,} effects. Count time in years or other whole steps."
            )
        lengths = (last - first + 1).astype(int)
        levels = tuple(
            f"{name}:{int(begin) + step}" if name else str(int(begin) + step)
            for name, begin, length in zip(series.levels, first, lengths, strict=True)
            for step in range(length)
        )
        codes = (np.cumsum(lengths) - lengths)[series.codes] + (time - first[series.codes]).astype(int)
        return Labels(codes, levels), np.concatenate([np.arange(length) for length in lengths])

    @staticmethod
    def lags(steps: Array) -> tuple[Array, Array]:
        """[..., levels, levels]: how many steps each level is after another, and if they share a series."""
        place = namespace(steps).arange(steps.shape[-1], dtype=steps.dtype)
        return place[:, None] - place[None], (place - steps)[..., :, None] == (place - steps)[..., None, :]


class AR1(Series):
    """A stationary series in which each effect is rho times the last, plus an innovation."""

    keyword, example, title = "ar1", "ar1(year)", "an AR1 series"
    extends_independent = True

    @property
    def correlations(self) -> tuple[Correlation, ...]:
        # If no two consecutive steps have data, the gradient vanishes at rho = 0. So rho starts at 0.3.
        at_limit = "each step of the series follows exactly from the last"
        return (Correlation("rho", self.components, at_limit, "2 Beta(2, 2) - 1", 1, start=0.3),)

    def within(self, angles: Array, steps: Array) -> Array:
        xp, (lag, together) = namespace(angles, steps), self.lags(steps)
        powers = xp.cumprod(xp.where(np.arange(len(lag)) > 0, xp.sin(angles[..., :1]), 1), axis=-1)
        innovation = xp.where(steps > 0, xp.cos(angles[..., :1]), 1)
        return xp.where(together & (lag >= 0), powers[..., abs(lag)], 0) * innovation[..., None, :]


def series_and_times(levels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """A level is named for its time, after that of its series if there are several, as in north:2004."""
    names, _, times = np.array([level.rpartition(":") for level in levels], dtype=object).reshape(-1, 3).T
    return names, np.asarray(pd.to_numeric(times, errors="coerce"), dtype=float)
