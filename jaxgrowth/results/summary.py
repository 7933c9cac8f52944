"""A fit's summary, as plain text and as HTML."""

import html
from typing import NamedTuple

import pandas as pd

from jaxgrowth.data.cohort import OLDEST
from jaxgrowth.errors import printable
from jaxgrowth.io.text import Fields, Table, align, fields, headed, number
from jaxgrowth.results.derived import forms as forms_of
from jaxgrowth.results.record import Record
from jaxgrowth.results.verdict import Verdict

COLUMNS = ["estimate", "std. error", "95% lower", "95% upper"]
_MIXING = ["R-hat", "bulk ESS", "tail ESS"]


class _Summary(NamedTuple):
    heading: Fields
    tables: list[Table]  # these share their column widths
    legend: list[str]
    remarks: Fields


def as_text(fit: Record, random_effects: bool) -> str:
    heading, tables, legend, remarks = _summarise(fit)
    rows = [row for table in tables for row in table]
    aligned = iter(align([row + [""] * (max(map(len, rows)) - len(row)) for row in rows]))
    sections = [fields(heading), *([next(aligned) for _ in table] for table in tables), legend]
    if random_effects and len(fit.random_effects) and fit.usable:
        sections.append(align(effects_table(fit)))
    return "\n\n".join("\n".join(lines) for lines in (*sections, fields(remarks)) if lines)


def as_html(fit: Record, warnings: bool = True) -> str:
    heading, tables, legend, remarks = _summarise(fit)
    remarks = [(kind, text) for kind, text in remarks if warnings or kind != "Warning"]
    parts = [_html_fields(heading), *map(html_table, tables), *(f"<p>{_escape(line)}</p>" for line in legend)]
    # The classes keep a notebook from typesetting a label that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}{_html_fields(remarks)}</div>'


def other_forms(fit: Record) -> pd.DataFrame | None:
    spec = fit._estimates.prepared.spec
    plain = spec.curve.forms and not spec.bent_by and set(spec.curve.parameters) <= set(fit.params.index)
    return forms_of(fit._estimates, fit.params, None, None) if fit.usable and plain else None


def effects_table(fit: Record) -> Table:
    rows = [
        [f"{parameter}|{grouping}", level, *map(number, numbers)]
        for parameter, grouping, level, *numbers in fit.random_effects.itertuples(index=False)
    ]
    spread = "posterior SD" if _sampled(fit) else "conditional SD"
    return [["Random effect", "level", "estimate", spread], *rows]


def _summarise(fit: Record) -> _Summary:
    notes = [*(("Note", note) for note in fit.notes), *(("Warning", text) for text in fit._remarks)]
    remarks, prepared = [*fit._assumptions(), *notes], fit._estimates.prepared
    if not fit.usable:
        sampled = fit.params[(fit.params["se"] > 0) & _sampled(fit)]
        mixing = [[name, *_mixing(numbers[4:])] for name, *numbers in sampled.itertuples()]
        tables = [[["Parameter", *_MIXING], *mixing]] if mixing else []
        legend = ["No estimates are shown, because this fit cannot be trusted."]
        return _Summary(_heading(fit), tables, legend, remarks)
    fixed = {*prepared.spec.fixed, *(name for name in prepared.extras if fit.params["se"][name] == 0)}
    rows = [parameter_row(name, numbers, name in fixed) for name, *numbers in fit.params.itertuples()]
    four = ["mean", "SD", "2.5%", "97.5%"] if _sampled(fit) else COLUMNS
    columns = four + _MIXING if _sampled(fit) else four
    levels = [str(len(component.levels)) for component in prepared.components]
    sds = [[*row, count] for row, count in zip(rows[prepared.sds], levels, strict=True)]
    tables = [
        [["Parameter", *columns], *rows[: prepared.sds.start]],
        [["Random-effect SD", *columns, "levels"], *sds],
        [["Correlation", *columns], *rows[prepared.correlations]],
        [["Limit or threshold", *columns], *rows[len(prepared.names) :]],
        [["Other forms", *four], *_forms(fit)],
    ]
    legend = []
    logged = [formula for formula in prepared.spec.formulas if fit.model.links[formula.parameter] == "log"]
    if any(formula.fixed.terms or formula.random for formula in logged):
        legend.append("Effects and SDs are on the link scale: on a log link, 0.05 is about 5%.")
    if tables[-1][1:] and prepared.spec.covariates:
        legend.append(
            "The other forms are for the intercepts: each factor's first level, and covariates at zero."
        )
    if any(row[0] == "p_y" for row in tables[-1]) and prepared.frame.inputs[0].max() > OLDEST:
        legend.append(
            "L1, G, p and p_y are per unit of age. They have their usual meaning only if that is a year."
        )
    return _Summary(_heading(fit), [table for table in tables if table[1:]], legend, remarks)


def parameter_row(name: str, numbers: list[float], fixed: bool) -> list[str]:
    """A row of `params` as text. A fixed parameter has no error, interval or diagnostics."""
    if fixed:
        return [name, number(numbers[0]), "fixed", *[""] * (len(numbers) - 2)]
    return [name, *map(number, numbers[:4]), *_mixing(numbers[4:])]


def _sampled(fit: Record) -> bool:
    return fit._estimates.draws is not None


def _mixing(diagnostics: list[float]) -> list[str]:
    return [format(value, style) for value, style in zip(diagnostics, (".3f", ".0f", ".0f"), strict=False)]


def _forms(fit: Record) -> Table:
    if (forms := other_forms(fit)) is None:
        return []
    ages = forms["estimate"].filter(["Amin", "Amax"])
    labels = {f"L{end}": f"L{end} (age {ages[f'A{end}']:.4g})" for end in ("min", "max") if len(ages)}
    others = forms.drop([*fit.params.index, *ages.index], errors="ignore").rename(labels)
    return [[name, *map(number, numbers)] for name, *numbers in others.itertuples()]


def _heading(fit: Record) -> Fields:
    links = ", ".join(f"{name} {link}" for name, link in fit.model._options()["links"].items())
    used = f"{fit.n_rows:,} rows used" + (f" ({fit.n:,} fish)" if fit.n != fit.n_rows else "")
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in fit.dropped.items())
    heading = [
        *headed("Model", fit.model.formulas),
        ("Family", f"{fit.model.family} (links: {links})"),
        ("Data", f"{used}, {fit.n_dropped:,} dropped" + (f" ({reasons})" if reasons else "")),
        ("Status", str(Verdict(fit.status, fit.message))),
    ]
    return [*heading, *fit._method(), ("Device", fit.device)]


def fit_line(loglik: float, aic: float, n_params: int) -> str:
    return f"log-likelihood {loglik:,.3f}, AIC {aic:,.2f}, {n_params} parameters"


def _escape(text: str) -> str:
    return html.escape(printable(text))


def _html_fields(fields: Fields) -> str:
    left = ' style="text-align: left"'
    rows = "".join(f"<tr><th{left}>{name}</th><td{left}>{_escape(text)}</td></tr>" for name, text in fields)
    return f'<table class="fields">{rows}</table>' if fields else ""


def html_table(table: Table) -> str:
    header = "".join(f"<th>{_escape(cell)}</th>" for cell in table[0])
    rows = "".join(
        f"<tr><th>{_escape(name)}</th>{''.join(f'<td>{_escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in table[1:]
    )
    return f'<table class="numbers"><thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>'
