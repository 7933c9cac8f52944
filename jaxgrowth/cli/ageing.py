"""`jaxgrowth key` and `jaxgrowth back-calculate`."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import check_outputs, plain_errors, print_json, print_table, table_path, tell
from jaxgrowth.cli.options import File, Texts, column, file, value
from jaxgrowth.cli.reading import Reading, read_fish, reads_tables

if TYPE_CHECKING:
    import pandas as pd


@reads_tables
def key(
    reading: Reading,
    table: options.Table,
    bins: Annotated[str, value("WIDTH|EDGES", "As in 20, or in 0,100,150,inf.")],
    length: Annotated[str, column("The lengths.")] = "length",
    age: Annotated[str, column("The ages, empty for a fish that was not aged.")] = "age",
    by: options.By = None,
    weights: options.Weights = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Fit a multinomial logit in length.")] = False,
    lengths: Annotated[File, file("Apply the key to this table, and not to its own.")] = None,
    lengths_weights: Annotated[str | None, column("The counts of --lengths.")] = None,
    assign: Annotated[File, file("Also write the fish, each with an age.", table_path)] = None,
    seed: Annotated[int, typer.Option(help="For --assign.")] = 0,
    output: options.Output = None,
    as_json: options.Json = False,
) -> None:
    """Make an age-length key, and give the numbers, proportions and mean lengths at age."""
    edges = options.number_list("--bins", bins)
    check_outputs({"the table": table, "the lengths": lengths}, {"--assign": assign, "--output": output})
    with plain_errors() as caught:
        fish = read_fish(table, reading)
        measured = read_fish(lengths, reading, main=False) if lengths else None
        made = jg.ageing.age_length_key(
            fish, bins=edges, length=length, age=age, by=by, weights=weights, smooth=smooth
        )
        found = made.apply(measured, weights=lengths_weights)
        if assign:
            jg.write_table(made.assign(measured, weights=lengths_weights, seed=seed), assign)
        if output:
            jg.write_table(found.table, output)
    tell("Warning", *(warnings := list(dict.fromkeys(caught))))
    if as_json:
        print_json({"warnings": warnings}, key=made.table, ages=found.table, unassigned=found.unassigned)
        return
    print_table(found.table)
    if found.n_unassigned:
        typer.echo("\nFish that got no age")
        print_table(found.unassigned)


@reads_tables
def back_calculate(
    reading: Reading,
    table: options.Table,
    method: Annotated[
        Literal["dahl_lea", "fraser_lee", "biological", "scale_proportional", "body_proportional"],
        typer.Option(help="How length follows radius."),
    ],
    length: Annotated[str, column("The length at capture.")],
    radii: Annotated[
        str, value("COLUMNS", "Their prefix, as in anu; a list, as in r1,r2; or with --annulus, one.")
    ],
    radius: Annotated[
        str | None, column("The radius at capture. The default is the last measurement.")
    ] = None,
    annulus: Annotated[str | None, column("The annulus's number, if each has a row.")] = None,
    fish: Annotated[Texts, column("What tells fish apart. Repeat for more.")] = None,
    age: Annotated[str | None, column("The age at capture.")] = None,
    year: Annotated[str | None, column("The year of capture, which gives cohorts.")] = None,
    increments: Annotated[
        bool, typer.Option("--increments", help="The radii are widths between annuli.")
    ] = False,
    intercept: Annotated[str | None, value("LENGTH", "A number or a column.")] = None,
    intercept_radius: Annotated[str | None, value("RADIUS", "Likewise, for biological.")] = None,
    by: options.By = None,
    output: Annotated[File, file("Also write a row for each annulus.", table_path)] = None,
    as_json: options.Json = False,
) -> None:
    """Back-calculate lengths from otolith or scale radii, and give their means at each age."""
    check_outputs({"the table": table}, {"--output": output})
    with plain_errors() as caught:
        measured = read_fish(table, reading)
        annuli = jg.ageing.back_calculate(
            measured,
            method,
            length=length,
            radii=options.listed([radii]) if "," in radii else radii,
            radius=radius,
            annulus=annulus,
            fish=fish,
            age=age,
            year=year,
            increments=increments,
            intercept=_number_or_name(intercept),
            intercept_radius=_number_or_name(intercept_radius),
            by=by,
        )
        tell("Warning", *caught)
        caught, means = caught.copy(), _means(annuli, by or [], age)
        if output:
            jg.write_table(annuli, output)
    if as_json:
        print_json({"warnings": caught}, means=means, annuli=annuli)
    else:
        print_table(means)


def _means(annuli: "pd.DataFrame", by: list[str], age: str | None) -> "pd.DataFrame":
    """The mean lengths at age of the annuli that have no problem, with the test of Lee's phenomenon."""
    renamed = {name: f"{name}_given" for name in by if f"{name}_given" in annuli}
    groups = ["age_at_capture" if name == age else renamed.get(name, name) for name in by]
    sound = annuli[(annuli["problem"] == "") & annuli["length"].notna()]
    if sound.empty:
        raise jg.DataError("No annulus has a length and is free of problems.")
    with plain_errors() as caught:
        means = jg.ageing.mean_length_at_age(sound, by=groups)
        lee = jg.ageing.lees_phenomenon(sound, by=groups)
    tell("Warning", *dict.fromkeys(caught))
    if flagged := (annuli["problem"] != "").sum():
        tell("Warning", f"The means leave out the {flagged:,} rows with a problem.")
    return means.assign(lee=lee["lee"])


def _number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
