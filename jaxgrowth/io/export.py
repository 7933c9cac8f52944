"""A table as CSV, Parquet or JSON."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError
from jaxgrowth.io.frames import converted
from jaxgrowth.io.output import check_table_path, finite, write_whole

# What a spreadsheet takes for the start of a formula. A plain number, or a sign alone, is harmless.
_FORMULA = r"(?![+-](?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?$)(?:[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])"


def write_table(table: pd.DataFrame | pd.Series, path: str | os.PathLike[str]) -> None:
    """Write a table in the format that its name ends in: `.csv`, `.tsv`, `.parquet` or `.json`.

    A named index becomes columns. In CSV, text that a spreadsheet would run as a formula gets an apostrophe
    in front. JSON is a list of rows, with null for what is not finite. A failure leaves any old file whole.
    """
    kind, table = check_table_path(path), _flat(table)
    if kind == ".parquet":
        mixed = [name for name in table if pd.api.types.infer_dtype(table[name]).startswith("mixed")]
        content = table.astype(dict.fromkeys(mixed, "string")).to_parquet(index=False)
    elif kind == ".json":
        content = json.dumps(records(table), allow_nan=False, indent=1).encode()
    else:
        text = pd.DataFrame({name: _inert(column) for name, column in table.items()})
        text.columns = pd.Index(_inert(pd.Series(table.columns, dtype=object)))
        written = text.to_csv(index=False, sep="\t" if kind == ".tsv" else ",", lineterminator="\r\n")
        # Excel takes a file for UTF-8 only if it begins with the mark.
        content = written.encode("utf-8" if written.isascii() else "utf-8-sig", "replace")
    write_whole(Path(path), content)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows of plain data that strict JSON can hold."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or value is pd.NaT or value is pd.NA:
            return None
        if isinstance(value, pd.Timestamp):
            return value.isoformat().removesuffix("T00:00:00")
        return finite(value) if isinstance(value, str | int | float) else str(value)

    table = _flat(table)
    return [dict(zip(table.columns, map(plain, row), strict=True)) for row in table.itertuples(index=False)]


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    if not isinstance(table := converted(table), pd.DataFrame | pd.Series):
        raise DataError(f"A table is needed, such as fit.params, not {type(table).__name__}.")
    table = table.to_frame() if isinstance(table, pd.Series) else table
    labelled = any(name is not None for name in table.index.names) or table.index.dtype.kind not in "iu"
    table = table.reset_index(drop=not labelled, allow_duplicates=True)
    names = [" ".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in table]
    if len(set(names)) < len(names):
        raise DataError(f"More than one column is named {max(names, key=names.count)!r}. Rename one of them.")
    return table.set_axis(names, axis=1)


def _inert(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufmM":
        return column
    text = column.astype("string[python]")
    return text.mask(text.str.match(_FORMULA, na=False), "'" + text)
