"""Reading a table from the files that people have."""

import os
from collections.abc import Iterable
from typing import Literal

import pandas as pd

from jaxgrowth.errors import DataError, ModelError, one_of, several, suggest, warn, whole_number
from jaxgrowth.io import names, suspects
from jaxgrowth.io.containers import decode, unpack
from jaxgrowth.io.delimited import read_delimited
from jaxgrowth.io.layout import Cells, as_text
from jaxgrowth.io.times import ORDERS, Order
from jaxgrowth.io.values import Options, typed, without_codes
from jaxgrowth.io.workbooks import read_parquet, read_sheet

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    member: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dates: Order | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    text: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, OpenDocument or Parquet, or a gzip or zip of one.

    The layout and the spelling of numbers and dates are worked out from the file. What it leaves open is a
    `DataError` or a `FitWarning` that names the option which settles it.

    Args:
        sheet: a workbook's sheet, by name or counted from 1.
        member: the file to take from a zip.
        header: the row of column names, counted from 1.
        encoding, separator, decimal: such as `"cp1250"`, `";"` and `","`.
        dates: `dmy`, `mdy` or `ymd`, for dates such as 01/02/03.
        missing: the codes for a missing value, besides NA and its like. The default is -9, -99, -999 and so
            on, where they lie well below the other numbers.
        text: columns to keep as they are written, but for padding.
    """
    separator = "\t" if separator in ("tab", "\\t") else separator
    usable = isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n\0'
    if separator is not None and not usable:
        raise ModelError(f"separator takes one character, or 'tab', not {separator!r}.")
    for name, value, choices in (("decimal", decimal, (".", ",")), ("dates", dates, ORDERS)):
        if value is not None:
            one_of(name, value, choices)
    header, raw = None if header is None else whole_number("header", header, 1), unpack(path, member)
    codes = None if missing is None else [as_text(code).strip().casefold() for code in several(missing)]
    if sheet is not None and not raw.startswith(_WORKBOOKS):
        raise DataError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    if raw.startswith(b"PAR1") and b"\0" in raw[:4096]:
        table = read_parquet(raw, path)
        for name in (name for name in table.columns if table[name].dtype.kind in "if"):
            if (values := without_codes(name, given := table[name].to_numpy(), codes)) is not given:
                table[name] = values
    else:
        if raw.startswith(_WORKBOOKS):
            cells, separator = read_sheet(raw, sheet, header, path), ""
        else:
            cells, separator = read_delimited(decode(raw, encoding, path), separator, header, path)
        _refuse_exchange_file(cells, path)
        kept = list[str]()
        for name in several(text):
            if not (columns := names.spellings(cells, name)):
                raise DataError(
                    f"text names {name!r}, which is no column of {path}. {suggest(str(name), cells)}"
                )
            kept += columns
        table = typed(cells, Options(decimal, codes, kept, dates), separator, path)
    _check_units(table)
    return table


def _refuse_exchange_file(cells: dict[str, Cells], path: object) -> None:
    """Its tables of hauls, lengths and fish would be stacked under the header of the first."""
    for name in (name for name in cells if names.plain(name) in ("recordtype", "recordheader")):
        if len({"HH", "HL", "CA"}.intersection(cells[name].values)) > 1:
            raise DataError(
                f"{path} is a DATRAS exchange file, which holds several tables. Read its fish with "
                "jg.read_datras; for the command line, save those with jg.write_table."
            )


def _check_units(table: pd.DataFrame) -> None:
    numeric = {name: column.to_numpy() for name, column in table.items() if column.dtype.kind in "iuf"}
    guides = [numeric[name] for kind in (names.is_weight, names.is_age) for name in filter(kind, numeric)]
    for name in filter(names.is_length, numeric):
        concerns = (suspects.mixed_units(name, numeric[name], by) for by in [*guides[:3], None])
        if concern := next(filter(None, concerns), None):
            warn(concern)
