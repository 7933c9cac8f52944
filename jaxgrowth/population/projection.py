"""Projections through a table of monthly temperatures, beside those at constant temperatures."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, FitWarning, ModelError, listing, positive, warn, whole_number
from jaxgrowth.io.columns import as_labels, as_numbers, holds_numbers, label, refuse
from jaxgrowth.io.frames import as_table, as_vector
from jaxgrowth.io.names import spellings
from jaxgrowth.io.times import MONTH_NUMBERS, MONTHS
from jaxgrowth.population.analyses import checked_cycle
from jaxgrowth.population.life_cycle import LifeCycle
from jaxgrowth.population.stages import check_temperatures

SCENARIOS = ("seasonal", "lower quartile", "median", "upper quartile")
_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MOST_ROWS = 20_000_000
_MONTH_SPELLINGS = MONTH_NUMBERS | {spelling: i for i in range(1, 13) for spelling in (str(i), f"{i:02}")}


@dataclass(frozen=True, eq=False)
class Projection:
    """Numbers of fish through time. One too large for a float is infinite, but its logarithm is right.

    Attributes:
        table: by `site`, `scenario` and `day`: the `temperature` of the next step, the `total` and the
            `adults` with their logarithms, as in `log10_adults`, and each stage's share, as in `share_larva`.
        summary: by `site` and `scenario`: the mean `temperature`, the geometric mean `growth_rate` per step,
            and `log10_total` and `log10_adults` at the end.
    """

    table: pd.DataFrame
    summary: pd.DataFrame


def project(
    cycle: LifeCycle,
    temperatures: pd.DataFrame,
    *,
    months: int = 24,
    start: int | str = "April",
    initial: float | Sequence[float] = 1000,
) -> Projection:
    """Project each site under its monthly temperatures, and at each of their three quartiles.

    A step has the matrix of the month in which it begins, in a year of 365 days. No rate depends on density.

    Args:
        temperatures: columns `site`, `month` and `temperature`; or a row for each site and a column for each
            month.
        start: the first month, by name or number.
        initial: the fish in each stage; or their total, in the stable distribution at the site's median.
    """
    seasons, months = _read_seasons(temperatures), whole_number("months", months, 1)
    if not (first := _month_number(start)):
        raise ModelError(f"start takes a month's name, or its number from 1 to 12, not {start!r}.")
    if 4 * len(seasons) * months * 31 / checked_cycle(cycle).step > _MOST_ROWS:
        raise ModelError(f"The projection would have over {_MOST_ROWS:,} rows. Use fewer months or sites.")
    calendar = (first - 1 + np.arange(months + 1)) % 12
    ends = np.cumsum(_DAYS[calendar])
    days = np.arange(max(ends[-2] // cycle.step, 1) + 1) * cycle.step
    month = calendar[np.minimum(np.searchsorted(ends, days, side="right"), months)]
    # By scenario and step: a month, or one of the quartiles that follow them.
    choice = np.vstack([month, 12 + np.arange(3)[:, None] + 0 * month])
    quartiles = np.quantile(seasons, [0.25, 0.5, 0.75], axis=1).T
    used = np.hstack([_checked(cycle, seasons), quartiles]).clip(*cycle.temperature_range)
    with jax.enable_x64(True):
        rates = cycle.rates(used)
        numbers = _initial(initial, np.asarray(rates.stable_distribution)[:, 13])
        shares, logs = jax.device_get(_advance(rates.matrix, choice, numbers))

    index = pd.MultiIndex.from_product([seasons.index, SCENARIOS, days], names=["site", "scenario", "day"])
    with np.errstate(all="ignore"):
        columns = {"log10_total": logs.ravel(), "log10_adults": (logs + np.log10(shares[..., -1])).ravel()}
        columns = {name.removeprefix("log10_"): 10**part for name, part in columns.items()} | columns
    columns |= {f"share_{name}": shares[..., i].ravel() for i, name in enumerate(cycle._names)}
    table = pd.DataFrame({"temperature": used[:, choice].ravel()} | columns, index).reset_index()
    if np.abs(logs).max() > 307:
        warn(
            "Some numbers are too large or too small for a float. Read log10_total and log10_adults instead."
        )
    last = table.iloc[len(days) - 1 :: len(days)][["site", "scenario", "log10_total", "log10_adults"]]
    last.insert(2, "temperature", used[:, choice[:, :-1]].mean(axis=-1).ravel())
    last.insert(3, "growth_rate", 10 ** ((logs[..., -1] - logs[..., 0]).ravel() / (len(days) - 1)))
    return Projection(table, last.reset_index(drop=True))


def _checked(cycle: LifeCycle, seasons: pd.DataFrame) -> np.ndarray:
    """The temperatures as the model uses them. An error names the first site that has it."""
    try:
        return check_temperatures(cycle, seasons.to_numpy())
    except DataError:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            for site, row in seasons.iterrows():
                check_temperatures(cycle, row.to_numpy(), f"Site {str(site)!r}: ")
        raise


def _initial(given: float | Sequence[float], stable: np.ndarray) -> np.ndarray:
    if np.ndim(given) == 0:
        return positive("initial", given) * stable
    numbers, stages = as_vector(given), stable.shape[1]
    if len(numbers) != stages or not (numbers.min() >= 0 and 0 < numbers.sum() < np.inf):
        raise ModelError(f"initial takes a total, or the number of fish in each of the {stages} stages.")
    return numbers + 0 * stable


@jax.jit
def _advance(matrices: jax.Array, choice: jax.Array, numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
    """By site, scenario and step: the stages' shares, and the log of the total, which cannot overflow."""

    def one(matrices: jax.Array, choice: jax.Array, numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step(numbers: jax.Array, chosen: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
            shares = numbers / jnp.where(numbers.sum() > 0, numbers.sum(), 1)
            return matrices[chosen] @ shares, (shares, jnp.log10(numbers.sum()))

        shares, gains = jax.lax.scan(step, numbers, choice)[1]
        return shares, jnp.cumsum(gains)

    return jax.vmap(jax.vmap(one, (None, 0, None)), (0, None, 0))(matrices, choice, numbers)


def _month_number(value: object) -> int:
    """From 1 to 12, or 0 for what is no month."""
    return _MONTH_SPELLINGS.get(label(value).strip().rstrip(".").casefold(), 0)


def _read_seasons(table: pd.DataFrame) -> pd.DataFrame:
    """[sites, 12], from columns named month and temperature, or a column for each month.

    The sites are in the column named site, in the one column of text, or in the index.
    """
    table = as_table(table)
    if table.empty or table.columns.has_duplicates:
        raise DataError("The table of temperatures has no rows, or has two columns of one name.")
    month_names, temperature_names, site_names = (
        [name for name in table.columns if str(name).strip().casefold().startswith(role)]
        for role in ("month", "temp", "site")
    )
    months = {name: number for name in table.columns if (number := _month_number(name))}
    long = len(month_names) == len(temperature_names) == 1
    if not long and len(set(months.values())) < max(len(months), 1):
        raise DataError(
            "The table needs one column named month and one named temperature, or one column for each "
            f"month. It has {listing(map(repr, table.columns))}."
        )
    others = [c for c in table.columns if c not in (month_names + temperature_names if long else months)]
    worded = [c for c in others if not holds_numbers(table[c])]
    others = spellings(table, "site") or worded or (site_names if long else others)
    if len(others) > 1:
        raise DataError(f"Any of {listing(map(repr, others))} could name the sites. Call that column site.")
    unnamed = pd.Series("all" if long else table.index, table.index, name="site")
    sites = table[others[0]] if others else unnamed
    refuse(sites, as_labels(sites).codes < 0, "every row needs a site.")
    site, names = pd.factorize(sites)
    if long:
        given = table[month_names[0]]
        month, values = np.array(list(map(_month_number, given))), as_numbers(table[temperature_names[0]])
        refuse(given, month == 0, "a month's name, or its number from 1 to 12, is needed.")
        problem = (
            "another row has the same site and month. Give one mean for each, and name the sites in a "
            "column site."
        )
        refuse(given, pd.Series(12 * site + month).duplicated().to_numpy(), problem)
    else:
        refuse(sites, pd.Series(site).duplicated().to_numpy(), "another row has the same site.")
        site, month = site[:, None], np.array(list(months.values()))
        values = np.transpose([as_numbers(table[name]) for name in months])
    found = np.full((len(names), 12), np.nan)
    found[site, month - 1] = values
    for row in np.flatnonzero(np.isnan(found).any(axis=1)):
        lacking = listing(np.array(MONTHS)[np.isnan(found[row])])
        raise DataError(
            f"Site {label(names[int(row)])!r} has no temperature for {lacking}. All twelve months are needed."
        )
    return pd.DataFrame(found, pd.Index(names, name="site"), list(MONTHS))
