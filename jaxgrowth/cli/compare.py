"""`jaxgrowth compare`, and what it prints."""

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import check_outputs, plain_errors, print_json, start_cache, tell
from jaxgrowth.cli.options import Texts, column, value
from jaxgrowth.cli.reading import Reading, read_fish, reads_tables
from jaxgrowth.errors import printable
from jaxgrowth.io.text import align

if TYPE_CHECKING:
    import pandas as pd

# How the printed tables show each column of numbers.
_FORMATS = {"weight": ".3f", "correlation": ".3f", "difference": ".3g", "p_value": ".2g"}
_FORMATS |= dict.fromkeys(("aic", "delta_aic", "aicc", "bic", "log_aic", "aic_pinned"), ",.1f")
_FORMATS |= dict.fromkeys(("mse", "log_mse"), ".6g")
_CRITERIA, _ERRORS = ["status", "n_params", "aic", "delta_aic", "weight"], ["mse", "log_mse"]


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
    from jaxgrowth.laplace.devices import asking_for

    with plain_errors() as caught, asking_for(device):
        fish = read_fish(table, reading)
        start_cache(cache)
        held_out = None if fold_by is None else find(fish, fold_by)
        validation: dict[str, Any] = {"folds": folds or None, "seed": seed, "by": held_out}
        if models:
            fits, dropped = _fit_models(fish, models, settings, weights)
            caught.clear()  # the output has each fit's own, with its name
            result = jg.compare(fits, **validation)
            printed = _of_models(result, fits, dropped)
        else:
            own = {"mature": settings["mature"], "pinned": settings["pinned"], "weights": weights}
            names = options.listed(groupings or [])
            ladder = jg.analysis.ladder(fish, names, **columns, **validation, **own, progress=True)
            result, printed = ladder.table, _of_ladder(ladder)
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


class _Printed(NamedTuple):
    text: str
    json: dict[str, Any]
    warnings: list[str]


def _of_models(table: "pd.DataFrame", fits: dict[str, "jg.Fit"], dropped: dict[str, int]) -> _Printed:
    key = [printable(f"{name}  {'; '.join(fit.model.formulas)}") for name, fit in fits.items()]
    json = _json(table, fits, dropped)
    for name, fit in fits.items():
        json["models"][name]["formulas"] = list(fit.model.formulas)
    shown = table.filter([*_CRITERIA, "aicc", "bic", "versus", "p_value", *_ERRORS])
    parts = ["\n".join(key), _used(json), _table(shown, "model")]
    return _Printed("\n\n".join(parts), json, _warnings("", fits, dropped))


def _of_ladder(ladder: "jg.analysis.Ladder") -> _Printed:
    parts, relationships, warnings = [], {}, []
    for name, fits in ladder.fits.items():
        table = ladder.table.xs(name)
        relationships[name] = _json(table, fits, ladder.dropped[name])
        shown = table.filter(["effects", *_CRITERIA, "log_aic", *_ERRORS])
        heading = printable(f"{name.capitalize()}: {fits['M1'].model.formulas[0]}")
        parts += [f"{heading}\n{_used(relationships[name])}", _table(shown, "model")]
        scenarios = ladder.scenarios[ladder.scenarios.index.get_level_values(0) == name].droplevel(0)
        relationships[name]["scenarios"] = scenarios.to_dict("index")
        if len(scenarios):
            parts.append(_table(scenarios, "pinned"))
        warnings += _warnings(f"{name}: ", fits, ladder.dropped[name])
    if "log_aic" in ladder.table:
        parts.append(
            "log_aic and log_mse are of the log response, as in Ma et al. (2020); aic and mse are not."
        )
    return _Printed("\n\n".join(parts), {"relationships": relationships}, warnings)


def _json(table: Any, fits: dict[str, "jg.Fit"], dropped: dict[str, int]) -> dict[str, Any]:
    best = table["aic"].idxmin() if table["aic"].notna().any() else None
    counts = {"n": fits["M1"].n, "n_dropped": sum(dropped.values())}
    return counts | {"best": best, "models": table.to_dict("index")}


def _used(json: dict[str, Any]) -> str:
    best = f"The lowest AIC is {json['best']}'s." if json["best"] else "No fit can be trusted."
    return f"{json['n']:,} fish used, {json['n_dropped']:,} rows dropped. {best}"


def _warnings(prefix: str, fits: dict[str, "jg.Fit"], dropped: dict[str, int]) -> list[str]:
    """The comparison itself warns of the fits that are not usable."""
    found = [f"{n:,} row{'s' if n > 1 else ''} dropped: {why}." for why, n in dropped.items()]
    for name, fit in fits.items():
        own = fit.warnings[: len(fit.warnings) - len(fit.dropped)] if fit.usable else []
        found += [f"{name}: {text}" for text in own]
    return [prefix + text for text in found]


def _table(table: Any, corner: str) -> str:
    """Columns with no values are left out."""
    known = table.notna()
    names = [name for name in table if known[name].any()]

    def cell(row: str, name: str) -> str:
        return format(table[name][row], _FORMATS.get(name, "")) if known[name][row] else "-"

    rows = [[str(row), *(cell(row, name) for name in names)] for row in table.index]
    return "\n".join(align([[corner, *names], *rows]))
