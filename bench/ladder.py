"""The 24 Lake Erie fits with ten-fold cross-validation, beside lme4.

Run as a script with a device and a table, this is jaxgrowth's side: it prints the seconds and log-likelihoods
as JSON.
"""

import json
import sys
import time
from pathlib import Path

import jax
import pandas as pd
from processes import HERE, peak_memory, timings

import jaxgrowth as jg

LADDER = "ladder-simulated"
FOLDS, TARGET = 10, 10
# nlmer leaves the curve's second derivatives out of its Laplace approximation, so it has another likelihood.
TOLERANCES = {"weight": 1e-3, "length": 0.1, "maturity": 1e-3}


def write_fish(folder: Path) -> Path:
    path, fish = folder / "ladder.csv", jg.datasets.simulate_lake_erie()
    fish.assign(cohort=fish.year - fish.age).to_csv(path, index=False)
    return path


def compare_ladders(folder: Path, device: str) -> bool:
    """Print the case; return whether the log-likelihoods agree."""
    path = write_fish(folder)
    version, ours = timings(sys.executable, __file__, device, path)
    cold, warm = ours.seconds
    print(f"\n{LADDER}, one run")
    print(f"  jaxgrowth  {cold:.1f} s with compiling, {warm:.1f} s warm; {version}", flush=True)

    version, theirs = timings("Rscript", HERE / "peers" / "ladder.R", path)
    theirs["total"] = theirs.seconds + FOLDS * theirs.fold_seconds
    theirs["gap"] = (theirs.loglik - pd.Series(ours.loglik[0])).abs()
    print(f"  {version}: the full fits and ONE fold are timed, and that fold counts {FOLDS} times")
    for name, part in theirs.groupby("relationship", sort=False):
        print(
            f"    {name:<9}{part.seconds.sum():7.1f} s + {FOLDS} x {part.fold_seconds.sum():.1f} s; "
            f"largest gap in log-likelihood {part.gap.max():.1e}"
        )
    total = theirs.total.sum()
    print(f"  lme4       {total:.0f} s: {total / cold:.1f}x with compiling, {total / warm:.0f}x warm")
    print(f"  target {TARGET}x with compiling: {'met' if total / cold >= TARGET else 'MISSED'}")
    return bool((theirs.gap <= theirs.relationship.map(TOLERANCES)).all())


def main(path: str) -> None:
    ladder, fish, runs = jg.analysis.ladder, jg.read_table(path), []
    columns = {"length": "length_cm", "weight": "weight_g", "age": "age", "maturity": "mature"}
    for seed in range(2):
        began = time.perf_counter()
        table = ladder(fish, ["sex", "basin", "year", "cohort"], **columns, folds=FOLDS, seed=seed).table
        jax.block_until_ready(table["mse"].to_numpy())
        seconds = time.perf_counter() - began
        runs.append({"seconds": seconds, "loglik": table["loglik"].tolist(), "peak": peak_memory()})
        if table["mse"].isna().any():
            sys.exit(f"Some fits failed:\n{table}")
    print(
        json.dumps(
            {"version": f"JAX {jax.__version__} on {jax.numpy.zeros(()).device.platform}", "runs": runs}
        )
    )


if __name__ == "__main__":
    if sys.argv[1] == "cpu":  # JAX prefers a GPU by itself
        jax.config.update("jax_platforms", "cpu")
    main(sys.argv[2])
