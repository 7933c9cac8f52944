"""`jaxgrowth fit`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import check_outputs, plain_errors, print_json, read_fish, start_cache, tell


def fit(
    table: options.Table,
    formulas: Annotated[
        list[str],
        typer.Argument(help='"length ~ von_bertalanffy(age)", then any such as "K ~ C(sex) + (1|cohort)".'),
    ],
    family: options.Family = None,
    link: options.Links = None,
    fixed: options.Fixed = None,
    start: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A starting value. None are needed.")
    ] = None,
    pinned: options.Pinned = None,
    weights: options.Weights = None,
    mature: options.Mature = None,
    random_effects: Annotated[
        bool, typer.Option("--random-effects", help="Also print each level's effect and conditional SD.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", readable=False, help="Also write an HTML page with plots.")
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="Also save the fit, for jaxgrowth.load."),
    ] = None,
    as_json: options.Json = False,
    cache: options.Cache = True,
) -> None:
    """Fit a curve to a table by Laplace maximum likelihood.

    The curves of age are von_bertalanffy and its forms von_bertalanffy_L0, von_bertalanffy_LminLmax,
    von_bertalanffy_L1Gp and von_bertalanffy_L1GLinf; somers, gompertz, logistic, richards, schnute,
    exponential and maturity_at_age. Those of length are allometric and maturity_at_length.
    """
    settings = options.for_model(family, link, fixed, pinned, mature)
    begun = options.numbers("--start", start)
    check_outputs(table, {"--report": report, "--save": save})
    with plain_errors():
        fish = read_fish(table)
        start_cache(cache)
        result = jg.fit(jg.Model(*formulas, **settings, start=begun), fish, weights=weights)
    for note in result.notes if as_json else ():
        tell("Note", note)
    for warning in result.warnings:
        tell("Warning", warning)
    if as_json:
        print_json(result.to_dict(random_effects=random_effects))
    else:
        typer.echo(result.summary(random_effects=random_effects))
    with plain_errors():
        if save:
            result.save(save)
        if report:
            jg.write_report(result, report)
    raise typer.Exit(0 if result.usable else 1)
