"""The options that commands share, and how their text is read."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from jaxgrowth.cli.common import picture_path, table_path

Texts = list[str] | None  # the values of an option that may be repeated
File = Path | None


def value(shown: str, help: str) -> Any:
    """An option whose value is `shown` by that name in the help."""
    return typer.Option(metavar=shown, help=help)


def column(help: str) -> Any:
    return value("COLUMN", help)


def file(help: str, check: Callable[[File], File] | None = None) -> Any:
    """An option that names a file. The code that opens it says if it cannot be read."""
    return typer.Option(metavar="FILE", help=help, readable=False, callback=check)


Table = Annotated[
    Path, typer.Argument(help="CSV, TSV, Excel or Parquet, or a gzip or zip of one.", readable=False)
]
Family = Annotated[
    str | None,
    typer.Option(help="That of the errors, such as normal or lognormal. Each curve has a default."),
]
Links = Annotated[Texts, value("NAME=LINK", "identity, log or logit. Repeat for more.")]
Fixed = Annotated[Texts, value("NAME=VALUE", "Hold a parameter, as in t0=0. Repeat for more.")]
Pinned = Annotated[Texts, value("GROUPING=LEVELS", "Random effects to pin at zero, as in cohort=1979,1980.")]
Weights = Annotated[str | None, column("The column that counts the fish in each row.")]
Mature = Annotated[Texts, value("STAGES", "The stage codes that count as mature, as in 3,4,5.")]
Formulas = Annotated[
    list[str],
    typer.Argument(help='"length ~ von_bertalanffy(age)", then any such as "K ~ C(sex) + (1|cohort)".'),
]
Starts = Annotated[Texts, value("NAME=VALUE", "A starting value. None are needed.")]
_LIMIT = "A size limit {} which no fish is seen, or 'estimate'. With --gear, GEAR=LIMIT; repeat for more."
Below = Annotated[Texts, value("LIMIT", _LIMIT.format("below"))]
Above = Annotated[Texts, value("LIMIT", _LIMIT.format("above"))]
Gear = Annotated[str | None, column("The column whose levels have size limits.")]
Environment = Annotated[File, file("The monthly or yearly table of cohort_growth.")]
Birthday = Annotated[str | None, value("MM-DD", "Of cohort_growth; or a column's name.")]
RandomEffects = Annotated[
    bool, typer.Option("--random-effects", help="Also print each level's effect and its SD.")
]
Report = Annotated[File, file("Also write an HTML page with plots.")]
Save = Annotated[File, file("Also save the result, for jaxgrowth.load.")]
Output = Annotated[
    File, file("Also write the table of results, as .csv, .tsv, .parquet or .json.", table_path)
]
By = Annotated[Texts, column("Treat each group of this column apart. Repeat to cross columns.")]
Plot = Annotated[File, file("Also plot the results, as PNG, PDF or SVG.", picture_path)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Device = Annotated[
    Literal["auto", "cpu", "gpu"], typer.Option(help="Where to run. The default is a GPU if there is one.")
]
Scheduler = Annotated[str | None, value("ADDRESS", "Run on this Dask cluster.")]
Cache = Annotated[
    bool,
    typer.Option(help="Keep compiled programs for later runs, in $JAXGROWTH_CACHE or ~/.cache/jaxgrowth."),
]


def for_model(family: str | None, link: Texts, fixed: Texts, pinned: Texts, mature: Texts) -> dict[str, Any]:
    """The keyword arguments of `Model`."""
    return {
        "family": family,
        "links": pairs("--link", link),
        "fixed": numbers("--fixed", fixed),
        "pinned": {name: listed([levels]) for name, levels in pairs("--pinned", pinned).items()},
        "mature": listed(mature) if mature else None,
    }


def truncation(below: Texts, above: Texts, gear: str | None) -> dict[str, Any] | None:
    """The `truncation` of `Model`."""

    def limit(option: str, text: str) -> float | str:
        return text if text == "estimate" else number(option, text)

    found: dict[str, Any] = {"by": gear} if gear else {}
    for side, option, given in (("below", "--below", below), ("above", "--above", above)):
        if given and gear:
            found[side] = {name: limit(option, text) for name, text in pairs(option, given).items()}
        elif given and (len(given) > 1 or "=" in given[0]):
            raise typer.BadParameter(
                "limits for each gear need --gear, to name its column.", param_hint=option
            )
        elif given:
            found[side] = limit(option, given[0])
    if gear and not (below or above):
        raise typer.BadParameter("it needs --below or --above.", param_hint="--gear")
    return found or None


def listed(entries: list[str]) -> list[str]:
    return [word.strip() for entry in entries for word in entry.split(",") if word.strip()]


def number_list(option: str, text: str) -> float | list[float]:
    """One number, or several with commas between them."""
    found = [number(option, word) for word in listed([text])]
    return found[0] if len(found) == 1 else found


def number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError as error:
        raise typer.BadParameter(f"each value must be a number ({error}).", param_hint=option) from None


def numbers(option: str, given: Texts) -> dict[str, float]:
    return {name: number(option, text) for name, text in pairs(option, given).items()}


def pairs(option: str, given: Texts) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for entry in given or ():
        # A name may itself hold an equals sign, as Linf[sex=2] does.
        name, _, text = (part.strip() for part in entry.rpartition("="))
        if not name or not text:
            raise typer.BadParameter(f"write NAME=VALUE, not {entry!r}.", param_hint=option)
        if name in pairs:
            raise typer.BadParameter(f"{name} is given twice.", param_hint=option)
        pairs[name] = text
    return pairs


def formulas(*texts: str) -> list[str]:
    """Semicolons part formulas, except between backticks."""
    parts = (part.strip() for text in texts for part in re.findall(r"(?:`[^`]*`|[^;])+", text))
    return list(filter(None, parts)) or list(texts)
