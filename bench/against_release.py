"""Time and peak memory under this checkout and under an older one, whose folder BENCH_BASELINE names.

The same scripts run under both in turn, so they use only public names.
"""

import json
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import ladder
import numpy as np
import pandas as pd
import sizes
from cases import CASES, Case, write_tables
from individuals import write_perch
from processes import HERE, PERCH, TOLERANCE, agreement, run, spread, verdict

BASELINE = os.environ.get("BENCH_BASELINE", "")
SLOWER = 1.2
TABLES, PASSES = 5, 6  # of a single fit in each process, as such fits are short and their times vary


def _under(checkout: Path, *arguments: object) -> str:
    # With -P the working folder cannot hide the checkout, but the scripts' own folder must be named.
    return run(sys.executable, "-P", *arguments, PYTHONPATH=f"{checkout}{os.pathsep}{HERE}")


def _compare(name: str, repeats: int, *script: object, cold_counts: bool = False) -> bool:
    """The script's first run is cold and the others are warm. Return whether the log-likelihoods agree."""
    checkouts = {"baseline": Path(BASELINE).resolve(), "this": HERE.parent}
    for checkout in checkouts.values():
        imported = Path(_under(checkout, "-c", "import jaxgrowth; print(jaxgrowth.__file__)").strip())
        if imported.parents[1] != checkout:
            sys.exit(f"jaxgrowth should be imported from {checkout}, but it comes from {imported.parent}.")
    found, logliks = {side: [] for side in checkouts}, {side: [] for side in checkouts}
    for _ in range(repeats):
        for side, checkout in checkouts.items():
            runs = pd.DataFrame(json.loads(_under(checkout, *script).splitlines()[-1])["runs"])
            found[side].append((median(runs.seconds[1:]), runs.seconds[0], runs.peak.max()))
            logliks[side].append(runs.loglik.tolist())

    print(f"\n{name}")
    medians = {}
    for side, rows in found.items():
        own = pd.DataFrame(rows, columns=["warm", "cold", "peak"])
        medians[side] = own.median()
        print(
            f"  {side:<10} warm {spread(own.warm)}, cold {spread(own.cold)}, {median(own.peak) / 1e9:.3f} GB"
        )
    warm, cold, peak = medians["this"] / medians["baseline"]
    gap = np.abs(np.subtract(*logliks.values())).max()
    print(
        f"  this over the baseline: {warm:.2f} warm, {cold:.2f} cold, {peak:.3f} in peak memory; "
        f"{agreement(gap)}"
    )
    slowest = max(warm, cold) if cold_counts else warm
    counted = "warm and cold" if cold_counts else "warm"
    verdict(f"no more than a fifth slower ({counted}); memory no higher", slowest <= SLOWER and peak <= 1)
    return gap <= TOLERANCE


def _skip(name: str, path: Path) -> bool:
    print(f"\n{name}: skipped, as there is no {path}")
    return True


def _single(case: Case, name: str, folder: Path, device: str, repeats: int) -> bool:
    if case.missing:
        return _skip(name, case.missing)
    first, *others = write_tables(case, TABLES, folder)
    paths = [first, *others * PASSES]
    return _compare(name, repeats, HERE / "time_jaxgrowth.py", case.relationship, device, *paths)


def _perch(name: str, folder: Path, device: str, repeats: int) -> bool:
    if not PERCH.exists():
        return _skip(name, PERCH)
    return _compare(name, repeats, HERE / "time_jaxgrowth.py", "individuals", device, *write_perch(folder))


def _ladder(name: str, folder: Path, device: str, repeats: int) -> bool:
    return _compare(name, repeats, ladder.__file__, device, ladder.write_fish(folder), cold_counts=True)


def _ten_million(name: str, folder: Path, device: str, repeats: int) -> bool:
    return _compare(name, repeats, sizes.__file__, sizes.write_fish(10**7, folder), device)


_PARTS: dict[str, Callable[..., bool]] = {case.name: partial(_single, case) for case in CASES} | {
    "perch": _perch,
    "ladder": _ladder,
    "ten-million": _ten_million,
}
AGAINST_RELEASE = {
    f"against-release-{name}": partial(part, f"against-release-{name}") for name, part in _PARTS.items()
}
