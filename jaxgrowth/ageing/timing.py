"""When annuli form, and when fish hatched."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxgrowth.ageing import tables
from jaxgrowth.errors import ModelError, non_negative, whole_number
from jaxgrowth.inference.groups import Columns, Groups
from jaxgrowth.io.columns import refuse
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.times import as_dates, as_days, holds_dates

_OLDEST = 36_525  # days


@dataclass(frozen=True, eq=False)
class MarginalIncrements:
    """Growth at the edge through the year.

    Attributes:
        table: by group and `month`: `n`, and the `mean` increment with its `se` and `sd`.
        tests: by group: Kruskal and Wallis's `statistic` and `p_value` for a difference between months, and
            the sampled months between which the mean falls most, `forms_after` and `forms_by`.
        dropped: the rows left out, counted by reason.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    dropped: dict[str, int]


@dataclass(frozen=True, eq=False)
class HatchDates:
    """A hatch-date distribution.

    Attributes:
        fish: for each row of the table: `age` in days, `hatch_date`, and the `weight` that it stands for.
        table: by the first `hatch_date` of each period: the `n` fish caught, that number `adjusted` for
            mortality, and its `proportion`.
        dropped: the rows left out, counted by reason.
    """

    fish: pd.DataFrame
    table: pd.DataFrame
    dropped: dict[str, int]


@takes_tables
def marginal_increments(
    data: pd.DataFrame, *, date: str, radius: str, last: str, previous: str | None = None, by: Columns = None
) -> MarginalIncrements:
    """The growth beyond the last annulus, by month. One fall a year shows that one annulus forms a year.

    Args:
        date: the column of dates of capture, or of months from 1 to 12.
        radius, last, previous: the radii of the edge, the last annulus and the one before. With `previous`,
            the increment is a share of the last whole one.
        by: columns whose groups are kept apart. Age classes should be.
    """
    when, groups = tables.column(data, date), Groups.read(data, by)
    dated = holds_dates(when)
    month = as_dates(when).dt.month.to_numpy(float) if dated else tables.numbers(data, date, whole=True)
    refuse(when, (month < 1) | (month > 12), "a date, or a month from 1 to 12, is needed.")
    named = [name for name in (radius, last, previous) if name is not None]
    radii = {name: tables.numbers(data, name, "size") for name in named}
    refuse(tables.column(data, last), radii[last] > radii[radius], f"it lies beyond {radius}.")
    width = radii[radius] - radii[last]
    if previous is not None:
        refuse(tables.column(data, previous), radii[previous] >= radii[last], f"it must be below {last}.")
        width /= radii[last] - radii[previous]
    kept, dropped = tables.complete_rows({date: month} | radii, groups)
    rows = pd.DataFrame({"group": groups.codes[kept], "month": month[kept].astype(int), "width": width[kept]})
    table = rows.groupby(["group", "month"])["width"].agg(n="size", mean="mean", se="sem", sd="std")
    tests = {}
    for group, own in rows.groupby("group"):
        tests[group] = [np.nan] * 4
        if len(means := table["mean"][group]) > 1 and own["width"].nunique() > 1:
            fall = np.argmin(means.to_numpy() - np.roll(means, 1))
            test = stats.kruskal(*(part for _, part in own.groupby("month")["width"]))
            tests[group] = [test.statistic, test.pvalue, means.index[fall - 1], means.index[fall]]
    found = pd.DataFrame(tests.values(), columns=["statistic", "p_value", "forms_after", "forms_by"])
    found["group"] = list(tests)
    return MarginalIncrements(groups.beside(table.reset_index()), groups.beside(found), dropped)


@takes_tables
def hatch_dates(
    data: pd.DataFrame,
    *,
    date: str,
    rings: str,
    delay: int = 0,
    mortality: float | Callable[[np.ndarray], Any] = 0.0,
    days: int = 7,
    weights: str | None = None,
) -> HatchDates:
    """When fish hatched, from their daily rings, allowing for the greater losses of the older ones.

    A fish stands for as many as it took, at the youngest age in the table, to leave one at its own age.

    Args:
        date, rings: the columns of the date of capture and of the count, which may be a mean of readings.
        delay: the days from hatching to the first ring.
        mortality: the instantaneous rate per day, or a function that gives it for an array of ages in days.
        days: the length of a period in `table`. Weeks begin on Mondays.
        weights: the column that counts the fish in each row.
    """
    days, caught = whole_number("days", days, 1), as_days(tables.column(data, date))
    age = np.floor(tables.numbers(data, rings, "age") + 0.5) + whole_number("delay", delay, 0)
    refuse(tables.column(data, rings), age > _OLDEST, "that is too many for daily rings.")
    kept, dropped = tables.complete_rows({date: caught, rings: age})
    lived, fish = np.arange(age[kept].min(), age[kept].max()) + 0.5, tables.counts(data, weights)
    rate = mortality(lived) if callable(mortality) else non_negative("mortality", mortality)
    losses = np.append(0, np.cumsum(np.asarray(rate, dtype=float) + np.zeros_like(lived)))
    if not (np.all(np.diff(losses) >= 0) and losses[-1] < 50):
        raise ModelError(
            "mortality must be a rate per day, zero or more, that leaves some of the oldest fish alive."
        )
    weight, hatched = np.full(len(data), np.nan), caught - age
    weight[kept] = fish[kept] * np.exp(losses[(age[kept] - age[kept].min()).astype(int)])
    period = ((hatched[kept] + 3) // days).astype(int)  # 1970 began on a Thursday
    n, adjusted = (np.bincount(period - period.min(), part[kept]) for part in (fish, weight))
    first = pd.to_datetime((period.min() + np.arange(len(n))) * days - 3, unit="D")
    table = pd.DataFrame({"hatch_date": first, "n": n.astype(int), "adjusted": adjusted})
    table["proportion"] = adjusted / (adjusted.sum() or np.nan)
    each = {"age": age, "hatch_date": pd.to_datetime(hatched, unit="D").to_numpy(), "weight": weight}
    return HatchDates(pd.DataFrame(each, data.index), table, dropped)
