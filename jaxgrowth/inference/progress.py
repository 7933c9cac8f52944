"""A progress bar on standard error."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Advance = Callable[[int], object]


@contextlib.contextmanager
def progress_bar(doing: str, total: int, wanted: bool | None, done: int = 0) -> Iterator[Advance]:
    """A function that advances the bar, from any thread. By default it shows only on a terminal."""
    if not (sys.stderr.isatty() if wanted is None else wanted):
        yield lambda _: None
        return
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        yield functools.partial(bar.advance, bar.add_task(doing, total=total, completed=done))
