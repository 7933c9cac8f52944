"""Mean lengths at age, and what can be read from them."""

import numpy as np
import pandas as pd

from jaxgrowth.ageing import tables
from jaxgrowth.errors import listing, warn
from jaxgrowth.inference.groups import Columns, Groups
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.results.regression import regress


def _by_age(data: pd.DataFrame, by: Columns, whole: bool, **roles: str) -> tuple[Groups, pd.DataFrame]:
    """The usable rows, with their `group` and a column for each role."""
    groups = Groups.read(data, by)
    values = {
        role: tables.numbers(data, name, "size" if role == "length" else "age", whole and role == "age")
        for role, name in roles.items()
    }
    kept, _ = tables.complete_rows({roles[role]: part for role, part in values.items()}, groups)
    rows = pd.DataFrame(values).assign(group=groups.codes).iloc[kept]
    return groups, rows.astype({"age": int}) if np.all(rows["age"] % 1 == 0) else rows


@takes_tables
def mean_length_at_age(
    data: pd.DataFrame, *, length: str = "length", age: str = "age", by: Columns = None
) -> pd.DataFrame:
    """By group and `age`: `n`, and the `mean` length with its `se` and `sd`.

    For fish that were chosen by length, use an age-length key instead.
    """
    groups, rows = _by_age(data, by, False, length=length, age=age)
    found = rows.groupby(["group", "age"])["length"].agg(n="size", mean="mean", se="sem", sd="std")
    return groups.beside(found.reset_index())


@takes_tables
def lees_phenomenon(
    data: pd.DataFrame,
    *,
    length: str = "length",
    age: str = "age",
    age_at_capture: str = "age_at_capture",
    by: Columns = None,
) -> pd.DataFrame:
    """Whether fish that were caught older were smaller at an earlier age.

    By group and annulus: `n`, and the `slope` of back-calculated length on age at capture, with its `se`,
    limits and `p_value`. `lee` is true if the slope is negative and, allowing for the number of annuli by
    Holm's method, significant at 5%. Growth that has improved over the years looks the same.
    """
    groups, rows = _by_age(data, by, False, length=length, age=age, caught=age_at_capture)
    found = []
    for key, own in rows.groupby(["group", "age"]):
        line = [np.nan] * 5
        if len(own) > 2 and own["caught"].nunique() > 1:
            regression = regress(own["length"].to_numpy(), own[["caught"]].to_numpy())
            line = list(regression.table(pd.Index([0])).iloc[0])
        found.append([*key, len(own), *line])
    table = pd.DataFrame(found, columns=["group", "age", "n", "slope", "se", "lower", "upper", "p_value"])
    adjusted = table.groupby("group")["p_value"].transform(lambda own: tables.holm(own.to_numpy()))
    table["lee"] = (table["slope"] < 0) & (adjusted < 0.05)
    return groups.beside(table)


@takes_tables
def walford(
    data: pd.DataFrame, *, length: str = "length", age: str = "age", by: Columns = None
) -> pd.DataFrame:
    """Von Bertalanffy parameters from the line of each age's mean length on that of the age before.

    By group: the `n` pairs of ages, the line's `intercept` and `slope`, Linf = intercept / (1 - slope),
    K = -log(slope), and the `t0` that best fits the means given those. Where the slope is not between 0 and 1
    the last three are NaN, with a `FitWarning`. `jg.fit` is more precise, and gives errors.
    """
    groups, rows = _by_age(data, by, True, length=length, age=age)
    found = {}
    for group, own in rows.groupby("group"):
        means = own.groupby("age")["length"].mean()
        ages, lengths = means.index.to_numpy(), means.to_numpy()
        now, later = (part[np.diff(ages) == 1] for part in (lengths[:-1], lengths[1:]))
        slope, intercept = np.polyfit(now, later, 1) if len(set(now)) > 1 else (np.nan, np.nan)
        Linf = K = t0 = np.nan
        if 0 < slope < 1 and intercept > 0:
            Linf, K, remaining = intercept / (1 - slope), -np.log(slope), slope ** (ages - ages[0])
            level = (1 - lengths / Linf) @ remaining / (remaining @ remaining)
            t0 = ages[0] + np.log(level) / K if level > 0 else np.nan
        found[group] = len(now), intercept, slope, Linf, K, t0
    table = pd.DataFrame(found.values(), columns=["n", "intercept", "slope", "Linf", "K", "t0"])
    if failed := [groups.name(group) or "the table" for group, row in found.items() if np.isnan(row[3])]:  # type: ignore[arg-type]
        warn(
            f"No Walford estimates for {listing(failed)}: they need three successive ages, and growth "
            "that slows."
        )
    return groups.beside(table, np.array(list(found)))
