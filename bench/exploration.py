"""Twelve models on the real files, as one whole process with no cache, beside the same script in R."""

import sys
import time
from pathlib import Path
from statistics import median

import pandas as pd
from explore import MODELS
from processes import HAKE, HERE, POLLOCK, TOLERANCE, agreement, compile_template, spread, timings, verdict

TARGET = 5


def exploration(folder: Path, device: str, repeats: int) -> bool:
    for path in (POLLOCK, HAKE):
        if not path.exists():
            print(f"\nexploration: skipped, as there is no {path}")
            return True
    compile_template(folder, "growth_factors")
    commands = {
        "jaxgrowth": (sys.executable, HERE / "explore.py", device, POLLOCK, HAKE),
        "R": ("Rscript", HERE / "peers" / "explore.R", folder, POLLOCK, HAKE),
    }
    versions, seconds, runs = {}, {name: [] for name in commands}, {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            began = time.perf_counter()
            versions[name], own = timings(*command)
            seconds[name].append(time.perf_counter() - began)
            runs[name].append(own)
    ours, theirs = (pd.concat(own) for own in runs.values())
    gap = abs(ours.loglik.to_numpy() - theirs.loglik.to_numpy()).max()

    print("\nexploration\n  Each model's seconds, with whatever it is the first to compile or load:")
    print(f"  {'jaxgrowth':>9} {'R':>7}")
    for i, (_, family, *formulas) in enumerate(MODELS):
        model = "; ".join(formulas[1:] or formulas)
        print(f"  {ours.seconds[[i]].median():9.3f} {theirs.seconds[[i]].median():7.3f}  {family}, {model}")
    for name in commands:
        print(f"  {name:<10} whole process, cold, {spread(seconds[name])}; {versions[name]}")
    print(f"  {agreement(gap)}")
    ratio = median(seconds["R"]) / median(seconds["jaxgrowth"])
    verdict(f"{TARGET}x R ({ratio:.3g}x)", ratio >= TARGET)
    return gap <= TOLERANCE
