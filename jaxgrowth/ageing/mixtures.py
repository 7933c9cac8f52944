"""Age classes from a length frequency, and following their modes from one sampling date to the next."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd
from scipy import linalg, special

from jaxgrowth.ageing import estimation, modes, tables
from jaxgrowth.ageing.estimation import SHARE, SIZE, Described, Estimate, Search, Unknown
from jaxgrowth.ageing.modes import Frequencies, Spread
from jaxgrowth.curves.catalogue import CURVES
from jaxgrowth.errors import DataError, ModelError, listing, one_of, positive, several, whole_number
from jaxgrowth.io.columns import label
from jaxgrowth.io.frames import as_vector, takes_tables
from jaxgrowth.io.times import SLACK, as_dates, as_years, check_years, holds_dates, read_birthday
from jaxgrowth.links import IDENTITY, LOG
from jaxgrowth.model.blocks import round_up
from jaxgrowth.results.verdict import USABLE

_MOST = 30  # components
_CURVES = [
    name
    for name, curve in CURVES.items()
    if (curve.inputs, curve.response) == (("age",), "size") and not curve.reference_ages
]
_ADVICE = "Use fewer components, a common spread or a growth curve, or fix some values."
_MOST_JOINTLY = 300  # components, over all the dates of a joint fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mixture(Estimate):
    """`components` has each `age` with its `mean`, `sd` and `share` and their errors, and its `number`."""

    components: pd.DataFrame
    _data: Frequencies

    def age_probabilities(self, lengths: Iterable[float]) -> pd.DataFrame:
        """The chance of each age at each length."""
        if not self.usable or len(self._data.ages) > 1:
            raise ModelError("Ages follow only from a usable mixture of one sample.")
        x = np.array(several(lengths), dtype=float)
        mean, sd, share = self.components[["mean", "sd", "share"]].to_numpy().T
        with np.errstate(divide="ignore"):
            logs = np.log(share / sd) - 0.5 * ((x[:, None] - mean) / sd) ** 2
        chances = special.softmax(logs, axis=1)
        return pd.DataFrame(chances, pd.Index(x, name="length"), pd.Index(self.components["age"]))


@dataclass(frozen=True)
class _Settings:
    """The arguments that `mixture` and `modal_progression` share."""

    ages: np.ndarray
    curve: str | None
    spread: Spread
    width: float | None
    fixed: Mapping[str, float] | None
    start: Mapping[str, float] | None

    def __post_init__(self) -> None:
        one_of("spread", self.spread, get_args(Spread))
        if self.curve is not None:
            one_of("curve", self.curve, _CURVES)
        if self.width is not None:
            positive("width", self.width)


def _class_ages(given: int | Iterable[float]) -> np.ndarray:
    listed = given if isinstance(given, Iterable) else range(1, min(whole_number("ages", given, 1), 99) + 1)
    ages = as_vector(listed)
    if not (0 < len(ages) <= _MOST and np.all(ages[1:] > ages[:-1]) and 0 <= ages[0] <= ages[-1] < np.inf):
        raise ModelError(
            f"ages takes the number of age classes, up to {_MOST}, or their ages in rising order."
        )
    return ages


@takes_tables
def mixture(
    data: pd.DataFrame,
    ages: int | Iterable[float],
    *,
    length: str = "length",
    curve: str | None = None,
    spread: Spread = "cv",
    width: float | None = None,
    weights: str | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
) -> Mixture:
    """Fit a normal component for each age class to a random sample of lengths. No starts are needed.

    Args:
        ages: the ages of the classes; or their number, for ages 1, 2 and so on.
        curve: a growth curve that ties the means, such as `"von_bertalanffy"`. Without one they are free.
        spread: one `cv`, one `sd`, or a `free` SD for each class.
        width: that of the bins, if `length` holds their lower limits. `weights` names their counts.
        fixed, start: values for `mean[2]` or the curve's parameters, and for `cv`, `sd` or `sd[2]`.
    """
    settings = _Settings(_class_ages(ages), curve, spread, width, fixed, start)
    lengths, fish, kept, dropped = _read_lengths(data, length, weights, width, {})
    result = _fit_samples([(lengths[kept], fish[kept])], settings.ages[None], [""], settings, dropped)
    estimation.announce(result)
    return result


def _read_lengths(
    data: pd.DataFrame, length: str, weights: str | None, width: float | None, more: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, int]]:
    lengths = tables.numbers(data, length, "size" if width is None else "age")
    fish = tables.counts(data, weights)
    kept, dropped = tables.complete_rows({length: lengths} | more)
    kept = kept[fish[kept] > 0]
    if len(distinct := np.unique(lengths[kept])) < 2:
        raise DataError("A mixture needs fish of two or more lengths.")
    if width is not None and np.diff(distinct).min() < width * (1 - 1e-6):
        raise DataError(
            f"With width=, {length} holds the lower limits of bins, but some are less than {width:g} apart."
        )
    return lengths, fish, kept, dropped


def _fit_samples(
    samples: Sequence[tuple[np.ndarray, np.ndarray]],
    ages: np.ndarray,
    labels: Sequence[str],
    settings: _Settings,
    dropped: dict[str, int],
) -> Mixture:
    """Each sample is some lengths and their counts. `ages` is [samples, components]."""
    counted = [pd.Series(fish).groupby(lengths).sum() for lengths, fish in samples]
    size, curve = round_up(max(map(len, counted)), 128, 1), CURVES[settings.curve] if settings.curve else None
    data = Frequencies(
        np.array([np.pad(own.index.to_numpy(float), (0, size - len(own)), "edge") for own in counted]),
        np.array([np.pad(own.to_numpy(), (0, size - len(own))) for own in counted]),
        ages.astype(float),
        None if settings.width is None else np.array(settings.width, dtype=float),
        curve,
        settings.spread,
    )
    tags = [f"[{label}{age:g}]" for label in labels for age in settings.ages]
    reach, span = float(np.ptp(data.lengths)) or 1.0, float(np.ptp(ages)) or 1.0
    where = [Unknown(f"mean{tag}", IDENTITY, reach / 4) for tag in tags]
    if curve is not None:
        units = {"t0": span, "ti": span, "L0": reach, "D": reach, "K": 1 / span}
        where = [
            Unknown(name, link, units.get(name, 1) if link == IDENTITY else 1)
            for name, link in zip(curve.parameters, curve.links, strict=True)
        ]
    spreads = [f"sd[{age:g}]" for age in settings.ages] if settings.spread == "free" else [settings.spread]
    named = [*where, *(Unknown(name, LOG, 1) for name in spreads)]
    roots = [Unknown(f"share{tag}", SIZE, 1) for tag in tags]

    def by_unknown(option: str, values: Mapping[str, float] | None) -> np.ndarray:
        return np.append(estimation.on_link_scale(option, values, named), np.full(len(roots), np.nan))

    fixed, given = by_unknown("fixed", settings.fixed), by_unknown("start", settings.start)
    usual = {name: v for name, v in curve.held if name not in (settings.start or {})} if curve else {}
    fixed = np.where(np.isnan(fixed), by_unknown("fixed", usual), fixed)
    with np.errstate(all="ignore"):
        starts = modes.starts(data, usual | dict(settings.fixed or {}))
    if settings.start:
        starts = [np.where(np.isnan(given), starts[0], given)]

    def describe(point: np.ndarray) -> Described:
        means, sds, root = data.components(point)
        # Free components may change places in the search.
        order = np.argsort(means[0]) if curve is None and not settings.fixed else slice(None)
        angles = np.arcsin(root / np.linalg.norm(root, axis=1, keepdims=True))
        found: Described = {u.name: (u.link, point[i]) for i, u in enumerate(named) if "[" not in u.name}
        by_kind = {"mean": (IDENTITY, means), "sd": (LOG, np.log(sds)), "share": (SHARE, angles)}
        for kind, (link, values) in by_kind.items():
            found |= {kind + tag: (link, x) for tag, x in zip(tags, values[:, order].ravel(), strict=True)}
        return found

    def spurious(point: np.ndarray) -> str:
        """With an SD of its own, a component can gain without limit by closing in on a few fish."""
        _, sds, root = data.components(point)
        few = np.min(data.fish.sum(axis=1) @ root**2) < 5 or sds.min() < 1e-3 * reach
        return "A component closes in on a few fish." if few and settings.spread == "free" else ""

    search = Search(modes.log_likelihood, data, [*named, *roots], starts, _ADVICE, describe, spurious)
    fields = estimation.estimate(search, fixed, int(data.fish.sum()), constraints=len(samples))
    columns = {"age": ages.ravel()}
    for kind in ("mean", "sd", "share"):
        rows = fields["params"].loc[[kind + tag for tag in tags]]
        columns[kind], columns[f"{kind}_se"] = rows["estimate"].to_numpy(), rows["se"].to_numpy()
    columns["number"] = columns["share"] * np.repeat(data.fish.sum(axis=1), ages.shape[1])
    close = np.flatnonzero(np.diff(columns["mean"]) < columns["sd"][1:] + columns["sd"][:-1])
    if curve is None and len(close) and fields["status"] in USABLE:
        pairs = listing(f"{settings.ages[i]:g} to {settings.ages[i + 1]:g}" for i in close)
        fields["_remarks"].append(
            f"The step from age {pairs} is under two SDs, so those may not be separate classes."
        )
    if settings.spread != "free":
        implied = [f"sd{tag}" for tag in tags]
        fields["params"] = fields["params"].drop(implied)
        fields["covariance"] = fields["covariance"].drop(index=implied, columns=implied)
    return Mixture(**fields, dropped=dropped, components=pd.DataFrame(columns), _data=data)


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
    settings, born = _Settings(_class_ages(ages), curve, spread, width, fixed, start), read_birthday(birthday)
    if isinstance(born, str) or np.any(settings.ages % 1):
        raise ModelError("modal_progression takes whole ages, and a birthday such as '03-01'.")
    years = as_years(given := tables.column(data, date))
    check_years(date, years, data.index)
    lengths, fish, kept, dropped = _read_lengths(data, length, weights, width, {date: years})
    times, first, sample = np.unique(years[kept], return_index=True, return_inverse=True)
    if len(times) < 2 or (curve and len(times) * len(settings.ages) > _MOST_JOINTLY):
        raise DataError(
            "A progression needs two or more dates, and with a curve at most "
            f"{_MOST_JOINTLY // len(settings.ages)}. {date} has {len(times):,}: give the fish of one survey "
            "one date."
        )
    dates = (as_dates(given) if holds_dates(given) else given).iloc[kept[first]].to_numpy()
    labels = [str(day)[:10] if holds_dates(given) else label(day) for day in dates]
    cohorts = np.floor(times - born + SLACK)[:, None] - settings.ages
    exact = np.maximum(times[:, None] - born - cohorts, 0)
    samples = [(lengths[kept[rows]], fish[kept[rows]]) for _, rows in tables.rows_by_group(sample)]
    if curve:
        fits = [_fit_samples(samples, exact, [f"{text}, " for text in labels], settings, dropped)]
    else:
        fits = [_fit_samples([own], exact[[i]], [""], settings, dropped) for i, own in enumerate(samples)]
    for fit, text in zip(fits, labels, strict=False):
        estimation.announce(fit, "" if curve else f"On {text}, ")

    table = pd.concat([fit.components.assign(status=fit.status) for fit in fits], ignore_index=True)
    table = table.assign(date=np.repeat(dates, len(settings.ages)), cohort=cohorts.ravel().astype(int))
    table = table[["date", "cohort", "status", *fits[0].components.columns]]
    return Progression(table, _growth(table, fits), fits)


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
