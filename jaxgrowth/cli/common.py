"""What every command that fits does alike: files, the cache, errors and warnings."""

import contextlib
import io
import json
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import jaxgrowth as jg
from jaxgrowth.errors import printable
from jaxgrowth.io.output import check_table_path, finite, write_whole

if TYPE_CHECKING:
    import pandas as pd

_PICTURES = (".png", ".pdf", ".svg")


def check_outputs(inputs: dict[str, Path | None], outputs: dict[str, Path | None]) -> None:
    """Refuse now what could not be written after the fit, or would replace the data."""
    taken = {name: os.path.realpath(path) for name, path in inputs.items() if path}
    for option, given in outputs.items():
        if given is None:
            continue
        path = os.path.realpath(given)
        for name, other in taken.items():
            if path == other or (all(map(os.path.exists, (path, other))) and os.path.samefile(path, other)):
                raise typer.BadParameter(f"{given} is the same file as {name}.", param_hint=option)
        if os.path.exists(path) and not os.path.isfile(path):
            raise typer.BadParameter(f"{given} is a folder or a device.", param_hint=option)
        if not (os.path.isdir(folder := os.path.dirname(path)) and os.access(folder, os.W_OK)):
            raise typer.BadParameter(f"there is no folder {folder} to write in.", param_hint=option)
        taken[option] = path


def table_path(path: Path | None) -> Path | None:
    """Checks an option that names a table to write."""
    try:
        return path if path is None or check_table_path(path) else None
    except jg.DataError as error:
        raise typer.BadParameter(str(error)) from None


def picture_path(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in _PICTURES:
        raise typer.BadParameter(f"its name must end in one of {', '.join(_PICTURES)}.")
    return path


def write_results(
    table: "pd.DataFrame", output: Path | None, plot: Path | None, draw: Callable[[], Any]
) -> None:
    """Write the files of --output and --plot. `draw` gives a grid of axes."""
    with plain_errors():
        if output:
            jg.write_table(table, output)
        if plot:
            from matplotlib import pyplot

            pyplot.switch_backend("agg")
            figure = draw()[0, 0].figure
            figure.savefig(content := io.BytesIO(), format=plot.suffix.lower()[1:], dpi=150)
            pyplot.close(figure)
            write_whole(plot, content.getvalue())


def print_table(table: "pd.DataFrame") -> None:
    from jaxgrowth.io.export import records
    from jaxgrowth.io.text import align, cell

    rows = records(table)
    cells = [list(map(cell, row.values())) for row in rows]
    typer.echo("\n".join(align([list(rows[0]), *cells])) if rows else "")


def print_json(result: dict[str, Any], **tables: "pd.DataFrame") -> None:
    """Each of the `tables` follows the other entries, as a list of rows."""
    from jaxgrowth.io.export import records

    whole = result | {name: records(table) for name, table in tables.items()}
    typer.echo(json.dumps(finite(whole), allow_nan=False, indent=2))


def tell(kind: str, *messages: str) -> None:
    for message in messages:
        typer.echo(f"{kind}: {printable(message)}", err=True)


def start_cache(wanted: bool) -> None:
    try:
        if wanted:
            jg.enable_cache()
    except OSError as error:
        tell("Warning", f"Compiled programs will not be kept ({error}).")


@contextlib.contextmanager
def plain_errors() -> Iterator[list[str]]:
    """Bad input ends with a message and exit code 2. Fits' warnings are listed, for the command to print."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", jg.FitWarning)
        caught, show = list[str](), warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, jg.FitWarning):
                caught.append(str(message))
            else:
                show(message, category, *place, **more)

        warnings.showwarning = keep
        try:
            yield caught
        except jg.JaxgrowthError as error:
            tell("Error", str(error))
            raise typer.Exit(2) from None
