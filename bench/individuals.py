"""An effect for each fish, beside TMB, and with ten times the fish."""

import sys
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from processes import HERE, PERCH, compile_template, spread, timings, verdict

import jaxgrowth as jg


def _write(name: str, tables: list[pd.DataFrame], folder: Path) -> list[Path]:
    paths = [folder / f"{name}-{i}.csv" for i in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.assign(g1=table["h1"]).to_csv(path, index=False)
    return paths


def _time(name: str, paths: list[Path], device: str) -> pd.DataFrame:
    version, runs = timings(sys.executable, HERE / "time_jaxgrowth.py", "individuals", device, *paths)
    print(
        f"  {name:<14} warm {spread(runs.seconds[1:])}, first call {runs.seconds[0]:.2f} s, "
        f"{runs.peak.max() / 1e9:.2f} GB; {version}"
    )
    return runs


def write_perch(folder: Path) -> list[Path]:
    """Three sets of 98% of the fish, and then all of them."""
    read = jg.read_table(PERCH)
    fish = read.groupby(["area", "ID"]).ngroup()
    whole = pd.DataFrame({"y": read.length, "x": read.age, "h1": fish, "h2": read.birth_year})
    return _write("perch", [*(whole[fish % 50 != i] for i in range(3)), whole], folder)


def perch(folder: Path, device: str) -> bool:
    """jaxgrowth takes all four tables. TMB takes only the last, which has all the fish."""
    if not PERCH.exists():
        print(f"\nindividuals-perch: skipped, as there is no {PERCH}")
        return True
    compile_template(folder)
    print("\nindividuals-perch")
    paths = write_perch(folder)
    ours = _time("jaxgrowth", paths, device)
    version, theirs = timings("Rscript", HERE / "peers" / "fit.R", "tmb_normal", folder, paths[-1])
    seconds, gap = theirs.seconds[0], abs(theirs.loglik[0] - ours.loglik.iloc[-1])
    ratio = seconds / ours.seconds.iloc[-1]
    print(
        f"  TMB {seconds:.1f} s: {ratio:.1f}x warm, {seconds / ours.seconds[0]:.2f}x first call; "
        f"gap {gap:.1e}; {version}"
    )
    verdict("10x TMB", ratio >= 10)
    verdict("under 2 GB", ours.peak.max() < 2e9)
    return gap < 1e-3


def _simulated(fish: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    who = np.repeat(np.arange(fish), ages := rng.integers(1, 8, fish))
    age, cohort = np.arange(len(who)) - (np.cumsum(ages) - ages)[who] + 1, rng.integers(40, size=fish)[who]
    Linf = 385 * rng.lognormal(0, 0.13, fish)[who] * rng.lognormal(0, 0.11, 40)[cohort]
    length = Linf * -np.expm1(-0.16 * rng.lognormal(0, 0.13, fish)[who] * (age + 0.2))
    return pd.DataFrame({"y": np.abs(rng.normal(length, 10)), "x": age, "h1": who, "h2": cohort})


def scaling(folder: Path, device: str) -> bool:
    print("\nindividuals-scaling")
    seconds = []
    for fish in (12_800, 128_000):
        paths = _write("scaling", [_simulated(fish, seed) for seed in range(4)], folder)
        seconds.append(median(_time(f"{fish:,} fish", paths, device).seconds[1:]))
    few, many = seconds
    verdict(f"at most 12x the time for 10x the fish ({many / few:.1f}x)", many <= 12 * few)
    return True


INDIVIDUALS = {"individuals-perch": perch, "individuals-scaling": scaling}
