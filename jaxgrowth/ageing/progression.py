"""Following the modes of length frequencies from one sampling date to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from jaxgrowth.ageing import tables
from jaxgrowth.ageing.estimation import announce
from jaxgrowth.ageing.mixtures import Mixture, Settings, class_ages, fit_samples, read_lengths
from jaxgrowth.ageing.modes import Spread
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.io.columns import label
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.times import SLACK, as_dates, as_years, check_years, holds_dates, read_birthday
from jaxgrowth.results.verdict import USABLE

_MOST = 300  # components, over all the dates of a joint fit


@dataclass(frozen=True, eq=False)
class Progression:
    """Cohorts through time. A sample without a usable fit has no growth on either side of it.

    Attributes:
        modes: by `date` and `cohort`: the `status`, the exact `age`, and a mixture's other columns.
        growth: by `cohort`, from each date `start` to the next, `end`: the `increment` in its mean length,
            and the `rate` per year, each with its error.
        fits: the mixture of each date or, with a curve, the one of all the dates.
    """

    modes: pd.DataFrame
    growth: pd.DataFrame
    fits: list[Mixture]


@takes_tables
def modal_progression(
    data: pd.DataFrame,
    ages: int | Iterable[int],
    *,
    date: str = "date",
    birthday: str = "01-01",
    length: str = "length",
    curve: str | None = None,
    spread: Spread = "cv",
    width: float | None = None,
    weights: str | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
) -> Progression:
    """Fit a mixture to each date's lengths, and follow the cohorts. The other arguments are `mixture`'s.

    Args:
        ages: the whole ages that may be in a sample, such as `[0, 1, 2]`.
        date: the column of dates, or of years with their fractions. Each value is a sample.
        birthday: the month and day on which every class becomes a year older.
        curve: with one, all dates are fitted together, and a class may be absent from some.
    """
    settings, born = Settings(class_ages(ages), curve, spread, width, fixed, start), read_birthday(birthday)
    if isinstance(born, str) or np.any(settings.ages % 1):
        raise ModelError("modal_progression takes whole ages, and a birthday such as '03-01'.")
    years = as_years(given := tables.column(data, date))
    check_years(date, years, data.index)
    lengths, fish, kept, dropped = read_lengths(data, length, weights, width, {date: years})
    times, first, sample = np.unique(years[kept], return_index=True, return_inverse=True)
    if len(times) < 2 or (curve and len(times) * len(settings.ages) > _MOST):
        raise DataError(
            f"A progression needs two or more dates, and with a curve at most {_MOST // len(settings.ages)}. "
            f"{date} has {len(times):,}: give the fish of one survey one date."
        )
    dates = (as_dates(given) if holds_dates(given) else given).iloc[kept[first]].to_numpy()
    labels = [str(day)[:10] if holds_dates(given) else label(day) for day in dates]
    cohorts = np.floor(times - born + SLACK)[:, None] - settings.ages
    exact = np.maximum(times[:, None] - born - cohorts, 0)
    samples = [(lengths[kept[rows]], fish[kept[rows]]) for _, rows in tables.rows_by_group(sample)]
    if curve:
        fits = [fit_samples(samples, exact, [f"{text}, " for text in labels], settings, dropped)]
    else:
        fits = [fit_samples([own], exact[[i]], [""], settings, dropped) for i, own in enumerate(samples)]
    for fit, text in zip(fits, labels, strict=False):
        announce(fit, "" if curve else f"On {text}, ")

    modes = pd.concat([fit.components.assign(status=fit.status) for fit in fits], ignore_index=True)
    modes = modes.assign(date=np.repeat(dates, len(settings.ages)), cohort=cohorts.ravel().astype(int))
    modes = modes[["date", "cohort", "status", *fits[0].components.columns]]
    return Progression(modes, _growth(modes, fits), fits)


def _growth(modes: pd.DataFrame, fits: list[Mixture]) -> pd.DataFrame:
    means = (fit.covariance.filter(like="mean[", axis=0).filter(like="mean[") for fit in fits)
    covariance = linalg.block_diag(*means)
    before = modes.index.to_series().groupby(modes["cohort"]).shift().dropna().astype(int)
    late, early = before.index.to_numpy(), before.to_numpy()
    mean = modes["mean"].where(modes["status"].isin(USABLE)).to_numpy()
    increment = mean[late] - mean[early]
    years = modes["age"].to_numpy()[late] - modes["age"].to_numpy()[early]
    se = np.sqrt(np.abs(covariance[late, late] + covariance[early, early] - 2 * covariance[late, early]))
    dates = modes["date"].to_numpy()
    table = {"cohort": modes["cohort"].to_numpy()[late], "start": dates[early], "end": dates[late]}
    table |= {"increment": increment, "increment_se": se, "rate": increment / years, "rate_se": se / years}
    return pd.DataFrame(table).sort_values(["cohort", "start"], ignore_index=True)
