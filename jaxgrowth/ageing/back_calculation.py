"""Lengths at earlier ages, from the radii of annuli."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from jaxgrowth.ageing import tables
from jaxgrowth.ageing.radii import Radii, from_long, from_wide
from jaxgrowth.errors import DataError, ModelError, is_number, listing, one_of, warn
from jaxgrowth.inference.groups import Columns, Groups, names_of
from jaxgrowth.io.frames import as_table, takes_tables

Method = Literal["dahl_lea", "fraser_lee", "biological", "scale_proportional", "body_proportional"]
Given = float | str
_HINTS = (
    " A regression needs three fish in a group, whose length rises with radius.",
    " They lack a length or a radius at the intercept, or are no larger. See intercept_radius=.",
)
_ROUNDING = 1 + 1e-9


@takes_tables
def back_calculate(
    data: pd.DataFrame,
    method: Method,
    *,
    length: str,
    radii: Columns,
    radius: str | None = None,
    annulus: str | None = None,
    fish: Columns = None,
    age: str | None = None,
    year: str | None = None,
    increments: bool = False,
    intercept: Given | None = None,
    intercept_radius: Given | None = None,
    by: Columns = None,
) -> pd.DataFrame:
    """A row for each annulus, with its `fish`, `age`, `length` and the `increment` that led to it.

    Further columns are `radius`, `age_at_capture`, `length_at_capture`, `radius_at_capture`, the
    `edge_growth` in length since the last annulus, the line's `intercept` at a radius of zero, and the
    other columns of `data`. With `year` there are also the `cohort` and the `year` of growth.
    `problem` is empty or says what is amiss, as does a `FitWarning`. A fish without radii keeps one row.

    Args:
        method: `dahl_lea`, `fraser_lee`, `biological`, `scale_proportional` or `body_proportional`.
        length, radius, age, year: the columns of these at capture. Without `radius`, a fish's last
            measurement is its edge. One past its `age` is growth at the edge, and not an annulus.
        radii: in a wide table, the columns in order, or their prefix, such as `"anu"`. In a long one, the
            column.
        annulus, fish: in a long table, the columns of the annulus's number and of the fish's identity.
        increments: whether `radii` are widths from one annulus to the next.
        intercept: a length, or its column. For `fraser_lee`, it is otherwise estimated from length on radius.
        intercept_radius: for `biological`, the radius at that length. The default is that of annulus 0.
        by: columns whose groups each have their own regression of length and radius.
    """
    one_of("method", method, get_args(Method))
    data = as_table(data)
    needed, allowed = method == "biological", method in ("fraser_lee", "biological")
    if (intercept is None and needed) or (intercept is not None and not allowed):
        raise ModelError(
            "intercept= is needed for 'biological', is optional for 'fraser_lee', and suits no other."
        )
    if intercept_radius is not None and method != "biological":
        raise ModelError("intercept_radius= is for the method 'biological'.")
    if data.empty:
        raise DataError("The table has no rows.")
    capture = [name for name in (length, radius, age, year) if name is not None]
    if annulus is None:
        read = from_wide(data, radii, fish)
    else:
        read = from_long(data, radii, annulus, fish, capture)  # type: ignore[arg-type]
        for name in (*names_of("by", by), intercept, intercept_radius):
            if isinstance(name, str) and tables.column(data, name).name not in read.fish.columns:
                raise DataError(f"{name} differs between the rows of one fish.")
    each, rows = _measure(read, length, radius, age, increments)
    each["intercept"] = _intercepts(read.fish, each, method, intercept, intercept_radius, by)

    rows = rows.merge(each, how="right", left_on="fish", right_index=True).reset_index(drop=True)
    # Every method is a straight line through the fish's own length and radius at capture.
    reached = rows["radius"] / rows["radius_at_capture"]
    rows["length"] = rows["intercept"] + (rows["length_at_capture"] - rows["intercept"]) * reached
    before = rows.groupby("fish")[["age", "length"]].shift(fill_value=0)
    rows["problem"], problems = "", _problems(rows, before["age"])
    rows["length"] = rows["length"].where(rows["length"] > 0)
    successive = (rows["age"] == before["age"] + 1) & ~(before["length"] < 0)
    rows["increment"] = (rows["length"] - before["length"]).where(successive)
    last = rows["length"].where(rows["age"] == rows["age_at_capture"]).groupby(rows["fish"]).transform("last")
    rows["edge_growth"] = rows["length_at_capture"] - last
    own = rows["fish"].to_numpy(int)
    source = rows.pop("row").fillna(pd.Series(read.firsts[own])).to_numpy(int)
    if year is not None:
        rows["cohort"] = tables.numbers(read.fish, year, whole=True)[own] - rows["age_at_capture"]
        rows["year"] = rows["cohort"] + rows["age"] - 1
    rows["fish"] = read.names[own]
    for problem, found in ((problem, found) for problem, found in problems.items() if found.any()):
        rows.loc[found, "problem"] = (rows["problem"][found] + f"; {problem}").str.removeprefix("; ")
        names = rows["fish"][found].unique()
        hint = _HINTS[method == "biological"] if problem == "no intercept" else ""
        warn(f"{len(names):,} fish with {problem}: {listing(names, most=8)}.{hint}")
    counted = rows.filter(["age", "age_at_capture", "cohort", "year"])
    rows = rows.astype(dict.fromkeys(counted.dropna(axis=1), int))

    first = ["fish", "age", "length", "increment", *(["cohort", "year"] if year is not None else [])]
    rows = rows[[*first, *rows.columns.drop([*first, "hatch", "problem"]), "problem"]]
    used = [length, radius, age, *(["fish"] if names_of("fish", fish) == ["fish"] else [])]
    others = data.drop(columns=[*read.measured, *(tables.column(data, name).name for name in used if name)])
    others = others.rename(columns=lambda name: f"{name}_given" if name in rows.columns else name)
    return pd.concat([rows, others.iloc[source].reset_index(drop=True)], axis=1)


def _measure(
    read: Radii, length: str, radius: str | None, age: str | None, increments: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each fish at capture, and the radii of its annuli from the first on."""
    rows, everyone = read.annuli.copy(), pd.RangeIndex(len(read.fish))
    if increments:
        rows = rows[(rows["age"] > 0) | rows["radius"].notna()]
        gap = (rows["age"] - rows.groupby("fish")["age"].shift(fill_value=0) > 1) | rows["radius"].isna()
        rows["radius"] = rows.groupby("fish")["radius"].cumsum().mask(gap.groupby(rows["fish"]).cummax())
    hatch = rows[rows["age"] == 0].set_index("fish")["radius"].reindex(everyone)
    rows = rows[rows["age"] > 0]
    last = rows.drop_duplicates("fish", keep="last").set_index("fish").reindex(everyone)
    ages = last["age"] if age is None else pd.Series(tables.numbers(read.fish, age, "age", whole=True))
    each = pd.DataFrame({"age_at_capture": ages})
    each["length_at_capture"] = tables.numbers(read.fish, length, "size")
    outermost = last["radius"].mask(last["age"] < ages)
    each["radius_at_capture"] = outermost if radius is None else tables.numbers(read.fish, radius, "size")
    each["hatch"] = hatch
    own = rows["fish"].to_numpy()
    edge = (rows["age"] == ages.to_numpy()[own] + 1) & (rows["age"] == last["age"].to_numpy()[own])
    return each, rows[~edge]


def _intercepts(
    fish: pd.DataFrame,
    each: pd.DataFrame,
    method: Method,
    intercept: Given | None,
    at: Given | None,
    by: Columns,
) -> np.ndarray:
    """By fish: the length on its line where the radius is zero."""
    L, R = each["length_at_capture"].to_numpy(), each["radius_at_capture"].to_numpy()
    if method == "dahl_lea":
        return np.zeros(len(L))
    if intercept is not None:
        L0 = _given(fish, "intercept", intercept)
        if method == "fraser_lee":
            return L0
        if at is None and each["hatch"].isna().all():
            raise ModelError("No fish has an annulus 0, so 'biological' needs intercept_radius=.")
        R0 = each["hatch"].to_numpy() if at is None else _given(fish, "intercept_radius", at)
        return L0 - R0 * (L - L0) / np.where(R > R0, R - R0, np.nan)
    found = np.full(len(L), np.nan)
    for _, rows in tables.rows_by_group(Groups.read(fish, by).codes):
        known = rows[~np.isnan(L[rows] + R[rows])]
        if len(known) > 2 and (covariance := np.cov(R[known], L[known]))[0, 1] > 0:
            (of_radius, between), (_, of_length) = covariance
            slope = of_length / between if method == "scale_proportional" else between / of_radius
            c = L[known].mean() - slope * R[known].mean()
            found[rows] = L[rows] * c / (c + slope * R[rows]) if method == "body_proportional" else c
    return found


def _given(fish: pd.DataFrame, option: str, value: Given) -> np.ndarray:
    if isinstance(value, str):
        return tables.numbers(fish, value)
    if not is_number(value) or not np.isfinite(value):
        raise ModelError(f"{option}= takes a number or a column's name, not {value!r}.")
    return np.full(len(fish), float(value))


def _problems(rows: pd.DataFrame, previous: pd.Series) -> dict[str, pd.Series]:
    """The rows that have each problem, whose name completes the words "fish with"."""
    last = rows.groupby("fish")["age"].transform("max")
    largest = rows.groupby("fish")["radius"].ffill().groupby(rows["fish"]).shift()
    found = {
        "a missing radius": rows["radius"].isna(),
        "no length at capture": rows["length_at_capture"].isna(),
        "no radius at capture": rows["radius_at_capture"].isna(),
        "no age at capture": rows["age_at_capture"].isna(),
        "no intercept": rows["intercept"].isna()
        & (rows["length_at_capture"] + rows["radius_at_capture"]).notna(),
        "a length at capture below the intercept": rows["length_at_capture"] <= rows["intercept"],
        "a length below zero": rows["length"] <= 0,
        "a radius beyond the edge": rows["radius"] > rows["radius_at_capture"] * _ROUNDING,
        "a radius that shrinks": rows["radius"] * _ROUNDING < largest,
        "more annuli than years": rows["age"] > rows["age_at_capture"],
        "a missing annulus": (rows["age"] > previous + 1)
        | ((rows["age"] == last) & (last < rows["age_at_capture"])),
    }
    found = {name: own & rows["age"].notna() for name, own in found.items()}
    return {"no radii": rows["age"].isna() & (rows["age_at_capture"] != 0)} | found
