"""Text with separators, as columns of cells."""

import collections
import csv
import io
import itertools
import re

from jaxgrowth.errors import DataError, warn
from jaxgrowth.io.layout import SAMPLE, Cells, columns_of, filled, find_header, named_columns

_SEPARATORS = "\t;|,"
_LARGE = 2**21  # characters, from which Arrow's parser is worth loading


def read_delimited(
    text: str, separator: str | None, header: int | None, path: object
) -> tuple[dict[str, Cells], str]:
    """The columns, and the separator."""
    if stated := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):  # Excel's own hint
        text, separator = "\n" + text[stated.end() :], separator or stated[1]
    separator = separator or _guess(text)
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True, strict=True)
    rows, ends = list[list[str]](), list[int]()
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
            if len(rows) == SAMPLE + (header or 0) and len(text) > _LARGE:
                first = find_header(rows, header, path)
                if columns := _regular(text, separator, ends[first], len(rows[first])):
                    return named_columns(rows[first], columns, path), separator
    except csv.Error as error:
        line = (ends or [0])[-1] + 1
        raise DataError(
            f"In line {line} of {path}, a quote is left open or is followed by text ({error})."
        ) from None
    first = find_header(rows, header, path)
    names, body = rows[first], rows[first + 1 :]
    widths = collections.Counter(len(row) for row in body if any(row))
    if separator != "," and list(widths) == [len(names) + 1] and all(row[-1] for row in body if any(row)):
        names = ["", *names]  # R gives its row names no heading
    by_line = dict(zip(ends[first + 1 :], body, strict=True))
    for line, row in by_line.items():
        if len(row) > len(names) and filled(row[len(names) :]):
            raise DataError(
                f"Line {line} of {path} has more fields than the header in line {ends[first]}: {len(row)}, "
                f"not {len(names)}. Quote any value that holds {separator!r}, or set header= or separator=."
            )
    needed = max(i for i, name in enumerate(names, 1) if filled([name]))
    if short := [line for line, row in by_line.items() if len(row) < needed and filled(row)]:
        warn(
            f"{path} has lines with fewer fields than the header: {len(short):,}, from line {short[0]}. "
            "Their last values are missing."
        )
    return named_columns(names, columns_of(body, len(names)), path), separator


def _lines(text: str, separator: str) -> io.StringIO:
    # Spaces after a closing quote are only padding.
    padded = '" ' in text and separator != " "
    return io.StringIO(re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.M) if padded else text)


def _guess(text: str) -> str:
    """The separator that gives most lines one number of fields, above one."""
    head = re.sub(r'"[^"]*"', "x", text[:200_000])
    lines = list(itertools.islice((line for line in head.split("\n") if line.strip()), SAMPLE))

    holding = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}

    def merit(mark: str) -> tuple[bool, int, int]:
        counts = collections.Counter(line.count(mark) for line in lines if mark in line.rstrip(mark))
        # Commas also stand in numbers and in prose, so any other mark that is in nearly every line wins.
        everywhere = mark != "," and holding[mark] >= max(0.9 * len(lines), holding[","])
        return everywhere, max(counts.values(), default=0), holding[mark]

    if 2 * holding[best := max(_SEPARATORS, key=merit)] >= len(lines):
        return best
    spaced = len(lines) > 1 and all(len(line.split()) > 1 for line in lines)
    return " " if spaced and re.search(r" [-\d]", head) else ","


def _regular(text: str, separator: str, skipped: int, width: int) -> list[Cells] | None:
    """The same as the other parser gives, and much sooner; or None if the rows are not all alike."""
    import pyarrow as pa
    from pyarrow import csv as arrow

    if separator == " " or not separator.isascii() or f'{separator} "' in text:
        return None
    names, body = list(map(str, range(width))), text.split("\n", skipped)[-1]
    try:
        table = arrow.read_csv(
            pa.py_buffer(body.encode()),
            arrow.ReadOptions(column_names=names),
            arrow.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    coded = [column.combine_chunks().dictionary_encode() for column in table.columns]
    columns = [Cells(part.indices.to_numpy(), part.dictionary.to_pylist()) for part in coded]
    # A quote that is left open swallows lines.
    swallowed = '"' in body and any("\n" in value for _, values in columns for value in values)
    return None if swallowed else columns
