"""Time jaxgrowth beside its peers, one process at a time, and check that their results agree."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from batches import BATCHES
from calibration import CALIBRATION, calibrate
from crappie import CRAPPIE, compare_samplers
from individuals import INDIVIDUALS
from ladder import LADDER, compare_ladders
from life_cycle import life_cycle
from processes import HERE, compile_template, spread, timings, verdict
from sizes import sizes

import jaxgrowth as jg
from jaxgrowth.inference.devices import find_devices

TOLERANCE = 1e-3  # on the log-likelihood


class Case(NamedTuple):
    relationship: str
    source: str
    columns: tuple[str, ...]  # the response, the input and three groupings
    rivals: tuple[str, ...]  # the target applies to the fastest of these
    target: float
    others: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.relationship}-{self.source}"


CASES = (
    Case(
        "growth",
        "pollock",
        ("length_mm", "age", "sex", "area_id", "cohort"),
        ("tmb_rows",),
        15,
        ("tmb_cells",),
    ),
    Case(
        "growth",
        "simulated",
        ("length_cm", "age", "sex", "basin", "cohort"),
        ("tmb_rows",),
        15,
        ("tmb_cells",),
    ),
    Case("maturity", "simulated", ("mature", "length_cm", "sex", "basin", "year"), ("glmer", "glmmTMB"), 10),
    Case("condition", "pollock", ("weight_g", "length_mm", "sex", "area_id", "year"), ("lmer",), 3),
)
STUDIES = (
    {LADDER: compare_ladders, CALIBRATION: calibrate, CRAPPIE: compare_samplers}
    | BATCHES
    | INDIVIDUALS
    | {"life-cycle": life_cycle, "sizes": sizes}
)


def write_tables(case: Case, pollock: Path, repeats: int, folder: Path) -> list[str]:
    """One table for jaxgrowth to compile on, then `repeats` different ones for everybody to be timed on."""
    if case.source == "simulated":
        surveys = [jg.datasets.simulate_lake_erie(50_000, seed) for seed in range(repeats + 1)]
    else:
        whole = jg.read_table(pollock)
        surveys = [whole if i == 1 else whole.sample(frac=0.98, random_state=i) for i in range(repeats + 1)]
    paths = []
    for i, survey in enumerate(surveys):
        table = survey.assign(cohort=survey.year - np.floor(survey.age))[list(case.columns)].dropna()
        paths.append(str(folder / f"{case.name}-{i}.csv"))
        table.set_axis(["y", "x", "g1", "g2", "g3"], axis=1).to_csv(paths[-1], index=False)
    return paths


def compare(case: Case, paths: list[str], folder: Path, device: str) -> bool:
    """Print one case; return whether the log-likelihoods agree."""
    version, ours = timings(sys.executable, HERE / "time_jaxgrowth.py", case.relationship, device, *paths)
    cold, warm = ours.seconds[0], ours[1:].reset_index(drop=True)
    print(
        f"\n{case.name}\n  {'jaxgrowth':<10} warm {spread(warm.seconds)}, first call {cold:.2f} s; {version}"
    )
    agree, ratios = True, {}
    for peer in (*case.rivals, *case.others):
        version, theirs = timings("Rscript", HERE / "peers" / "fit.R", peer, folder, *paths[1:])
        ratios[peer] = median(theirs.seconds) / median(warm.seconds)
        gap = (theirs.loglik - warm.loglik).abs().max()
        agree &= gap <= TOLERANCE
        print(
            f"  {peer:<10} {spread(theirs.seconds)}: {ratios[peer]:.1f}x warm, "
            f"{median(theirs.seconds) / cold:.2f}x first call; log-likelihoods "
            f"{'agree' if gap <= TOLERANCE else 'DISAGREE'} ({gap:.1e}); {version}"
        )
    rival = min(case.rivals, key=ratios.__getitem__)
    verdict(f"{case.target:g}x {rival}", ratios[rival] >= case.target)
    return agree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    parser.add_argument("--repeats", type=int, default=3, help="data sets per case")
    parser.add_argument("--pollock", type=Path, default=HERE.parents[1] / "shared/data/pollock_ebs.csv")
    parser.add_argument(
        "--device", choices=["cpu", "gpu"], default="cpu", help="jaxgrowth's; peers use the CPU"
    )
    options = parser.parse_args()
    # This process only prepares and compares, so it must not take the GPU's memory from those that it starts.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        find_devices(options.device)
    except jg.ModelError as error:
        parser.error(str(error))
    cases = [case for case in CASES if options.only in case.name]
    studies = [study for name, study in STUDIES.items() if options.only in name]
    if not (cases or studies) or options.repeats < 1:
        parser.error(f"nothing to run; the cases are {', '.join([*(case.name for case in CASES), *STUDIES])}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(f"Medians of {options.repeats} data sets. A ratio is the peer's time over jaxgrowth's.")

    agree = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if any(case.relationship == "growth" for case in cases):
            compile_template(folder)
        for case in cases:
            if case.source == "pollock" and not options.pollock.exists():
                print(f"\n{case.name}: skipped, as there is no {options.pollock}")
                continue
            agree &= compare(
                case, write_tables(case, options.pollock, options.repeats, folder), folder, options.device
            )
        for study in studies:
            agree &= study(folder, options.device)
    if not agree:
        sys.exit("Some results disagree.")


if __name__ == "__main__":
    main()
