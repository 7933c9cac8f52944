"""`jaxgrowth fit`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import jaxgrowth as jg
from jaxgrowth.cli.common import Cache, plain_errors, start_cache, tell


def _pairs(option: str, given: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for entry in given or ():
        # A name may itself hold an equals sign, as Linf[sex=2] does.
        name, _, value = (part.strip() for part in entry.rpartition("="))
        if not name or not value:
            raise typer.BadParameter(f"write NAME=VALUE, not {entry!r}.", param_hint=option)
        if name in pairs:
            raise typer.BadParameter(f"{name} is given twice.", param_hint=option)
        pairs[name] = value
    return pairs


def _numbers(option: str, given: list[str] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in _pairs(option, given).items()}
    except ValueError as error:
        raise typer.BadParameter(f"each value must be a number ({error}).", param_hint=option) from None


def fit(
    table: Annotated[
        Path, typer.Argument(help="A CSV file whose first line names the columns.", readable=False)
    ],
    formulas: Annotated[
        list[str],
        typer.Argument(help='"length ~ von_bertalanffy(age)", then any such as "K ~ C(sex) + (1|cohort)".'),
    ],
    family: Annotated[
        str | None, typer.Option(help="normal, lognormal, normal_cv or bernoulli. Each curve has a default.")
    ] = None,
    link: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LINK", help="identity, log or logit. Repeat for more.")
    ] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold a parameter, as in t0=0. Repeat for more."),
    ] = None,
    start: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A starting value. None are needed.")
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that counts the fish in each row.")
    ] = None,
    mature: Annotated[
        list[str] | None,
        typer.Option(metavar="STAGES", help="The stage codes that count as mature, as in 3,4,5."),
    ] = None,
    random_effects: Annotated[
        bool, typer.Option("--random-effects", help="Also print each level's effect and conditional SD.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object instead of the summary.")
    ] = False,
    cache: Cache = True,
) -> None:
    """Fit a curve to a table by Laplace maximum likelihood.

    The curves are von_bertalanffy(age), allometric(length), maturity_at_length(length) and
    maturity_at_age(age).
    """
    links, held, begun = _pairs("--link", link), _numbers("--fixed", fixed), _numbers("--start", start)
    stages = [stage for entry in mature for stage in entry.split(",") if stage.strip()] if mature else None
    with plain_errors():
        fish = jg.read_table(table)
        # Errors name rows by their index, and people count from one.
        fish.index += 1
        start_cache(cache)
        model = jg.Model(*formulas, family=family, links=links, fixed=held, start=begun, mature=stages)
        result = jg.fit(model, fish, weights=weights)
    for note in result.notes if as_json else ():
        tell("Note", note)
    for warning in result.warnings:
        tell("Warning", warning)
    if as_json:
        typer.echo(json.dumps(result.to_dict(random_effects=random_effects), allow_nan=False, indent=2))
    else:
        typer.echo(result.summary(random_effects=random_effects))
    raise typer.Exit(0 if result.usable else 1)
