"""Tables of monthly temperatures."""

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, listing
from jaxgrowth.io.columns import as_labels, as_numbers, holds_numbers, label, refuse
from jaxgrowth.io.dates import MONTH_NUMBERS, MONTHS
from jaxgrowth.io.frames import as_table
from jaxgrowth.io.names import spellings

_NUMBERS = MONTH_NUMBERS | {spelling: i for i in range(1, 13) for spelling in (str(i), f"{i:02}")}


def month_number(value: object) -> int:
    """From 1 to 12, or 0 for what is no month."""
    return _NUMBERS.get(label(value).strip().rstrip(".").casefold(), 0)


def read_seasons(table: pd.DataFrame) -> pd.DataFrame:
    """[sites, 12], from columns named month and temperature, or a column for each month.

    The sites are in the column named site, in the one column of text, or in the index.
    """
    table = as_table(table)
    if table.empty or table.columns.has_duplicates:
        raise DataError("The table of temperatures has no rows, or has two columns of one name.")
    named = {
        role: [c for c in table.columns if str(c).strip().casefold().startswith(role)]
        for role in ("month", "temp", "site")
    }
    months = {name: number for name in table.columns if (number := month_number(name))}
    long = len(named["month"]) == len(named["temp"]) == 1
    if not long and len(set(months.values())) < max(len(months), 1):
        raise DataError(
            "The table needs one column named month and one named temperature, or one column for each "
            f"month. It has {listing(map(repr, table.columns))}."
        )
    others = [c for c in table.columns if c not in (named["month"] + named["temp"] if long else months)]
    worded = [c for c in others if not holds_numbers(table[c])]
    others = spellings(table, "site") or worded or (named["site"] if long else others)
    if len(others) > 1:
        raise DataError(f"Any of {listing(map(repr, others))} could name the sites. Call that column site.")
    sites = (
        table[others[0]] if others else pd.Series("all" if long else table.index, table.index, name="site")
    )
    refuse(sites, as_labels(sites).codes < 0, "every row needs a site.")
    site, names = pd.factorize(sites)
    if long:
        given = table[named["month"][0]]
        month, values = np.array(list(map(month_number, given))), as_numbers(table[named["temp"][0]])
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
