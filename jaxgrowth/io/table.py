"""Reading a delimited text file."""

import codecs
import collections
import csv
import io
import os
import re
import warnings
from pathlib import Path

import pandas as pd

from jaxgrowth.errors import DataError

# pandas would add "None", which is a fair name for a treatment or a fin clip.
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"]


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a text table whose first line names the columns.

    Fields may be separated by commas, tabs or semicolons. The text is UTF-8, or UTF-16 with a byte-order
    mark. Column names lose surrounding spaces. Empty fields, `NA`, `N/A`, `NaN` and `NULL` are missing.
    """
    text = _read_text(Path(path)).lstrip("\r\n")
    if not text.strip():
        raise DataError(f"{path} is empty.")
    first_line = re.sub(r'"[^"]*"', "", re.split(r"[\r\n]", text[:100_000], maxsplit=1)[0])
    separator = max("\t;,", key=first_line.count) if re.search("[\t;,]", first_line) else ","
    try:
        header = next(csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True))
        with warnings.catch_warnings():
            # pandas only warns when it cuts fields off the first row.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                io.StringIO(text),
                sep=separator,
                index_col=False,
                skipinitialspace=True,
                low_memory=False,
                keep_default_na=False,
                na_values=_MISSING,
            )
    except (csv.Error, pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise DataError(
            f"{path} is not one table with the column names on its first line: a row has more fields than "
            f"that line, or a quote is left open ({str(error).strip()})."
        ) from None
    names = collections.Counter(name.strip() for name in header if name.strip())
    if repeated := [name for name, times in names.items() if times > 1]:
        raise DataError(f"{path} has more than one column named {repeated[0]!r}. Rename one of them.")
    return table.rename(columns=str.strip)


def _read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not utf16 and b"\0" in raw:
        raise DataError(f"{path} is not a plain text table. Save it as CSV in UTF-8.")
    try:
        return raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"Line {line} of {path} is not UTF-8 text. Save the file as CSV in UTF-8.") from None
