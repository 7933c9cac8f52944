"""Numbers, tables and headings as plain text, in which nothing from the data can drive a terminal."""

import math
import textwrap
from collections.abc import Iterable

from jaxgrowth.errors import printable

_WIDTH = 100
Fields = list[tuple[str, str]]
Table = list[list[str]]  # the first row is the header


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else "0" if value == 0 else f"{value:#.5g}"


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.5g}"
    return "-" if value is None else str(value)


def headed(name: str, texts: Iterable[str]) -> Fields:
    """Several lines under one name."""
    return [("" if i else name, text) for i, text in enumerate(texts)]


def fields(entries: Fields) -> list[str]:
    return [
        textwrap.fill(printable(text), _WIDTH, initial_indent=f"{name:<9}", subsequent_indent=" " * 9)
        for name, text in entries
    ]


def align(table: Table) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    ]
