"""How fish are caught, subsampled and aged."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.errors import DataError, ModelError, non_negative, positive, whole_number
from jaxgrowth.io.columns import as_numbers, label
from jaxgrowth.io.frames import converted
from jaxgrowth.results.simulation import uniform

_MOST_ROWS = 5_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A sampling design. Size is the response of a growth model, and the input of a model of length.

    Attributes:
        n: the fish in each replicate, drawn from the rows until so many are kept. Without it, each row is
            one fish, which selectivity may lose.
        rows: the inputs and covariates: a table, or a dict of lists to be crossed. The default is the rows
            that a fit used.
        ages: ages to cross with the rows.
        mortality: the instantaneous rate Z. A row is drawn in proportion to exp(-Z age).
        selectivity: `(L50, L95)` of a logistic curve, or a function from sizes to chances of being kept.
        min_size, max_size: limits beyond which no fish is kept.
        per_bin, bin_width: age at most `per_bin` fish in each size bin. The others have no age.
        ageing_error: the CV of a normal error that is rounded to whole years; or a table of the chance of
            each read age (columns) for each whole true age (index).
    """

    n: int | None = None
    rows: pd.DataFrame | Mapping[str, Iterable[Any]] | None = None
    ages: Iterable[float] | None = None
    mortality: float = 0.0
    selectivity: tuple[float, float] | Callable[[np.ndarray], Any] | None = None
    min_size: float | None = None
    max_size: float | None = None
    per_bin: int | None = None
    bin_width: float | None = None
    ageing_error: float | pd.DataFrame | None = None

    def __post_init__(self) -> None:
        checks: dict[str, Callable[[str, Any], Any]] = {
            **dict.fromkeys(("n", "per_bin"), lambda name, value: whole_number(name, value, 1)),
            **dict.fromkeys(("min_size", "max_size", "bin_width"), positive),
            "mortality": non_negative,
            "rows": _as_table,
            "ages": _as_ages,
            "selectivity": _as_selectivity,
            "ageing_error": _as_ageing_error,
        }
        for name, check in checks.items():
            if (value := getattr(self, name)) is not None or name == "mortality":
                object.__setattr__(self, name, check(name, converted(value)))
        if (self.per_bin is None) != (self.bin_width is None):
            raise ModelError("per_bin and bin_width go together.")
        if (self.min_size or 0) >= (self.max_size or math.inf):
            raise ModelError("min_size must be below max_size.")
        if self.mortality and self.n is None:
            raise ModelError("mortality needs n, the number of fish to draw.")

    @property
    def _selects(self) -> bool:
        return any(rule is not None for rule in (self.selectivity, self.min_size, self.max_size))

    @property
    def _alters_ages(self) -> bool:
        return self.per_bin is not None or self.ageing_error is not None


def chance_kept(design: Design, size: np.ndarray) -> np.ndarray:
    chance = np.ones_like(size)
    if callable(design.selectivity):
        try:
            chance *= np.asarray(design.selectivity(size), dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"The selectivity function must take an array of sizes, and give a chance for each: {error}"
            ) from error
        if not np.all((chance >= 0) & (chance <= 1)):
            raise ModelError("The selectivity function must give a chance between 0 and 1 for every size.")
    elif design.selectivity:
        half, most = design.selectivity
        chance = special.expit(math.log(19) * (size - half) / (most - half))
    return chance * (size >= (design.min_size or -math.inf)) * (size <= (design.max_size or math.inf))


def read_ages(design: Design, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The ages as they are recorded: NaN for a fish outside the subsample. Fractions of a year are kept."""
    read, whole, error = age.copy(), np.floor(age), design.ageing_error
    if isinstance(error, pd.DataFrame):
        if unknown := set(whole.tolist()) - set(error.index):
            raise DataError(f"The table of ageing errors has no row for age {min(unknown):g}.")
        running = error.to_numpy().cumsum(axis=1)[error.index.get_indexer(pd.Index(whole)), :-1]
        read += error.columns.to_numpy()[(rng.random(len(age))[:, None] >= running).sum(axis=1)] - whole
    elif error:
        read += np.maximum(np.round(error * age * special.ndtri(uniform(rng, len(age)))), -whole)
    if design.per_bin and design.bin_width:
        bins = np.floor(size / design.bin_width)
        order = np.lexsort((rng.random(len(age)), bins))
        rank = np.arange(len(age)) - np.searchsorted(bins[order], bins[order])
        read[order[rank >= design.per_bin]] = np.nan
    return read


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise ModelError(f"{name} takes a list of one or more values, not {values!r}.")
    return listed


def _as_table(name: str, rows: Any) -> pd.DataFrame:
    if isinstance(rows, Mapping):
        columns = {column: _listed(f"{name}[{column!r}]", values) for column, values in rows.items()}
        if math.prod(map(len, columns.values())) > _MOST_ROWS:
            raise ModelError(
                f"Crossing the lists of {name} makes more than {_MOST_ROWS:,} rows. Give a table."
            )
        rows = pd.DataFrame(itertools.product(*columns.values()), columns=list(columns))
    if not isinstance(rows, pd.DataFrame) or rows.empty or rows.columns.has_duplicates:
        raise ModelError(
            f"{name} takes a dict of lists, or a table with rows and with distinct column names."
        )
    return rows.copy()


def _as_ages(name: str, ages: Any) -> tuple[float, ...]:
    listed = tuple(_listed(name, ages))
    for age in listed:
        non_negative("An age", age)
    return listed


def _as_selectivity(name: str, given: Any) -> Any:
    if callable(given):
        return given
    if len(sizes := _listed(name, given)) != 2 or positive("L50", sizes[0]) == positive("L95", sizes[1]):
        raise ModelError(f"{name} takes a function, or two different sizes (L50, L95), not {given!r}.")
    return float(sizes[0]), float(sizes[1])


def _as_ageing_error(name: str, given: Any) -> float | pd.DataFrame | None:
    if not isinstance(given, pd.DataFrame):
        return non_negative(name, given) or None
    given = given.dropna(how="all").dropna(axis=1, how="all")
    true, read = (np.array([_whole_age(age) for age in labels]) for labels in (given.index, given.columns))
    if given.empty or len(set(true)) < len(true):
        raise DataError("A table of ageing errors needs one row for each true age.")
    chances = np.nan_to_num(np.transpose([as_numbers(column) for _, column in given.items()]))
    totals = chances.sum(axis=1)
    for row in np.flatnonzero(np.any(chances < 0, axis=1) | ~(np.abs(totals - 1) < 0.0101)):
        raise DataError(
            f"A table of ageing errors has chances, in rows that sum to 1. That of age {true[row]:g} sums to "
            f"{totals[row]:g}, and its least is {chances[row].min():g}."
        )
    return pd.DataFrame(chances / totals[:, None], true, read)


def _whole_age(age: Any) -> float:
    """R writes the column of age 1 as X1."""
    if not (text := label(age).removeprefix("X")).isdecimal():
        raise DataError(f"A table of ageing errors has whole ages as its index and columns, not {age!r}.")
    return float(text)
