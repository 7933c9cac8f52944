"""A fit as plain text."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxgrowth.errors import printable

if TYPE_CHECKING:
    from jaxgrowth.inference.result import Fit

_WIDTH = 100


def summarise(fit: "Fit", random_effects: bool) -> str:
    sections = [_heading(fit), *_estimates(fit)]
    if random_effects and len(fit.random_effects) and fit.usable:
        rows = [
            [f"{parameter}|{grouping}", level, *map(_number, numbers)]
            for parameter, grouping, level, *numbers in fit.random_effects.itertuples(index=False)
        ]
        sections.append(_table([["Random effect", "level", "estimate", "conditional SD"], *rows]))
    # The heading has already given the status and the dropped rows, which open and close the warnings.
    others = fit.warnings[bool(fit.message) : len(fit.warnings) - len(fit.dropped)]
    remarks = [*(_field("Note", note) for note in fit.notes), *(_field("Warning", text) for text in others)]
    return "\n\n".join("\n".join(lines) for lines in (*sections, remarks) if lines)


def _heading(fit: "Fit") -> list[str]:
    links = ", ".join(f"{name} {link}" for name, link in fit.model.links.items())
    used = f"{fit.n_rows:,} rows used" + (f" ({fit.n:,} fish)" if fit.n != fit.n_rows else "")
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in fit.dropped.items())
    lines = [
        *(_field("" if i else "Model", formula) for i, formula in enumerate(fit.model.formulas)),
        _field("Family", f"{fit.model.family} (links: {links})"),
        _field("Data", f"{used}, {fit.n_dropped:,} dropped" + (f" ({reasons})" if reasons else "")),
        _field("Status", fit.status + (f": {fit.message}" if fit.message else "")),
    ]
    if math.isfinite(fit.loglik):
        lines.append(
            _field("Fit", f"log-likelihood {fit.loglik:,.3f}, AIC {fit.aic:,.2f}, {fit.n_params} parameters")
        )
    return [*lines, _field("Device", fit.device)]


def _estimates(fit: "Fit") -> list[list[str]]:
    if not fit.usable:
        return [["No estimates are shown, because this fit cannot be trusted."]]
    levels = {
        f"sd({parameter}|{grouping})": len(rows)
        for (parameter, grouping), rows in fit.random_effects.groupby(["parameter", "grouping"])
    }
    columns = ["estimate", "std. error", "95% lower", "95% upper"]
    fixed, random = [["Parameter", *columns, ""]], [["Random-effect SD", *columns, "levels"]]
    for name, estimate, se, lower, upper in fit.params.itertuples():
        numbers = (
            [_number(estimate), "fixed", "", ""]
            if name in fit.model.fixed
            else map(_number, (estimate, se, lower, upper))
        )
        (random if name in levels else fixed).append([name, *numbers, str(levels.get(name, ""))])
    lines = _table(fixed + random if levels else fixed)
    sections = [lines[: len(fixed)], lines[len(fixed) :]]
    derived = [name for name in fit.params.index if name not in fit.model.links]
    logged = [p for p, link in fit.model.links.items() if link == "log"]
    if any(name.startswith((f"{p}[", f"sd({p}|")) for name in derived for p in logged):
        sections.append(["Effects and SDs are on the link scale: on a log link, 0.05 is about 5%."])
    return sections


def _field(name: str, text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, initial_indent=f"{name:<9}", subsequent_indent=" " * 9)


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else "0" if value == 0 else f"{value:#.5g}"


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    ]
