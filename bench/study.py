"""A simulation study as a whole process beside a TMB loop, and the study's coverage and memory."""

import json
import sys
import time
from pathlib import Path
from statistics import median

from batches import Loop, agreement
from processes import HERE, compile_template, run, spread, verdict
from time_study import scenario

import jaxgrowth as jg

REPLICATES, LARGER = 1_000, (4_000, 16_000)


def _process(device: str, replicates: int, folder: Path) -> dict:
    """Each study has a process of its own with no cache, so that its time and peak memory are its own."""
    began = time.perf_counter()
    printed = run(sys.executable, HERE / "time_study.py", device, replicates, folder)
    return {"whole": time.perf_counter() - began, **json.loads(printed.splitlines()[-1])}


def speed(folder: Path, device: str, repeats: int) -> bool:
    """jaxgrowth's time is from start to exit. TMB gets the same replicates, and only its loop is timed."""
    compile_template(folder)
    runs = [_process(device, REPLICATES, folder / f"study-speed-{i}") for i in range(repeats)]
    whole, fits = [own["whole"] for own in runs], jg.studies.load(folder / "study-speed-0").fits
    fits = fits.drop_duplicates("replicate").sort_values("replicate")
    ours = fits["loglik"].where(fits["status"].isin(["converged", "boundary"])).to_numpy()
    print(
        f"\nbatch-study-speed\n  {'jaxgrowth':<10} whole process {spread(whole)}, of which the study is "
        f"{median(own['seconds'] for own in runs):.2f} s; {runs[0]['failed']} of {REPLICATES:,} failed",
        flush=True,
    )
    fish = scenario().simulate(REPLICATES).rename(columns={"replicate": "group", "site": "g1"})
    fish.to_csv(path := folder / "study.csv", index=False)
    peer = Loop.of("Rscript", HERE / "peers" / "loop.R", "tmb_rows", folder, path)
    (same, words), ratio = agreement(ours, peer.loglik), peer.seconds[0] / median(whole)
    print(f"  {'tmb_rows':<10} {peer.seconds[0]:.1f} s, {peer.cpu[0]:.1f} s of CPU; {words}; {peer.version}")
    verdict(f"50x tmb_rows ({ratio:.3g}x)", ratio >= 50)
    return same


def coverage_and_memory(folder: Path, device: str, repeats: int) -> bool:
    """Each size runs once, whatever the `repeats`, since neither measure varies between runs."""
    runs = {count: _process(device, count, folder / f"study-{count}") for count in (REPLICATES, *LARGER)}
    print("\nbatch-study-coverage")
    for count, found in runs.items():
        covered = ", ".join(f"{name} {share:.1%}" for name, share in found["coverage"].items())
        print(
            f"  {count:>6,} replicates: {found['whole']:.1f} s, {found['peak'] / 1e6:.0f} MB, "
            f"{found['failed']} failed; {covered}"
        )
    covers = all(0.93 <= share <= 0.97 for share in runs[REPLICATES]["coverage"].values())
    growth = runs[LARGER[-1]]["peak"] / runs[REPLICATES]["peak"]
    verdict(f"coverage of 93% to 97% over {REPLICATES:,}", covers)
    verdict(f"level memory ({growth:.2f}x for {LARGER[-1] // REPLICATES}x the replicates)", growth < 1.1)
    return covers


STUDY = {"batch-study-speed": speed, "batch-study-coverage": coverage_and_memory}
