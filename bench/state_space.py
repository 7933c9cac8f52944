"""State-space models in a `ChainJoint`, beside TMB, and with ten times the steps. All data are simulated."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from processes import HERE, compile_template, spread, timings, verdict
from time_state_space import EXAMPLE

TOLERANCE = 1e-4  # on the log-likelihood


def simulate_assessment(years: int, seed: int) -> dict:
    """TMB is handed the starting values that jaxgrowth has to find for itself."""
    with jax.enable_x64(True):
        fish, data, _ = EXAMPLE["simulate"](np.random.default_rng(seed), years)
        start = EXAMPLE["prepare"](fish, data)[1]
    return data | {"fish": fish.to_dict("list"), "start": start, "first_state": EXAMPLE["FIRST_STATE"]}


def simulate_walk(steps: int, seed: int) -> dict:
    rng = np.random.default_rng(seed)
    return {"y": rng.normal(np.cumsum(rng.normal(0, 0.1, steps)), 0.5), "start": [0.0, 0.0]}


def _write(cases: list[dict], folder: Path) -> list[Path]:
    paths = [folder / f"state-space-{i}.json" for i in range(len(cases))]
    for case, path in zip(cases, paths, strict=True):
        path.write_text(json.dumps(case, default=np.ndarray.tolist))
    return paths


def _time(model: str, steps: int, paths: list[Path], device: str) -> tuple[float, pd.DataFrame]:
    """The time of the first call, and the later runs."""
    version, runs = timings(sys.executable, HERE / "time_state_space.py", model, device, *paths)
    cold, warm = runs.iloc[0], runs[1:].reset_index(drop=True)
    print(
        f"  {steps:,} steps: warm {spread(warm.seconds)}, CPU {spread(warm.cpu)}, "
        f"{warm.evaluations.median():.0f} evaluations\n"
        f"    first call {cold.seconds:.1f} s, CPU {cold.cpu:.1f} s; arrays {cold.arrays / 1e6:.2f} MB, "
        f"process {cold.peak / 1e9:.2f} GB; {version}"
    )
    return cold.seconds, warm


def compare(
    model: str, simulate: Callable[[int, int], dict], steps: int, repeats: int, folder: Path, device: str
) -> bool:
    """Ratios are of elapsed time, as in the other cases. CPU time is printed too, since XLA uses threads."""
    compile_template(folder, model)
    print(f"\nstate-space-{model.replace('_', '-')}")
    paths = _write([simulate(steps, seed) for seed in range(repeats + 1)], folder)
    cold, ours = _time(model, steps, paths, device)
    # Each side's first fit is left out, since R loads its packages during that one.
    version, theirs = timings("Rscript", HERE / "peers" / "state_space.R", model, folder, *paths)
    theirs = theirs[1:].reset_index(drop=True)
    gap, ratio = (theirs.loglik - ours.loglik).abs().max(), theirs.seconds.median() / ours.seconds.median()
    print(
        f"  TMB: {spread(theirs.seconds)}, CPU {spread(theirs.cpu)}: {ratio:.3g}x warm, "
        f"{theirs.seconds.median() / cold:.2g}x first call; {version}"
    )
    verdict(f"log-likelihoods within {TOLERANCE:g} ({gap:.1e})", gap <= TOLERANCE)
    verdict("3x TMB", ratio >= 3)

    paths = _write([simulate(10 * steps, seed) for seed in range(repeats + 1)], folder)
    _, longer = _time(model, 10 * steps, paths, device)
    for name, column in {"time": "seconds", "memory": "arrays"}.items():
        growth = longer[column].median() / ours[column].median()
        verdict(f"at most 12x the {name} for 10x the steps ({growth:.1f}x)", growth <= 12)
    return gap <= TOLERANCE


STATE_SPACE = {
    "state-space-assessment": partial(compare, "assessment", simulate_assessment, 40, 5),
    "state-space-random-walk": partial(compare, "random_walk", simulate_walk, 2000, 15),
}
