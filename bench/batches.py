"""Batches of real groups beside loops in R, SciPy and jaxgrowth itself.

A user's second batch never has the shape of the first. So a batch is timed as the first call of a new process
(cold), in another process after one batch of another species (new), and then once more (warm).
"""

import json
import sys
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from processes import HERE, LINGCOD, POLLOCK, TOLERANCE, compile_template, run, spread, verdict

TIMER = HERE / "time_batches.py"


class Loop(NamedTuple):
    """What one process reports of the tables that it fitted in turn."""

    version: str
    seconds: list[float]
    cpu: list[float]  # the seconds of processor time
    loglik: np.ndarray  # by group of the last table; NaN where a fit failed
    compiles: list[int] | None = None

    @classmethod
    def of(cls, *command: object) -> "Loop":
        result = json.loads(run(*command).strip().splitlines()[-1])
        return cls(**result | {"loglik": np.array(result["loglik"], dtype=float)})


class Batch(NamedTuple):
    """jaxgrowth's seconds in each of several processes, and the most programs that a new batch compiled."""

    cold: list[float]
    new: list[float]
    compiles: int
    loglik: np.ndarray


def agreement(ours: np.ndarray, theirs: np.ndarray, doubtful: ArrayLike = False) -> tuple[bool, str]:
    """Whether the results agree, and the evidence in words.

    The log-likelihoods must match where both have one. jaxgrowth must also have a usable fit wherever the
    peer has, except in the `doubtful` groups.
    """
    found, expected = np.isfinite(ours), np.isfinite(theirs)
    gaps = np.abs(ours - theirs)[found & expected]
    gap = gaps.max() if len(gaps) else np.nan
    same = bool(gap <= TOLERANCE and np.all(found | ~expected | doubtful))
    return same, (
        f"{expected.sum():,} converged, {np.sum(expected & ~found):,} of them not in jaxgrowth; "
        f"results {'agree' if same else 'DISAGREE'} ({gap:.1e})"
    )


def pollock() -> pd.DataFrame:
    fish = pd.read_csv(POLLOCK).dropna(subset=["age", "length_mm"])
    columns = {"x": fish.age, "y": fish.length_mm, "g1": fish.year - fish.age}
    return pd.DataFrame(columns | {"stratum": fish.stratum, "sex": fish.sex, "sexed": fish.sex < 3})


def lingcod() -> pd.DataFrame:
    """The strata are bands of two degrees of latitude."""
    fish = pd.read_csv(LINGCOD).dropna(subset=["Age_years", "Length_cm"])
    columns = {"x": fish.Age_years, "y": fish.Length_cm, "g1": fish.Year - fish.Age_years}
    return pd.DataFrame(
        columns | {"stratum": fish.Latitude_dd // 2, "sex": fish.Sex, "sexed": fish.Sex != "U"}
    )


def _resampled(fish: pd.DataFrame, sizes: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Groups of these sizes, drawn from a survey. The rows are shuffled, so nobody finds them sorted."""
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return fish[["x", "y"]].iloc[rng.integers(len(fish), size=len(group))].assign(group=group)


def _by_stratum_and_sex(fish: pd.DataFrame, unsexed: bool) -> pd.DataFrame:
    fish = fish if unsexed else fish[fish.sexed]
    return fish[["x", "y", "g1", "sexed"]].assign(group=fish.groupby(["stratum", "sex"]).ngroup())


def _skipped(name: str) -> bool:
    missing = [path for path in (POLLOCK, LINGCOD) if not path.exists()]
    if missing:
        print(f"\n{name}: skipped, as there is no {missing[0]}")
    return bool(missing)


def _written(folder: Path, name: str, *tables: pd.DataFrame) -> list[Path]:
    paths = [folder / f"{name}-{i}.csv" for i in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, index=False)
    return paths


def _time_batch(name: str, model: str, earlier: Path, path: Path, device: str, repeats: int) -> Batch:
    command = (sys.executable, TIMER, "fit_many", model, device)
    first = [Loop.of(*command, path) for _ in range(repeats)]
    later = [Loop.of(*command, earlier, path, path) for _ in range(repeats)]
    cold, new = [own.seconds[0] for own in first], [own.seconds[1] for own in later]
    compiles, last = max(own.compiles[1] for own in later), later[-1]
    print(
        f"\n{name}\n  {'jaxgrowth':<10} new {spread(new)}, with {compiles} compiled and "
        f"{last.cpu[1] / last.seconds[1]:.1f} cores busy; warm {spread([own.seconds[2] for own in later])}\n"
        f"  {'':<10} cold {spread(cold)}, with {first[-1].compiles[0]} compiled; "
        f"{np.isfinite(last.loglik).sum():,} of {len(last.loglik):,} converged; {last.version}",
        flush=True,
    )
    return Batch(cold, new, compiles, last.loglik)


def _beside(
    ours: Batch, peers: dict[str, Loop], doubtful: ArrayLike = False
) -> tuple[bool, dict[str, float]]:
    """Print each peer; return whether they all agree, and their median seconds."""
    agree, seconds = True, {name: median(peer.seconds) for name, peer in peers.items()}
    for name, peer in peers.items():
        same, words = agreement(ours.loglik, peer.loglik, doubtful)
        agree &= same
        print(
            f"  {name:<10} {spread(peer.seconds)}, {median(peer.cpu):.2f} s of CPU: "
            f"{seconds[name] / median(ours.new):.3g}x new, {seconds[name] / median(ours.cold):.3g}x cold; "
            f"{words}; {peer.version}"
        )
    return agree, seconds


def _judge(ours: Batch, seconds: dict[str, float], targets: dict[str, float], rival: str) -> None:
    """The `targets` are for a new batch. The first call of a process must beat the `rival`."""
    verdict(f"no compile after another batch ({ours.compiles} compiled)", ours.compiles == 0)
    for peer, target in targets.items():
        ratio = seconds[peer] / median(ours.new)
        verdict(f"{target:g}x {peer} ({ratio:.3g}x)", ratio >= target)
    ratio = seconds[rival] / median(ours.cold)
    verdict(f"a first call faster than {rival} ({ratio:.3g}x)", ratio > 1)


def small_fits(folder: Path, device: str, repeats: int) -> bool:
    """10,000 curves of 200 resampled pollock, after 1,500 of between 100 and 600 resampled lingcod."""
    if _skipped(name := "batch-small"):
        return True
    rng = np.random.default_rng(0)
    other = _resampled(lingcod(), rng.integers(100, 601, 1500), rng)
    earlier, path = _written(folder, name, other, _resampled(pollock(), np.full(10_000, 200), rng))
    ours, paths = _time_batch(name, "plain", earlier, path, device, repeats), [path] * repeats
    peers = {
        "curve_fit": Loop.of(sys.executable, HERE / "peers" / "curve_fit.py", *paths),
        "nls": Loop.of("Rscript", HERE / "peers" / "loop.R", "nls", folder, *paths),
    }
    agree, seconds = _beside(ours, peers)
    rival = min(seconds, key=seconds.__getitem__)
    _judge(ours, seconds, {rival: 20}, rival)
    return agree


def real_groups(name: str, unsexed: bool, folder: Path, device: str, repeats: int) -> bool:
    """Pollock by stratum and sex with a cohort effect, after lingcod.

    The `unsexed` fish are nearly all juveniles, so most of their groups cannot identify the curve. TMB stops
    somewhere along the ridge and reports an optimum, where jaxgrowth reports that the fit is not usable.
    """
    if _skipped(name):
        return True
    compile_template(folder)
    tables = [_by_stratum_and_sex(fish, unsexed) for fish in (lingcod(), pollock())]
    juveniles = ~tables[-1].groupby("group")["sexed"].all().to_numpy()
    earlier, path = _written(folder, name, *(table.drop(columns="sexed") for table in tables))
    ours, paths = _time_batch(name, "cohort", earlier, path, device, repeats), [path] * repeats
    # The loop of single fits has seen the other species too, and runs on the CPU, where it is quickest.
    single = Loop.of(sys.executable, TIMER, "fit", "cohort", "cpu", earlier, *paths)
    peers = {"fit": single._replace(seconds=single.seconds[1:], cpu=single.cpu[1:])} | {
        peer: Loop.of("Rscript", HERE / "peers" / "loop.R", peer, folder, *paths)
        for peer in ("tmb_rows", "tmb_cells")
    }
    agree, seconds = _beside(ours, peers, juveniles & np.isnan(single.loglik))
    _judge(ours, seconds, {"fit": 2, "tmb_rows": 50}, "tmb_rows")
    return agree


BATCHES = {"batch-small": small_fits} | {
    name: partial(real_groups, name, unsexed)
    for name, unsexed in (("batch-pollock-all", True), ("batch-pollock-sexed", False))
}
