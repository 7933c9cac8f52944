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
from command import command
from crappie import CRAPPIE, compare_samplers
from individuals import INDIVIDUALS
from ladder import LADDER, compare_ladders
from life_cycle import life_cycle
from processes import HERE, POLLOCK, compile_template, spread, timings, verdict
from sizes import sizes

import jaxgrowth as jg
from jaxgrowth.inference.devices import find_devices

TOLERANCE = 1e-3  # on the log-likelihood


class Case(NamedTuple):
    relationship: str
    source: str
    columns: tuple[str, ...]  # the response, the input and three groupings
    targets: dict[tuple[str, ...], float]  # each applies to the fastest of some peers

    @property
    def name(self) -> str:
        return f"{self.relationship}-{self.source}"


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
STUDIES = (
    {LADDER: compare_ladders, CALIBRATION: calibrate, CRAPPIE: compare_samplers}
    | BATCHES
    | INDIVIDUALS
    | {"life-cycle": life_cycle, "sizes": sizes, "command": command}
)


def write_tables(case: Case, repeats: int, folder: Path) -> list[str]:
    """One table for jaxgrowth to compile on, then `repeats` different ones for everybody to be timed on."""
    if case.source != "pollock":
        fish = 200 if case.source == "small" else 50_000
        surveys = [jg.datasets.simulate_lake_erie(fish, seed) for seed in range(repeats + 1)]
    else:
        whole = jg.read_table(POLLOCK)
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
    for peer in (peer for rivals in case.targets for peer in rivals):
        version, theirs = timings("Rscript", HERE / "peers" / "fit.R", peer, folder, *paths[1:])
        ratios[peer] = median(theirs.seconds) / median(warm.seconds)
        gap = (theirs.loglik - warm.loglik).abs().max()
        agree &= gap <= TOLERANCE
        print(
            f"  {peer:<10} {spread(theirs.seconds)}: {ratios[peer]:.3g}x warm, "
            f"{median(theirs.seconds) / cold:.3g}x first call; log-likelihoods "
            f"{'agree' if gap <= TOLERANCE else 'DISAGREE'} ({gap:.1e}); {version}"
        )
    for rivals, target in case.targets.items():
        if target:
            rival = min(rivals, key=ratios.__getitem__)
            verdict(f"{target:g}x {rival}", ratios[rival] >= target)
    return agree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", default="", help="run the cases whose name holds any of these, as in growth,sizes"
    )
    parser.add_argument("--repeats", type=int, default=3, help="data sets per case")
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
    wanted = options.only.split(",")
    cases = [case for case in CASES if any(word in case.name for word in wanted)]
    studies = [study for name, study in STUDIES.items() if any(word in name for word in wanted)]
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
            if case.source == "pollock" and not POLLOCK.exists():
                print(f"\n{case.name}: skipped, as there is no {POLLOCK}")
                continue
            agree &= compare(case, write_tables(case, options.repeats, folder), folder, options.device)
        for study in studies:
            agree &= study(folder, options.device)
    if not agree:
        sys.exit("Some results disagree.")


if __name__ == "__main__":
    main()
