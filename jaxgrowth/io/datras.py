"""ICES DATRAS exchange files."""

import csv
import io
import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, listing, warn
from jaxgrowth.io.containers import decode, unpack
from jaxgrowth.io.names import plain

# The names that each field has had. The first that a file has is taken.
_FIELDS = {
    "species": ("SpecCode", "SpeciesCode"),
    "year": ("Year",),
    "quarter": ("Quarter",),
    "area": ("AreaCode",),
    "sex": ("Sex", "IndividualSex"),
    "unit": ("LngtCode", "LengthCode"),
    "length_cm": ("LngtClass", "LngtClas", "LengthClass"),
    "weight_g": ("IndWgt", "IndividualWeight"),
    "age": ("AgeRings", "Age", "IndividualAge"),
    "maturity_stage": ("Maturity", "IndividualMaturity"),
    "count": ("CANoAtLngt", "NoAtALK", "NumberAtLength"),
}
_OPTIONAL = {"aphia": ("ValidAphiaID", "Valid_Aphia"), "plus": ("PlusGr", "AgePlusGroup")}
_PER_CM = {".": 10, "0": 10, "1": 1, "2": 1, "5": 1}
_LABELS = ("area", "sex", "maturity_stage")
_MISSING = ("", "-9", "-9.0", "NA", "N/A", "n/a", "NaN", "NULL")


def read_datras(
    path: str | os.PathLike[str], *, member: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The fish of the CA records in an exchange file, zipped or not. Fit them with `weights="count"`.

    The columns are `species`, `year`, `quarter`, `area`, `sex`, `length_cm`, `weight_g`, `age`,
    `maturity_stage` and `count`. `species` is the Aphia ID, or else the file's own code. A length is its
    class's lower bound. Stages are text, in whichever scales the file mixes. -9 is missing.
    """
    records = _records(decode(unpack(path, member), encoding, path), path)
    known = records.mask(records.isin(_MISSING))

    def refuse(bad: pd.Series, field: str, problem: str) -> None:
        if bad.any():
            line = int(bad.index[bad][0])
            raise DataError(
                f"In line {line} of {path}, {_FIELDS[field][0]} is {records[field][line]!r}: {problem}"
            )

    def numbers(field: str) -> pd.Series:
        given = known[field]
        mixed = given.str.contains(",", na=False).any() and given.str.contains(r"\.", na=False).any()
        grouped = given.str.fullmatch(r"[1-9]\d{0,2},\d{3}" + (r"|.*,.*" if mixed else ""), na=False)
        refuse(grouped, field, "its decimal mark is in doubt. Use the file as it was downloaded.")
        values = pd.to_numeric(given.str.replace(",", "."), errors="coerce").astype(float)
        refuse(given.notna() & ~np.isfinite(values), field, "a number is needed.")
        return values.mask(values == -9)

    aphia = known["aphia"]
    if aphia.notna().any() and aphia.isna().any():
        warn(f"{aphia.isna().sum():,} records have no Aphia ID, so their species is the file's own code.")
    records["species"] = known["species"] = aphia.fillna(known["species"])
    names = [name for name in _FIELDS if name != "unit"]
    table = pd.DataFrame({name: known[name] if name in _LABELS else numbers(name) for name in names})
    per_cm = records["unit"].str.removesuffix(".0").map(_PER_CM).astype(float)
    unitless = per_cm.isna() & table["length_cm"].notna()
    refuse(unitless, "unit", f"a length needs one of {listing(map(repr, _PER_CM))}.")
    table["length_cm"] /= per_cm
    impossible = (table[["weight_g", "length_cm"]] <= 0).assign(age=table["age"] < 0)
    for name, problem in impossible.items():
        if problem.any():
            warn(
                f"{problem.sum():,} records have a {name} that no fish can have, as in line "
                f"{problem.idxmax()}. It is read as missing."
            )
            table[name] = table[name].mask(problem)
    if plus := int((records["plus"] == "+").sum()):
        warn(f"{plus:,} records are of a plus group, so their age is only a lower bound.")
    counted = table[["species", "year", "quarter", "count"]]
    whole = counted.columns[((counted % 1 == 0) & (counted.abs() < 2**53)).all()]
    return table.astype(dict.fromkeys(whole, int)).reset_index(drop=True)


def _records(text: str, path: object) -> pd.DataFrame:
    """The fields of each CA record as text, indexed by its line."""
    separator, header, places, found = max(",;\t", key=text[:100_000].count), list[str](), None, {}
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            kind = row[0].strip().upper() if row else ""
            where = f"{reader.line_num} of {path}"
            if kind in ("RECORDTYPE", "RECORDHEADER"):
                header, places = list(map(plain, row)), None
            elif kind == "CA":
                places = places or _places(header, f"line {where}")
                named = len("\n".join(header).rstrip().split("\n"))  # the header may end in blanks
                if len(row) < named or any(map(str.strip, row[len(header) :])):
                    raise DataError(f"Line {where} has {len(row)} fields, and its header has {len(header)}.")
                found[reader.line_num] = ["" if place is None else row[place].strip() for place in places]
            elif places and kind not in ("HH", "HL", "") and len(row) >= len(header):
                raise DataError(f"Line {where} is among the CA records, but is of type {kind!r}.")
    except csv.Error as error:
        raise DataError(f"Line {reader.line_num} of {path} cannot be read ({error}).") from None
    if not found:
        raise DataError(f"{path} has no CA records. Download the exchange data from DATRAS with CA ticked.")
    return pd.DataFrame(list(found.values()), list(found), [*_FIELDS, *_OPTIONAL])


def _places(header: list[str], where: str) -> list[int | None]:
    fields: Mapping[str, tuple[str, ...]] = _FIELDS | _OPTIONAL
    places = {
        field: next((header.index(plain(name)) for name in names if plain(name) in header), None)
        for field, names in fields.items()
    }
    if lacking := [names[0] for field, names in _FIELDS.items() if places[field] is None]:
        raise DataError(
            f"The header above {where} lacks {listing(lacking)}. Each table needs its own RecordType line."
        )
    return list(places.values())
