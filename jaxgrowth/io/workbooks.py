"""Excel and OpenDocument sheets, and Parquet files."""

import io
import re
import zipfile
from typing import Any

import pandas as pd

from jaxgrowth.errors import DataError, listing, suggest
from jaxgrowth.io.containers import MAX_BYTES, ZIP_FAULTS, too_large
from jaxgrowth.io.frames import from_arrow
from jaxgrowth.io.layout import Cells, check_names, columns_of, find_header, named_columns

_BYTES_PER_CELL = 32  # in a sheet, once it is loaded


def read_sheet(raw: bytes, sheet: str | int | None, header: int | None, path: object) -> dict[str, Cells]:
    import python_calamine as calamine

    try:
        _check_size(raw, path)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        chosen = book.get_sheet_by_name(_choose(book, sheet, path))
        rows = chosen.to_python(skip_empty_area=False)
        for (top, column), (bottom, _) in chosen.merged_cell_ranges or ():  # as of one year for several fish
            for row in rows[top + 1 : bottom + 1] if rows and column < len(rows[0]) else ():
                row[column] = rows[top][column]
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the library's panics are no Exception
        raise DataError(
            f"{path} cannot be read as a workbook: it may be damaged or encrypted ({error})."
        ) from None
    rows = [[cell if type(cell) in (str, float) else _plain(cell) for cell in row] for row in rows]
    first = find_header(rows, header, path)
    return named_columns(rows[first], columns_of(rows[first + 1 :], len(rows[first])), path)


def _plain(cell: Any) -> str | float:
    return float(cell) if type(cell) is int else str(cell)


def _choose(book: Any, wanted: str | int | None, path: object) -> str:
    names = book.sheet_names
    if wanted is None:
        visible = (sheet for sheet in book.sheets_metadata if str(sheet.visible).endswith(".Visible"))
        shown = [sheet.name for sheet in visible if str(sheet.typ).endswith("WorkSheet")]
        if len(used := [name for name in shown if book.get_sheet_by_name(name).height]) > 1:
            raise DataError(
                f"{path} has several sheets: {listing(map(repr, used))}. Choose one with sheet= or --sheet."
            )
        return (used or names)[0]
    known = {str(i): name for i, name in enumerate(names, 1)}
    if not isinstance(wanted, int):
        known |= {name.strip().casefold(): name for name in names}
    if (name := known.get(str(wanted).strip().casefold())) is None:
        raise DataError(
            f"{path} has no sheet {wanted!r}. Numbers count from 1. {suggest(str(wanted), names)}"
        )
    return name


def _check_size(raw: bytes, path: object) -> None:
    """A sheet loads as a full rectangle, so one stray cell far from the rest could exhaust memory."""
    if not raw.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(path)
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name)):
            cells = re.findall(rb'<(?:\w+:)?c r="([A-Z]{2,3})?[A-Z]?(\d+)"[^>]*(?<!/)>', archive.read(name))
            columns = max((_column(letters) for letters in {c[0] for c in cells}), default=0)
            if columns * max((int(cell[1]) for cell in cells), default=0) * _BYTES_PER_CELL > MAX_BYTES:
                raise DataError(
                    f"A sheet of {path} spans too many cells. Delete any that stray far from the table."
                )


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) or 26


def read_parquet(raw: bytes, path: object) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.py_buffer(raw))
        about = file.metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if max(stored, 8 * about.num_rows * about.num_columns) > MAX_BYTES:
            raise too_large(path)
        check_names(names := [name.strip() for name in file.schema_arrow.names], path)
        table = file.read().rename_columns(names)
        return from_arrow(table.replace_schema_metadata(file.schema_arrow.metadata))
    except DataError:
        raise
    except (pa.ArrowException, *ZIP_FAULTS) as error:
        raise DataError(f"{path} is not a whole Parquet file ({error}).") from None
