"""What a terminal is shown: numbers, tables and headings, in which no data can drive it, and progress."""

import contextlib
import functools
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator

from jaxgrowth.errors import printable

_WIDTH = 100
Fields = list[tuple[str, str]]
Table = list[list[str]]  # the first row is the header
Advance = Callable[[int], object]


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


@contextlib.contextmanager
def progress_bar(doing: str, total: int, wanted: bool | None, done: int = 0) -> Iterator[Advance]:
    """A function that advances the bar, from any thread. By default it shows only on a terminal."""
    if not _shown(wanted):
        yield lambda _: None
        return
    from rich.console import Console  # Rich is slow to import, and a plain fit shows no bar.
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        yield functools.partial(bar.advance, bar.add_task(doing, total=total, completed=done))


def progress_lines(wanted: bool | None) -> Callable[[str], object]:
    """A function that announces a step."""
    return lambda step: _shown(wanted) and sys.stderr.write(f"{step}...\n")


def _shown(wanted: bool | None) -> bool:
    return sys.stderr.isatty() if wanted is None else wanted
