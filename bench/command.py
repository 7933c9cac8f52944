"""The command line as a whole process beside bare imports and TMB, and where a first fit's time goes."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import pandas as pd
from cases import Case, write_tables
from processes import HERE, POLLOCK, TOLERANCE, agreement, compile_template, run, spread, timings, verdict

FORMULAS = ("length_mm ~ von_bertalanffy(age)", "K ~ (1|sex) + (1|area_id) + (1|cohort)")
ANOTHER = (FORMULAS[0], "Linf ~ C(sex)", "K ~ (1|year)")
FEWEST_REPEATS = 5


def _process(*command: object, **environment: object) -> tuple[float, float | None]:
    """The seconds from start to exit, and the log-likelihood, if it prints one as JSON."""
    began, environment = time.perf_counter(), os.environ | {name: str(v) for name, v in environment.items()}
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=environment, check=True
    )
    return time.perf_counter() - began, json.loads(done.stdout)["loglik"] if done.stdout else None


def command(folder: Path, device: str, repeats: int) -> bool:
    if not POLLOCK.exists():
        print(f"\ncommand: skipped, as there is no {POLLOCK}")
        return True

    def ours(path: Path, formulas: tuple[str, ...], cache: int) -> tuple[float, float | None]:
        arguments = ("fit", path, *formulas, "--family", "lognormal", "--json", "--device", device)
        return _process(
            sys.executable, "-m", "jaxgrowth", *arguments, JAXGROWTH_CACHE=folder / f"cache-{cache}"
        )

    compiling, subset, rounds = compile_template(folder), folder / "pollock-subset.csv", []
    for i in range(max(repeats, FEWEST_REPEATS)):
        pd.read_csv(POLLOCK).sample(frac=0.95, random_state=i).to_csv(subset, index=False)
        # Each round has a cache of its own, which has seen only FORMULAS when it meets ANOTHER.
        rounds.append(
            {
                "imports": _process(sys.executable, "-c", "import jax, pandas"),
                "empty": ours(POLLOCK, FORMULAS, i),
                "another": ours(POLLOCK, ANOTHER, i),
                "filled": ours(subset, FORMULAS, i),
                "tmb": _process("Rscript", HERE / "peers/pollock.R", folder, subset),
            }
        )
    seconds, logliks = (
        pd.DataFrame({name: [own[name][part] for own in rounds] for name in rounds[0]}) for part in (0, 1)
    )
    compile_template(folder, "growth_factors")
    _, whole = write_tables(Case("growth", "pollock", ("length_mm", "age", "sex", "year")), 1, folder)
    expected = timings("Rscript", HERE / "peers/fit.R", "tmb_factor", folder, whole)[1].loglik[0]
    gap = pd.concat([logliks.filled - logliks.tmb, logliks.another - expected]).abs().max(skipna=False)

    imports, empty, another, filled, theirs = (median(seconds[name]) for name in seconds)
    first, later = (compiling + theirs) / empty, theirs / filled
    print(f"\ncommand, {len(rounds)} rounds\n  importing JAX and pandas {spread(seconds.imports)}")
    print(f"  empty cache {spread(seconds['empty'])}; filled, on other fish, {spread(seconds.filled)}")
    print(f"  filled, with another formula, {spread(seconds.another)}")
    print(f"  TMB by row {spread(seconds.tmb)}, and {compiling:.1f} s to compile; {agreement(gap)}")
    verdict(f"at most 3x the imports with an empty cache ({empty / imports:.2f}x)", empty <= 3 * imports)
    verdict(
        f"at most 1.75x the imports for another formula ({another / imports:.2f}x)", another <= 1.75 * imports
    )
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
    return gap <= TOLERANCE
