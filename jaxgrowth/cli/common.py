"""What every command that fits does alike: the cache, errors and warnings."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Annotated

import typer

import jaxgrowth as jg
from jaxgrowth.errors import printable

Cache = Annotated[
    bool,
    typer.Option(help="Keep compiled programs for later runs, in $JAXGROWTH_CACHE or ~/.cache/jaxgrowth."),
]


def tell(kind: str, message: str) -> None:
    typer.echo(f"{kind}: {printable(message)}", err=True)


def start_cache(wanted: bool) -> None:
    try:
        if wanted:
            jg.enable_cache()
    except OSError as error:
        tell("Warning", f"Compiled programs will not be kept ({error}).")


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Bad input ends with a message and exit code 2. Commands print a fit's warnings themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jg.FitWarning)
        try:
            yield
        except jg.JaxgrowthError as error:
            tell("Error", str(error))
            raise typer.Exit(2) from None
