"""The first fit of a formula, in a process that has fitted its curve and family once before.

That earlier fit is the curve with no terms, on a small simulated table. A peer fits the table twice in its
process, and the quicker time counts, so that it never pays for loading its own code.
"""

import json
import sys
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pandas as pd
from cases import Case, write_tables
from processes import HERE, TOLERANCE, agreement, compile_template, spread, timings, verdict

TARGET = 30
EFFECTS = "(1|g1) + (1|g2) + (1|g3)"
TEMPLATES = {"tmb_rows": "growth", "tmb_cv": "growth_factors"}
# For each relationship: the curve, and its columns in the table of the earlier fit.
CURVES = {
    "growth": ("y ~ von_bertalanffy(x)", ("length_cm", "age")),
    "maturity": ("y ~ maturity_at_length(x)", ("mature", "length_cm")),
    "condition": ("y ~ allometric(x)", ("weight_g", "length_cm")),
}


class NewFormula(NamedTuple):
    tables: Case
    family: str
    formulas: tuple[str, ...]
    peer: str
    target: float | None = TARGET


FORMULAS = {
    "new-formula-growth-crossed": NewFormula(
        Case("growth", "pollock", ("length_mm", "age", "sex", "area_id", "cohort")),
        "lognormal",
        (f"K ~ {EFFECTS}",),
        "tmb_rows",
    ),
    "new-formula-growth-two-parameters": NewFormula(
        Case("growth", "pollock", ("length_mm", "age", "sex", "year", "cohort")),
        "normal_cv",
        ("Linf ~ C(g1) + (1|g3)", "K ~ (1|g2)", "cv ~ (1|g3)"),
        "tmb_cv",
    ),
    "new-formula-maturity-simulated": NewFormula(
        Case("maturity", "simulated", ("mature", "length_cm", "sex", "basin", "year")),
        "bernoulli",
        (f"L50 ~ {EFFECTS}",),
        "glmmTMB",
    ),
    "new-formula-maturity-hake": NewFormula(
        Case("maturity", "hake", ("functional_maturity", "length_cm", "yr", "month")),
        "bernoulli",
        ("L50 ~ (1|g1) + (1|g2)",),
        "glmmTMB",
        target=None,
    ),
    "new-formula-condition-pollock": NewFormula(
        Case("condition", "pollock", ("weight_g", "length_mm", "sex", "area_id", "year")),
        "lognormal",
        (f"a ~ {EFFECTS}",),
        "lmer",
    ),
    "new-formula-condition-simulated": NewFormula(
        Case("condition", "simulated", ("weight_g", "length_cm", "sex", "basin", "year")),
        "lognormal",
        (f"a ~ {EFFECTS}",),
        "lmer",
    ),
}


def compare(name: str, folder: Path, device: str, repeats: int) -> bool:
    """Print one case; return whether the log-likelihoods agree."""
    tables, family, formulas, peer, target = FORMULAS[name]
    if missing := tables.missing:
        print(f"\n{name}: skipped, as there is no {missing}")
        return True
    if peer in TEMPLATES:
        compile_template(folder, TEMPLATES[peer])
    curve, columns = CURVES[tables.relationship]
    (earlier,) = write_tables(Case(tables.relationship, "small", columns), 0, folder)
    other, path = write_tables(tables, 1, folder)
    fits = json.dumps([(earlier, curve), (path, curve, *formulas), (other, curve, *formulas)])
    found = []
    for _ in range(repeats):
        version, ours = timings(sys.executable, HERE / "time_formulas.py", device, family, fits)
        peer_version, theirs = timings("Rscript", HERE / "peers" / "fit.R", peer, folder, path, path)
        found.append((*ours.seconds, theirs.seconds.min(), abs(theirs.loglik[0] - ours.loglik[1])))
    runs = pd.DataFrame(found, columns=["cold", "new", "warm", "peer", "gap"])
    ratio, gap = median(runs.peer) / median(runs.new), runs.gap.max(skipna=False)
    print(
        f"\n{name}\n  {'jaxgrowth':<10} new formula {spread(runs.new)}, warm {spread(runs.warm)}, "
        f"the process's first call {median(runs.cold):.2f} s; {version}\n"
        f"  {peer:<10} {spread(runs.peer)}: {ratio:.3g}x new formula, "
        f"{median(runs.peer) / median(runs.warm):.3g}x warm; {agreement(gap)}; {peer_version}",
        flush=True,
    )
    if target:
        verdict(f"{target:g}x {peer}", ratio >= target)
    return gap <= TOLERANCE


NEW_FORMULAS = {name: partial(compare, name) for name in FORMULAS}
