"""Time jaxgrowth beside its peers, one process at a time, and check that their results agree."""

import argparse
import compileall
import os
import platform
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from against_release import AGAINST_RELEASE, BASELINE
from batches import BATCHES
from calibration import CALIBRATION, calibrate
from cases import CASES, Case, write_tables
from command import command
from crappie import CRAPPIE, compare_samplers
from devices import DEVICES, compare_devices
from exploration import exploration
from individuals import INDIVIDUALS
from ladder import LADDER, compare_ladders
from life_cycle import life_cycle
from new_formula import NEW_FORMULAS
from processes import HERE, TOLERANCE, agreement, compile_template, spread, timings, verdict
from sizes import sizes
from state_space import STATE_SPACE
from study import STUDY

import jaxgrowth as jg
from jaxgrowth.laplace.devices import find_devices

STUDIES = (
    {LADDER: compare_ladders, CALIBRATION: calibrate, CRAPPIE: compare_samplers}
    | INDIVIDUALS
    | STATE_SPACE
    | {"life-cycle": life_cycle, "sizes": sizes}
)
# These also take the number of repeats.
REPEATED = NEW_FORMULAS | BATCHES | STUDY | {"exploration": exploration, "command": command}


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
            f"{median(theirs.seconds) / cold:.3g}x first call; {agreement(gap)}; {version}"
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
    parser.add_argument("--repeats", type=int, default=3, help="data sets, or new processes, per case")
    parser.add_argument(
        "--device", choices=["cpu", "gpu"], default="cpu", help="jaxgrowth's; peers use the CPU"
    )
    options = parser.parse_args()
    try:
        find_devices(options.device)
    except jg.ModelError as error:
        parser.error(str(error))
    wanted = options.only.split(",")
    cases = [case for case in CASES if any(word in case.name for word in wanted)]
    if BASELINE and not (Path(BASELINE) / "jaxgrowth").is_dir():
        parser.error(f"BENCH_BASELINE is {BASELINE}, which is not a checkout of jaxgrowth")
    if not BASELINE and any(word.startswith("against") for word in wanted):
        parser.error("against-release needs BENCH_BASELINE to name a folder that holds an older checkout")
    repeated = REPEATED | (AGAINST_RELEASE if BASELINE else {})
    offered = STUDIES | {name: partial(study, repeats=options.repeats) for name, study in repeated.items()}
    studies = [study for name, study in offered.items() if any(word in name for word in wanted)]
    # Comparing the CPU with itself only tries the case out, so that must be asked for by name.
    devices = any(word in DEVICES for word in wanted if word or options.device == "gpu")
    if not (cases or studies or devices) or options.repeats < 1:
        names = [DEVICES, *(case.name for case in CASES), *offered]
        parser.error(f"nothing to run; the cases are {', '.join(names)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(
        f"Medians of {options.repeats} data sets or processes. A ratio is the peer's time over jaxgrowth's."
    )

    compileall.compile_dir(Path(jg.__file__).parent, quiet=1)  # as an installation does
    agree = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if devices:
            agree &= compare_devices(folder, options.device)
        if any(case.relationship == "growth" for case in cases):
            compile_template(folder)
        for case in cases:
            if case.missing:
                print(f"\n{case.name}: skipped, as there is no {case.missing}")
                continue
            agree &= compare(case, write_tables(case, options.repeats, folder), folder, options.device)
        for study in studies:
            agree &= study(folder, options.device)
    if not agree:
        sys.exit("Some results disagree.")


if __name__ == "__main__":
    main()
