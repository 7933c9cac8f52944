"""`jaxgrowth study`."""

import io
from pathlib import Path
from typing import Annotated

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import check_outputs, plain_errors, print_json, start_cache, tell
from jaxgrowth.io.output import write_whole

_PICTURES = (".png", ".pdf", ".svg")


def study(
    file: Annotated[Path, typer.Argument(help="The study, in TOML.", readable=False)],
    folder: Annotated[
        Path | None,
        typer.Option(readable=False, help="Where to keep the results, in place of the file's choice."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="Also plot the results, as PNG, PDF or SVG."),
    ] = None,
    as_json: options.Json = False,
    device: options.Device = "auto",
    cache: options.Cache = True,
) -> None:
    """Run a simulation study, or resume one that was stopped.

    Fits that fail are among its results, so they do not change the exit code.
    """
    if plot and plot.suffix.lower() not in _PICTURES:
        raise typer.BadParameter(f"its name must end in one of {', '.join(_PICTURES)}.", param_hint="--plot")
    check_outputs({"the study": file}, {"--plot": plot})
    with plain_errors() as caught:
        from jaxgrowth.studies.toml import read_study

        start_cache(cache)
        arguments = read_study(file)
        arguments["folder"] = folder or arguments["folder"]
        try:
            result = jg.studies.run(**arguments, client=scheduler, device=device)
        except KeyboardInterrupt:
            tell("Note", f"The finished chunks are kept in {arguments['folder']}. Run this again to resume.")
            raise
    for warning in caught:
        tell("Warning", warning)
    tell("Note", f"The table of fits is in {result.folder}.")
    if as_json:
        print_json(result.to_dict())
    else:
        typer.echo(result.summary())
    if plot:
        with plain_errors():
            write_whole(plot, _picture(result, plot.suffix.lower()[1:]))


def _picture(result: "jg.studies.Study", kind: str) -> bytes:
    import matplotlib

    matplotlib.use("agg")
    figure = jg.plots.study(result)[0, 0].figure
    figure.savefig(content := io.BytesIO(), format=kind, dpi=150)
    return content.getvalue()
