"""What `jaxgrowth compare` prints."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxgrowth.errors import printable

if TYPE_CHECKING:
    import pandas as pd

    import jaxgrowth as jg

_CRITERIA = {"status": "", "n_params": "d", "aic": ",.1f", "delta_aic": ",.1f", "weight": ".3f"}
_TESTS = {"aicc": ",.1f", "bic": ",.1f", "versus": "", "p_value": ".2g"}
_ERRORS = {"mse": ".6g", "log_mse": ".6g"}
_SCENARIOS = {
    "aic": ",.1f",
    "aic_pinned": ",.1f",
    "correlation": ".3f",
    "difference": ".3g",
    "p_value": ".2g",
}


class Output(NamedTuple):
    text: str
    json: dict[str, Any]
    warnings: list[str]


def models_output(table: "pd.DataFrame", fits: dict[str, "jg.Fit"], dropped: dict[str, int]) -> Output:
    key = [printable(f"{name}  {'; '.join(fit.model.formulas)}") for name, fit in fits.items()]
    json = _json(table, fits, dropped)
    for name, fit in fits.items():
        json["models"][name]["formulas"] = list(fit.model.formulas)
    parts = ["\n".join(key), _used(json), _table(table, "model", _CRITERIA | _TESTS | _ERRORS)]
    return Output("\n\n".join(parts), json, _warnings("", fits, dropped))


def ladder_output(ladder: "jg.analysis.Ladder") -> Output:
    parts, relationships, warnings = [], {}, []
    for name, fits in ladder.fits.items():
        table = ladder.table.xs(name)
        relationships[name] = _json(table, fits, ladder.dropped[name])
        formats = {"effects": ""} | _CRITERIA | {"log_aic": ",.1f"} | _ERRORS
        heading = printable(f"{name.capitalize()}: {fits['M1'].model.formulas[0]}")
        parts += [f"{heading}\n{_used(relationships[name])}", _table(table, "model", formats)]
        scenarios = ladder.scenarios[ladder.scenarios.index.get_level_values(0) == name].droplevel(0)
        relationships[name]["scenarios"] = scenarios.to_dict("index")
        if len(scenarios):
            parts.append(_table(scenarios, "pinned", _SCENARIOS))
        warnings += _warnings(f"{name}: ", fits, ladder.dropped[name])
    if "log_aic" in ladder.table:
        parts.append(
            "log_aic and log_mse are of the log response, as in Ma et al. (2020); aic and mse are not."
        )
    return Output("\n\n".join(parts), {"relationships": relationships}, warnings)


def _json(table: Any, fits: dict[str, "jg.Fit"], dropped: dict[str, int]) -> dict[str, Any]:
    return {
        "n": fits["M1"].n,
        "n_dropped": sum(dropped.values()),
        "best": table["aic"].idxmin() if table["aic"].notna().any() else None,
        "models": table.to_dict("index"),
    }


def _used(json: dict[str, Any]) -> str:
    best = f"The lowest AIC is {json['best']}'s." if json["best"] else "No fit can be trusted."
    return f"{json['n']:,} fish used, {json['n_dropped']:,} rows dropped. {best}"


def _warnings(prefix: str, fits: dict[str, "jg.Fit"], dropped: dict[str, int]) -> list[str]:
    """The comparison itself warns of the fits that are not usable."""

    def own(fit: "jg.Fit") -> list[str]:
        return fit.warnings[: len(fit.warnings) - len(fit.dropped)]

    return [
        *(
            f"{prefix}{count:,} row{'s' if count > 1 else ''} dropped: {why}."
            for why, count in dropped.items()
        ),
        *(f"{prefix}{name}: {text}" for name, fit in fits.items() if fit.usable for text in own(fit)),
    ]


def _table(table: Any, corner: str, formats: dict[str, str]) -> str:
    from jaxgrowth.io.text import align

    def cell(value: Any, style: str) -> str:
        return (
            "-" if value is None or (isinstance(value, float) and math.isnan(value)) else format(value, style)
        )

    shown = {name: style for name, style in formats.items() if name in table and table[name].notna().any()}
    rows = [
        [str(row), *(cell(table[name][row], style) for name, style in shown.items())] for row in table.index
    ]
    return "\n".join(align([[corner, *shown], *rows]))
