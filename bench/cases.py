"""The single fits, and the tables that they are timed on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from processes import HAKE, POLLOCK

import jaxgrowth as jg

FILES = {"pollock": POLLOCK, "hake": HAKE}


class Case(NamedTuple):
    relationship: str
    source: str
    columns: tuple[str, ...]  # the response, the input and up to three groupings
    targets: dict[tuple[str, ...], float] | None = None  # each applies to the fastest of some peers

    @property
    def name(self) -> str:
        return f"{self.relationship}-{self.source}"

    @property
    def missing(self) -> Path | None:
        """The file that the case reads, if it is not there."""
        path = FILES.get(self.source)
        return path if path and not path.exists() else None


GROWTH = {("tmb_rows",): 40.0, ("tmb_cells",): 10.0}
CASES = (
    Case("growth", "pollock", ("length_mm", "age", "sex", "area_id", "cohort"), GROWTH),
    Case("growth", "simulated", ("length_cm", "age", "sex", "basin", "cohort"), GROWTH),
    Case(
        "maturity", "simulated", ("mature", "length_cm", "sex", "basin", "year"), {("glmer", "glmmTMB"): 30}
    ),
    Case("condition", "pollock", ("weight_g", "length_mm", "sex", "area_id", "year"), {("lmer",): 10}),
    Case("condition", "simulated", ("weight_g", "length_cm", "sex", "basin", "year"), {("lmer",): 10}),
    Case("plain", "small", ("length_cm", "age", "sex", "basin", "year"), {("nls",): 0}),
)


def write_tables(case: Case, repeats: int, folder: Path) -> list[str]:
    """One table for jaxgrowth to compile on, then `repeats` different ones for everybody to be timed on."""
    if case.source not in FILES:
        fish = 200 if case.source == "small" else 50_000
        surveys = [jg.datasets.simulate_lake_erie(fish, seed) for seed in range(repeats + 1)]
    else:
        whole = jg.read_table(FILES[case.source])
        surveys = [whole if i == 1 else whole.sample(frac=0.98, random_state=i) for i in range(repeats + 1)]
    paths = []
    for i, survey in enumerate(surveys):
        if "cohort" in case.columns:
            survey = survey.assign(cohort=survey.year - np.floor(survey.age))
        table = survey[list(case.columns)].dropna()
        paths.append(str(folder / f"{case.name}-{i}.csv"))
        table.set_axis(["y", "x", "g1", "g2", "g3"][: len(case.columns)], axis=1).to_csv(
            paths[-1], index=False
        )
    return paths
