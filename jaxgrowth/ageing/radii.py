"""Wide and long tables of otoliths or scales, as a table of fish and one of their annuli."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.ageing import tables
from jaxgrowth.errors import DataError, ModelError, listing, suggest, warn
from jaxgrowth.inference.groups import Columns, Groups, names_of
from jaxgrowth.io.columns import refuse

_APART = "List in fish= all the columns that tell fish apart."


class Radii(NamedTuple):
    fish: pd.DataFrame  # a row each, with the columns that describe a whole fish
    names: np.ndarray  # by fish
    annuli: pd.DataFrame  # `fish` by position, `age`, `radius` and `row`, in order of fish and age
    firsts: np.ndarray  # by fish: one of its rows
    measured: list[str]  # the columns that the annuli come from


def from_wide(data: pd.DataFrame, radii: Columns, fish: Columns) -> Radii:
    """`radii` lists the columns from the first annulus on, or is what precedes the number in their names."""
    if isinstance(radii, str):
        pattern = re.escape(radii) + r"[ _.]?(\d+)"
        matches = {name: re.fullmatch(pattern, str(name), re.I) for name in data.columns}
        numbered = {name: int(found[1]) for name, found in matches.items() if found}
        if not numbered:
            long = "For a row per annulus, name the column of its number with annulus=."
            hint = long if radii in data.columns else suggest(radii, data.columns)
            raise DataError(f"The table has no columns such as {radii}1 and {radii}2. {hint}")
    else:
        listed = (tables.column(data, name) for name in names_of("radii", radii))
        numbered = {str(column.name): i for i, column in enumerate(listed, 1)}
    if not numbered or len(set(numbered.values())) < len(numbered):
        raise ModelError("radii= must lead to one column for each annulus.")
    columns = sorted(numbered, key=numbered.__getitem__)
    values = np.transpose([tables.numbers(data, name, "size") for name in columns])
    row, place = np.nonzero(~np.isnan(values))
    ages = np.array(sorted(numbered.values()), float)
    annuli = {"fish": row, "age": ages[place], "radius": values[row, place], "row": row}
    names = data.index.to_numpy() if data.index.is_unique else np.arange(len(data))
    if fish is not None:
        groups = _identities(data, fish)
        first, repeated = groups.table.columns[0], pd.Series(groups.codes).duplicated().to_numpy()
        refuse(tables.column(data, first), repeated, f"another row is the same fish. {_APART}")
        names = _names(groups)[groups.codes]
    return Radii(data.drop(columns=columns), names, pd.DataFrame(annuli), np.arange(len(data)), columns)


def from_long(data: pd.DataFrame, radii: str, annulus: str, fish: Columns, capture: list[str]) -> Radii:
    """Rows with one identity but different `capture` measurements are different fish."""
    if fish is None:
        raise ModelError("A table with a row per annulus needs fish=, the columns that tell fish apart.")
    groups = _identities(data, fish)
    measured = pd.DataFrame({name: tables.numbers(data, name) for name in capture})
    age, radius = tables.numbers(data, annulus, "age", whole=True), tables.numbers(data, radii)
    of_radii, of_annuli = tables.column(data, radii), tables.column(data, annulus)
    refuse(of_radii, (radius < 0) | ((radius == 0) & (age > 0)), "it must be above zero, or left empty.")
    measured = measured.groupby(groups.codes).ffill().groupby(groups.codes).bfill()
    codes = measured.groupby([groups.codes, *capture], dropna=False).ngroup().to_numpy()
    first = np.unique(codes, return_index=True)[1]
    identity, names = pd.Series(groups.codes[first]), _names(groups)[groups.codes[first]]
    if (shared := identity.duplicated(keep=False).to_numpy()).any():
        warn(
            "Rows that differ in their measurements at capture were taken for different fish: "
            f"{listing(dict.fromkeys(names[shared]))}."
        )
        suffixes = (identity.groupby(identity).cumcount() + 1).map("#{}".format)
        names = np.where(shared, names.astype(str).astype(object) + suffixes, names.astype(str))
    annuli = pd.DataFrame({"fish": codes, "age": age, "radius": radius, "row": np.arange(len(data))})
    repeated = (annuli.duplicated(["fish", "age"]) & annuli["age"].notna()).to_numpy()
    refuse(of_annuli, repeated, f"another row is the same annulus of that fish. {_APART}")
    refuse(of_annuli, np.isnan(age) & ~np.isnan(radius), "a radius needs the number of its annulus.")
    used = [str(of_radii.name), str(of_annuli.name)]
    by_fish = data.drop(columns=used).groupby(codes)
    steady = by_fish.first().loc[:, (by_fish.nunique() <= 1).all().to_numpy()].set_axis(data.index[first])
    annuli = annuli.dropna(subset="age").sort_values(["fish", "age"], ignore_index=True)
    return Radii(steady, names, annuli, first, used)


def _identities(data: pd.DataFrame, fish: Columns) -> Groups:
    groups = Groups.read(data, fish, "fish")
    for column in (tables.column(data, name) for name in groups.table.columns):
        refuse(column, column.isna().to_numpy(), "every row needs to name its fish.")
    if not len(groups.table.columns) or (groups.codes < 0).any():
        raise DataError("Every row needs to name its fish.")
    return groups


def _names(groups: Groups) -> np.ndarray:
    if len(groups.table.columns) == 1:
        return groups.table.iloc[:, 0].to_numpy()
    return np.array(list(map(":".join, groups.labels)), object)
