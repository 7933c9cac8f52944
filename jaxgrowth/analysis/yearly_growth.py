"""The year-by-age table of growth increments, which He and colleagues analyse for Oneida Lake walleye."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxgrowth.data.frame import drop_rows
from jaxgrowth.errors import DataError, ModelError, listing, several, tally, warn, whole_number
from jaxgrowth.io.columns import as_labels, as_numbers, find, refuse
from jaxgrowth.io.frames import as_table, takes_tables


@dataclass(frozen=True, eq=False)
class Increments:
    """Tables of [year, age]. The increment at age 1 is the length at the first annulus.

    The year is that in which the fish grew: the cohort plus the age, minus one.

    Attributes:
        mean: the mean increment that ends at that annulus, or NaN.
        length: the mean length at that annulus.
        count: the increments behind each mean.
        dropped: the rows that gave no increment, counted by reason.
    """

    mean: pd.DataFrame
    length: pd.DataFrame
    count: pd.DataFrame
    dropped: dict[str, int]


@takes_tables
def increments(
    data: pd.DataFrame,
    *,
    fish: str | Sequence[str] | None = "fish",
    age: str = "age",
    length: str = "length",
    cohort: str = "cohort",
    ages: Iterable[int] | None = None,
    min_fish: int = 1,
) -> Increments:
    """Mean growth by year and age, from back-calculated lengths with a row for each annulus of each fish.

    Args:
        fish: the column, or columns, that tell the fish of a cohort apart. With None, each row is a cohort's
            mean length at an age.
        age, length, cohort: the columns of the annulus's number, the length then, and the year of birth.
        ages: the ages to tabulate; by default all.
        min_fish: a mean of fewer increments is NaN.
    """
    whole_number("min_fish", min_fish, 1)
    annuli, dropped = _read(as_table(data), [] if fish is None else list(several(fish)), age, length, cohort)
    before = annuli.groupby("fish")[["age", "length"]].shift(fill_value=0)
    annuli["growth"] = (annuli["length"] - before["length"]).where(annuli["age"] - before["age"] == 1)
    wanted = sorted(annuli["age"].unique()) if ages is None else _ages(ages, annuli["age"])
    annuli = annuli[annuli["age"].isin(wanted)]
    if orphans := int(annuli["growth"].isna().sum()):
        dropped["no length at the age before"] = orphans
    if dropped:
        warn(f"Rows that give no increment: {tally(dropped)}.")
    if len(shrunk := annuli["row"][annuli["growth"] < 0]):
        warn(f"Negative increments are kept: {len(shrunk):,}, one in row {data.index[shrunk.iloc[0]]}.")

    cells = annuli.assign(year=annuli["cohort"] + annuli["age"] - 1).groupby(["year", "age"])
    count = cells["growth"].count().unstack(fill_value=0)
    mean, lengths = (cells[name].mean().unstack().where(count >= min_fish) for name in ("growth", "length"))
    return Increments(mean, lengths, count, dropped)


def _read(
    data: pd.DataFrame, keys: list[str], age: str, length: str, cohort: str
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The usable rows, in order of fish and age, and a count of the others."""
    names = {"age": age, "length": length, "cohort": cohort}
    values = {role: as_numbers(find(data, name)) for role, name in names.items()}
    codes = [as_labels(find(data, name)).codes for name in keys]
    missing = {f"missing {names[role]}": np.isnan(column) for role, column in values.items()}
    missing |= {f"missing {name}": code < 0 for name, code in zip(keys, codes, strict=True)}
    kept, dropped = drop_rows(missing, len(data))
    annuli = pd.DataFrame({role: column[kept] for role, column in values.items()}).assign(row=kept)
    for role, bad, problem in (
        ("age", (annuli["age"] < 1) | (annuli["age"] % 1 != 0), "an annulus's number is 1, 2, 3 and so on."),
        ("length", (annuli["length"] <= 0) | np.isinf(annuli["length"]), "it must be finite and above zero."),
        ("cohort", annuli["cohort"] % 1 != 0, "a year of birth must be a whole number."),
    ):
        refuse(find(data, names[role]).iloc[kept], bad.to_numpy(), problem)
    annuli["fish"] = annuli.groupby([annuli["cohort"].to_numpy(), *(code[kept] for code in codes)]).ngroup()
    refuse(
        find(data, age).iloc[kept],
        annuli.duplicated(["fish", "age"]).to_numpy(),
        f"another row has the same {listing([*keys, cohort, age])}. List in fish= all the columns that it "
        "takes to tell fish apart.",
    )
    return annuli.astype({"age": int, "cohort": int}).sort_values(["fish", "age"]), dropped


def _ages(ages: Iterable[int], present: pd.Series) -> list[int]:
    wanted = list(ages) if isinstance(ages, Iterable) else []
    if not wanted:
        raise ModelError(f"ages= takes a list of ages, such as range(1, 8), not {ages!r}.")
    if absent := [age for age in wanted if not present.eq(age).any()]:
        raise DataError(f"No fish has an annulus at age {listing(absent)}. The oldest is {present.max()}.")
    return wanted
