"""The options of `read_table`, which every command that reads a table has."""

import functools
import inspect
from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import jaxgrowth as jg
from jaxgrowth.cli.common import plain_errors, tell
from jaxgrowth.cli.options import value

if TYPE_CHECKING:
    import pandas as pd

Reading = dict[str, Any]
_OPTIONS: dict[str, tuple[Any, Any, str]] = {
    "sheet": (str, "NAME", "A workbook's sheet, by name or number."),
    "member": (str, "NAME", "The file to take from a zip."),
    "header": (int, "ROW", "The row of column names, counted from 1."),
    "encoding": (str, "NAME", "The code page, such as cp1250."),
    "separator": (str, "CHARACTER", "Between fields, such as ; or tab."),
    "decimal": (str, "MARK", "A point or a comma."),
    "dates": (Literal["dmy", "mdy", "ymd"], None, "The order of day, month and year."),
    "missing": (
        list[str],
        "CODE",
        "A code for a missing value, in place of -9 and its like. Repeat for more.",
    ),
    "text": (list[str], "COLUMN", "Keep this column as written. Repeat for more."),
}
_OF_THE_OWNER = ("encoding", "decimal", "dates", "missing")


def reads_tables(command: Any) -> Callable[..., None]:
    """Show Typer the options, and pass them to `command` together as `reading`."""
    own = [entry for entry in inspect.signature(command).parameters.values() if entry.name != "reading"]
    added = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, value(*help)])
        for name, (kind, *help) in _OPTIONS.items()
    ]

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _OPTIONS}
        command(**arguments, reading={name: own for name, own in given.items() if own not in (None, [])})

    return with_parameters(wrapped, [*own, *added])


def with_parameters(command: Any, parameters: list[Parameter]) -> Any:
    command.__signature__ = inspect.Signature([own.replace(kind=own.KEYWORD_ONLY) for own in parameters])
    command.__annotations__ = {entry.name: entry.annotation for entry in parameters}
    return command


def read_fish(path: Path, reading: Reading, main: bool = True) -> "pd.DataFrame":
    """A table other than the `main` one takes only the options that describe how its owner writes."""
    options = {name: own for name, own in reading.items() if main or name in _OF_THE_OWNER}
    with plain_errors() as caught:
        fish = jg.read_table(path, **options)
    tell("Warning", *caught)
    # Errors name rows by their index, and people count from one.
    fish.index += 1
    return fish
