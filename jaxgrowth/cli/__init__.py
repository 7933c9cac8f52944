"""The command line. Commands import JAX only once their arguments are read.

Each command has a file of its name, such as `fit`. `options` and `reading` declare the options that they
share, `common` handles their files and errors, and `interrupt` their stopping.
"""

import gc
import io
import sys
from typing import Annotated

import typer

import jaxgrowth as jg
from jaxgrowth.cli.ageing import back_calculate, key
from jaxgrowth.cli.compare import compare
from jaxgrowth.cli.demo import demo
from jaxgrowth.cli.devices import devices
from jaxgrowth.cli.fit import fit
from jaxgrowth.cli.interrupt import run_interruptibly
from jaxgrowth.cli.project import project
from jaxgrowth.cli.sample import sample
from jaxgrowth.cli.study import study

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (fit, sample, compare, study, key, back_calculate, project, devices, demo):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxgrowth {jg.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Estimate fish growth, condition and maturity.

    The exit code is 0 for a usable fit, 1 for a fit that cannot be trusted, and 2 for bad input.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label that the terminal's code page lacks must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing and tracing make millions of objects and little garbage, so collecting it is mostly waste.
    gc.set_threshold(500_000, 20, 20)
    try:
        run_interruptibly(lambda: app(prog_name="jaxgrowth"))
    finally:
        gc.freeze()
