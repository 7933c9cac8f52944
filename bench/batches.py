"""Many fits at once beside loops in R and SciPy, and a study's coverage and memory."""

import json
import sys
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from processes import HERE, compile_template, run, spread, verdict

TIMER = HERE / "time_batches.py"
TOLERANCE = 1e-3  # on the log-likelihood


def _small_groups(rng: np.random.Generator, groups: int = 10_000, fish: int = 200) -> pd.DataFrame:
    """Each group has a curve of its own. The rows are shuffled, so nobody finds them sorted."""
    group, shares = rng.permutation(np.repeat(np.arange(groups), fish)), np.exp(-0.2 * np.arange(15))
    Linf, K, t0 = (rng.uniform(*ends, groups)[group] for ends in ((300, 900), (0.15, 0.5), (-1.5, -0.3)))
    age = rng.choice(np.arange(1, 16), len(group), p=shares / shares.sum())
    length = Linf * (np.abs(1 - np.exp(-K * (age - t0)) + rng.normal(0, 0.04, len(group))) + 0.001)
    return pd.DataFrame({"group": group, "x": age, "y": length.round(1)})


def _cohort_surveys(rng: np.random.Generator, groups: int = 200, fish: int = 5000) -> pd.DataFrame:
    """Twenty years of fish aged 1 to 15, which makes 34 cohorts."""
    group, shares = np.repeat(np.arange(groups), fish), np.exp(-0.2 * np.arange(15))
    age = rng.choice(np.arange(1, 16), len(group), p=shares / shares.sum())
    cohort = rng.integers(20, size=len(group)) - age + 15
    K = 0.3 * rng.lognormal(0, 0.1, (groups, 34))[group, cohort]
    length = 600 * (1 - np.exp(-K * (age + 0.5))) * rng.lognormal(0, 0.1, len(group))
    return pd.DataFrame({"group": group, "x": age, "y": length.round(1), "g1": cohort})


def _runs(*command: object) -> tuple[str, list[float], np.ndarray]:
    """The version, each table's seconds, and the last table's log-likelihoods: NaN where a fit failed."""
    result = json.loads(run(*command).strip().splitlines()[-1])
    return result["version"], result["seconds"], np.array(result["loglik"], dtype=float)


def _compare(
    name: str,
    tables: list[pd.DataFrame],
    peers: dict,
    rivals: list[str],
    target: float,
    folder: Path,
    device: str,
) -> bool:
    """jaxgrowth compiles on the first table. The peers take the rest, or only the last if they are slow."""
    paths = [folder / f"{name}-{i}.csv" for i in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, index=False)
    version, (cold, *warm), ours = _runs(sys.executable, TIMER, name, device, *paths)
    print(
        f"\n{name}\n  {'jaxgrowth':<10} warm {spread(warm)}, first call {cold:.2f} s; "
        f"{np.isfinite(ours).sum():,} converged; {version}"
    )
    agree, ratios = True, {}
    for peer, (command, slow) in peers.items():
        version, seconds, theirs = _runs(*command, *paths[-1 if slow else 1 :])
        ratios[peer], gap = median(seconds) / median(warm), np.nanmax(np.abs(theirs - ours))
        same = gap <= TOLERANCE and np.isfinite(ours).sum() >= np.isfinite(theirs).sum()
        agree &= same
        print(
            f"  {peer:<10} {spread(seconds)}: {ratios[peer]:.1f}x warm, {median(seconds) / cold:.2f}x first "
            f"call; {np.isfinite(theirs).sum():,} converged; results {'agree' if same else 'DISAGREE'} "
            f"({gap:.1e}); {version}"
        )
    rival = min(rivals, key=ratios.__getitem__)
    verdict(f"{target:g}x {rival}", ratios[rival] >= target)
    return agree


def small_fits(folder: Path, device: str) -> bool:
    tables = [_small_groups(np.random.default_rng(seed)) for seed in range(4)]
    peers = {
        "curve_fit": ((sys.executable, HERE / "peers" / "curve_fit.py"), False),
        "nls": (("Rscript", HERE / "peers" / "loop.R", "nls", folder), False),
    }
    return _compare("small", tables, peers, list(peers), 20, folder, device)


def replicates(folder: Path, device: str) -> bool:
    compile_template(folder)
    tables = [_cohort_surveys(np.random.default_rng(seed)) for seed in range(4)]
    peers = {
        name: (("Rscript", HERE / "peers" / "loop.R", name, folder), True)
        for name in ("tmb_rows", "tmb_cells")
    }
    return _compare("cohort", tables, peers, ["tmb_rows"], 20, folder, device)


def study(folder: Path, device: str) -> bool:
    """Each size of study runs in a process of its own, so that its peak memory is its own."""
    runs = {
        count: json.loads(
            run(sys.executable, TIMER, "study", device, count, folder / f"study-{count}").splitlines()[-1]
        )
        for count in (1_000, 4_000, 16_000)
    }
    print("\nstudy")
    for count, found in runs.items():
        covered = ", ".join(f"{name} {share:.1%}" for name, share in found["coverage"].items())
        print(
            f"  {count:>6,} replicates: {found['seconds']:.1f} s, {found['peak'] / 1e6:.0f} MB, "
            f"{found['failed']} failed; {covered}"
        )
    covers = all(0.93 <= share <= 0.97 for share in runs[1_000]["coverage"].values())
    growth = runs[16_000]["peak"] / runs[1_000]["peak"]
    verdict("coverage of 93% to 97% over 1,000", covers)
    verdict(f"level memory ({growth:.2f}x for 16x the replicates)", growth < 1.1)
    return covers


BATCHES = {"batch-small": small_fits, "batch-cohort": replicates, "batch-study": study}
