"""What `jaxgrowth compare` prints."""

from typing import TYPE_CHECKING, Any, NamedTuple

from jaxgrowth.errors import printable
from jaxgrowth.io.text import align

if TYPE_CHECKING:
    import pandas as pd

    import jaxgrowth as jg

_FORMATS = {  # by column; any other is printed as it stands
    **dict.fromkeys(("aic", "delta_aic", "aicc", "bic", "log_aic", "aic_pinned"), ",.1f"),
    **{"weight": ".3f", "correlation": ".3f", "difference": ".3g", "p_value": ".2g"},
    **{"mse": ".6g", "log_mse": ".6g"},
}
_CRITERIA, _ERRORS = ["status", "n_params", "aic", "delta_aic", "weight"], ["mse", "log_mse"]


class Output(NamedTuple):
    text: str
    json: dict[str, Any]
    warnings: list[str]


def models_output(table: "pd.DataFrame", fits: dict[str, "jg.Fit"], dropped: dict[str, int]) -> Output:
    key = [printable(f"{name}  {'; '.join(fit.model.formulas)}") for name, fit in fits.items()]
    json = _json(table, fits, dropped)
    for name, fit in fits.items():
        json["models"][name]["formulas"] = list(fit.model.formulas)
    shown = table.filter([*_CRITERIA, "aicc", "bic", "versus", "p_value", *_ERRORS])
    parts = ["\n".join(key), _used(json), _table(shown, "model")]
    return Output("\n\n".join(parts), json, _warnings("", fits, dropped))


def ladder_output(ladder: "jg.analysis.Ladder") -> Output:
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
    return Output("\n\n".join(parts), {"relationships": relationships}, warnings)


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
