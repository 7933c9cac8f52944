"""`jaxgrowth project`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import (
    check_outputs,
    plain_errors,
    print_json,
    print_table,
    start_cache,
    tell,
    write_results,
)
from jaxgrowth.cli.options import File, file, value
from jaxgrowth.cli.reading import Reading, read_fish, reads_tables


@reads_tables
def project(
    reading: Reading,
    table: Annotated[Path, typer.Argument(help="Monthly temperatures in degrees Celsius.", readable=False)],
    species: Annotated[File, file("A life cycle in TOML. The default is the sheepshead minnow.")] = None,
    months: Annotated[int, typer.Option(help="How far to project.")] = 24,
    start: Annotated[str, value("MONTH", "The first month.")] = "April",
    initial: Annotated[str, value("FISH", "Their total, or each stage's, as in 0,0,0,100.")] = "1000",
    outside: Annotated[
        Literal["clamp", "refuse"] | None,
        typer.Option(help="What to do with temperatures outside the model's range."),
    ] = None,
    output: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    cache: options.Cache = True,
) -> None:
    """Project a population through the seasons at each site, and at its quartile temperatures.

    The table has columns site, month and temperature; or a row for each site and a column for each month.
    """
    fish = options.number_list("--initial", initial)
    check_outputs({"the table": table, "the species": species}, {"--output": output, "--plot": plot})
    with plain_errors() as caught:
        temperatures = read_fish(table, reading)
        start_cache(cache)
        cycle = jg.population.read_species(species) if species else jg.population.sheepshead_minnow()
        cycle = cycle.replace(outside=outside) if outside else cycle
        result = jg.population.project(cycle, temperatures, months=months, start=start, initial=fish)
    tell("Warning", *caught)
    if as_json:
        print_json({"warnings": caught}, summary=result.summary)
    else:
        print_table(result.summary)
    write_results(result.table, output, plot, lambda: jg.plots.projection(result))
