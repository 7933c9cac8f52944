"""`jaxgrowth compare`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import check_outputs, plain_errors, print_json, start_cache, tell
from jaxgrowth.cli.comparison import ladder_output, models_output
from jaxgrowth.cli.options import Texts, column, value
from jaxgrowth.cli.reading import Reading, read_fish, reads_tables

if TYPE_CHECKING:
    import pandas as pd


@reads_tables
def compare(
    reading: Reading,
    table: options.Table,
    models: Annotated[
        Texts,
        typer.Argument(
            help='Each with its formulas joined by semicolons: "length ~ gompertz(age); K ~ sex".'
        ),
    ] = None,
    groupings: Annotated[Texts, value("COLUMNS", "Of a ladder, as in sex,basin,year,cohort.")] = None,
    length: Annotated[str | None, column("The ladder's lengths.")] = None,
    weight: Annotated[str | None, column("Body weights, for a ladder of weight at length.")] = None,
    age: Annotated[str | None, column("Ages, for a ladder of length at age.")] = None,
    maturity: Annotated[str | None, column("Maturity, for a ladder of maturity at length.")] = None,
    folds: Annotated[int, typer.Option(min=0, help="Of the cross-validation; 0 for none.")] = 10,
    fold_by: Annotated[str | None, column("Hold out whole groups, such as hauls, and not rows.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the assignment to folds.")] = 0,
    family: options.Family = None,
    link: options.Links = None,
    fixed: options.Fixed = None,
    pinned: options.Pinned = None,
    weights: options.Weights = None,
    mature: options.Mature = None,
    output: options.Output = None,
    as_json: options.Json = False,
    device: options.Device = "auto",
    cache: options.Cache = True,
) -> None:
    """Compare models by AIC, likelihood-ratio tests and cross-validation.

    Either write the models out, or give --groupings, --length and any of --weight, --age and --maturity for
    ladders of random effects. In a ladder, --pinned adds a second scenario. Models that are compared with
    each other are fitted to the rows that all of them can use.
    """
    settings = options.for_model(family, link, fixed, pinned, mature)
    columns: dict[str, Any] = {"length": length, "weight": weight, "age": age, "maturity": maturity}
    if models:
        _refuse({"groupings": groupings, **columns}, "it is for a ladder, and models are written out.")
    elif not (groupings and length):
        raise typer.BadParameter("write the models out, or give --groupings and --length for a ladder.")
    else:
        _refuse({"family": family, "link": link, "fixed": fixed}, "a ladder has models of its own.")
    if fold_by and not folds:
        raise typer.BadParameter("it needs folds.", param_hint="--fold-by")
    check_outputs({"the table": table}, {"--output": output})

    from jaxgrowth.io.columns import find
    from jaxgrowth.laplace.devices import find_devices, running_on

    with plain_errors() as caught, running_on(find_devices(device)):
        fish = read_fish(table, reading)
        start_cache(cache)
        held_out = None if fold_by is None else find(fish, fold_by)
        validation: dict[str, Any] = {"folds": folds or None, "seed": seed, "by": held_out}
        if models:
            fits, dropped = _fit_models(fish, models, settings, weights)
            caught.clear()  # the output has each fit's own, with its name
            result = jg.compare(fits, **validation)
            printed = models_output(result, fits, dropped)
        else:
            own = {"mature": settings["mature"], "pinned": settings["pinned"], "weights": weights}
            names = options.listed(groupings or [])
            ladder = jg.analysis.ladder(fish, names, **columns, **validation, **own, progress=True)
            result, printed = ladder.table, ladder_output(ladder)
    tell("Warning", *(concerns := [*printed.warnings, *caught]))
    if as_json:
        print_json(printed.json | {"warnings": concerns})
    else:
        typer.echo(printed.text)
    if output:
        with plain_errors():
            jg.write_table(result, output)
    raise typer.Exit(1 if result["aic"].isna().any() else 0)


def _refuse(given: dict[str, Any], why: str) -> None:
    for name in (name for name, own in given.items() if own):
        raise typer.BadParameter(why, param_hint=f"--{name}")


def _fit_models(
    fish: "pd.DataFrame", texts: list[str], settings: dict[str, Any], weights: str | None
) -> tuple[dict[str, "jg.Fit"], dict[str, int]]:
    """The fits by name, and the rows left out of all of them."""
    from jaxgrowth.data.same_rows import shared_rows

    models, fits, shared = {}, {}, {key: own for key, own in settings.items() if key != "pinned"}
    for i, text in enumerate(texts, 1):
        formulas = options.formulas(text)
        try:
            groupings = {term.grouping for term in jg.Model(*formulas, **shared)._spec.random}
            pinned = {name: levels for name, levels in settings["pinned"].items() if name in groupings}
            models[f"M{i}"] = jg.Model(*formulas, **shared, pinned=pinned)
        except jg.ModelError as error:
            hint = " Join one model's formulas with semicolons." if "first formula" in str(error) else ""
            raise jg.ModelError(f"M{i}: {error}{hint}") from None
    for name in settings["pinned"].keys() - {name for model in models.values() for name in model.pinned}:
        raise jg.ModelError(f"--pinned names {name!r}, which is a random effect's grouping in no model.")
    fish, dropped = shared_rows([model._spec for model in models.values()], fish, weights)
    for name, model in models.items():
        typer.echo(f"Fitting {name}...", err=True)
        fits[name] = jg.fit(model, fish, weights=weights)
    return fits, dropped
