"""Lambda for 26 temperatures and 1,000 draws, beside the plain NumPy version of the tests."""

import json
import runpy
import sys
import time
from pathlib import Path
from statistics import median

import jax
import numpy as np
from processes import HERE, run, spread, verdict

import jaxgrowth as jg

TEMPERATURES = np.arange(10.0, 36)
VARIED = {"K.top": 0.013, "mortality.m1": 0.035, "mortality.m2": -2.0}


def _draws(seed: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    return {name: value * rng.uniform(0.8, 1.2, 1000) for name, value in VARIED.items()}


def _time(device: str) -> dict:
    """The first call of each mode includes compiling."""
    found: dict = {}
    with jax.enable_x64(True), jax.default_device(jax.devices(device)[0]):
        for mode in ("whole days", "smooth"):
            cycle, found[mode] = jg.population.sheepshead_minnow(smooth=mode == "smooth"), []
            for draws in map(_draws, range(6)):
                began = time.perf_counter()
                rates = cycle.growth_rate(TEMPERATURES, draws).block_until_ready()
                found[mode].append(time.perf_counter() - began)
            found.setdefault("rates", rates.tolist())
    return found


def life_cycle(_: Path, device: str) -> bool:
    ours, minnow = (
        json.loads(run(sys.executable, __file__, device)),
        runpy.run_path(HERE.parent / "tests/minnow.py")["minnow"],
    )
    began = time.perf_counter()
    theirs = [[minnow(at, *draw)[0] for at in TEMPERATURES] for draw in zip(*_draws(5).values(), strict=True)]
    seconds, gap = time.perf_counter() - began, np.abs(np.subtract(theirs, ours.pop("rates"))).max()
    print(f"\nlife-cycle\n  NumPy, whole days: {seconds:.2f} s; the largest gap in lambda is {gap:.1e}")
    for mode, (cold, *warm) in ours.items():
        print(
            f"  {mode:<10} warm {spread(warm)}, first call {cold:.2f} s: {seconds / median(warm):.0f}x, "
            f"{seconds / cold:.1f}x"
        )
    verdict("50x NumPy in whole days", seconds >= 50 * median(ours["whole days"][1:]))
    return gap < 1e-6


if __name__ == "__main__":
    print(json.dumps(_time(sys.argv[1])))
