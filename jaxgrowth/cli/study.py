"""`jaxgrowth study`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import check_outputs, plain_errors, print_json, start_cache, tell, write_results
from jaxgrowth.cli.interrupt import FAREWELLS
from jaxgrowth.cli.options import File


def study(
    file: Annotated[Path, typer.Argument(help="The study, in TOML.", readable=False)],
    folder: Annotated[
        File, typer.Option(readable=False, help="Where to keep the results, in place of the file's choice.")
    ] = None,
    scheduler: options.Scheduler = None,
    output: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    device: options.Device = "auto",
    cache: options.Cache = True,
) -> None:
    """Run a simulation study, or resume one that was stopped.

    Fits that fail are among its results, so they do not change the exit code.
    """
    check_outputs({"the study": file}, {"--plot": plot, "--output": output})
    with plain_errors() as caught:
        from jaxgrowth.studies.toml import read_study

        start_cache(cache)
        arguments = read_study(file)
        arguments["folder"] = folder or arguments["folder"]
        FAREWELLS[:] = [f"The finished chunks are kept in {arguments['folder']}. Run this again to resume."]
        result = jg.studies.run(**arguments, client=scheduler, device=device)
    tell("Warning", *caught)
    tell("Note", f"The table of fits is in {result.folder}.")
    if as_json:
        print_json(result.to_dict())
    else:
        typer.echo(result.summary())
    write_results(result.performance, output, plot, lambda: jg.plots.study(result))
