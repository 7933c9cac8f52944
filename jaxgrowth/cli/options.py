"""The options that commands share, and how their text is read."""

from pathlib import Path
from typing import Annotated, Any

import typer

Table = Annotated[Path, typer.Argument(help="A CSV file whose first line names the columns.", readable=False)]
Family = Annotated[
    str | None,
    typer.Option(help="normal, lognormal, normal_cv, student_t or bernoulli. Each curve has a default."),
]
Links = Annotated[
    list[str] | None, typer.Option(metavar="NAME=LINK", help="identity, log or logit. Repeat for more.")
]
Fixed = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Hold a parameter, as in t0=0. Repeat for more."),
]
Pinned = Annotated[
    list[str] | None,
    typer.Option(metavar="GROUPING=LEVELS", help="Random effects to pin at zero, as in cohort=1979,1980."),
]
Weights = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column that counts the fish in each row.")
]
Mature = Annotated[
    list[str] | None,
    typer.Option(metavar="STAGES", help="The stage codes that count as mature, as in 3,4,5."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Cache = Annotated[
    bool,
    typer.Option(help="Keep compiled programs for later runs, in $JAXGROWTH_CACHE or ~/.cache/jaxgrowth."),
]


def for_model(
    family: str | None,
    link: list[str] | None,
    fixed: list[str] | None,
    pinned: list[str] | None,
    mature: list[str] | None,
) -> dict[str, Any]:
    """The keyword arguments of `Model`."""
    return {
        "family": family,
        "links": _pairs("--link", link),
        "fixed": numbers("--fixed", fixed),
        "pinned": {name: listed([levels]) for name, levels in _pairs("--pinned", pinned).items()},
        "mature": listed(mature) if mature else None,
    }


def listed(entries: list[str]) -> list[str]:
    return [word.strip() for entry in entries for word in entry.split(",") if word.strip()]


def numbers(option: str, given: list[str] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in _pairs(option, given).items()}
    except ValueError as error:
        raise typer.BadParameter(f"each value must be a number ({error}).", param_hint=option) from None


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
