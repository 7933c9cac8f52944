"""Progress, on standard error."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator

Advance = Callable[[int], object]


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
