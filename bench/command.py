"""The command line as a whole process beside an R script with TMB, and where a first fit's time goes."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import pandas as pd
from processes import HERE, POLLOCK, compile_template, run, spread, verdict

FORMULAS = ("length_mm ~ von_bertalanffy(age)", "K ~ (1|sex) + (1|area_id) + (1|cohort)")


def _process(*command: object, **environment: object) -> tuple[float, float]:
    """The seconds from start to exit, and the log-likelihood that it prints as JSON."""
    began, environment = time.perf_counter(), os.environ | {name: str(v) for name, v in environment.items()}
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=environment, check=True
    )
    return time.perf_counter() - began, json.loads(done.stdout)["loglik"]


def command(folder: Path, device: str) -> bool:
    if not POLLOCK.exists():
        print(f"\ncommand: skipped, as there is no {POLLOCK}")
        return True

    def ours(path: Path, cache: int) -> tuple[float, float]:
        arguments = ("fit", path, *FORMULAS, "--family", "lognormal", "--json", "--device", device)
        return _process(
            sys.executable, "-m", "jaxgrowth", *arguments, JAXGROWTH_CACHE=folder / f"cache-{cache}"
        )

    compiling, others = compile_template(folder), [folder / f"pollock-{i}.csv" for i in range(3)]
    for i, path in enumerate(others):
        pd.read_csv(POLLOCK).sample(frac=0.95, random_state=i).to_csv(path, index=False)
    empty = [ours(POLLOCK, i)[0] for i in range(3)]
    filled, logliks = zip(*(ours(path, i) for i, path in enumerate(others)), strict=True)
    theirs, expected = zip(
        *(_process("Rscript", HERE / "peers/pollock.R", folder, path) for path in others), strict=True
    )
    first, later = (compiling + median(theirs)) / median(empty), median(theirs) / median(filled)
    print(f"\ncommand\n  empty cache {spread(empty)}; filled, on other fish, {spread(filled)}")
    print(f"  TMB by row {spread(theirs)}, and {compiling:.1f} s to compile")
    verdict(f"10x TMB with its compile ({first:.1f}x)", first >= 10)
    verdict(f"1x TMB already compiled ({later:.2f}x)", later >= 1)
    for name in ("empty", "filled"):
        phases = json.loads(
            run(sys.executable, HERE / "time_phases.py", POLLOCK, folder / "cache-phases", *FORMULAS)
        )
        total = sum(phases.values())
        print(
            f"  {name} cache, {total:.2f} s: "
            + ", ".join(f"{phase} {s / total:.0%}" for phase, s in phases.items())
        )
    return max(abs(a - b) for a, b in zip(logliks, expected, strict=True)) < 1e-3
