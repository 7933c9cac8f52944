"""Running each contender in a process of its own, with no compile cache."""

import functools
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import pandas as pd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("BENCH_DATA", HERE.parents[1] / "shared/data"))
POLLOCK, PERCH = DATA / "pollock_ebs.csv", DATA / "perch_backcalc.csv"
HAKE, LINGCOD = DATA / "hake_maturity.csv", DATA / "lingcod_wcgbts.csv"
TOLERANCE = 1e-3  # on the log-likelihood


def run(*command: object, **variables: str) -> str:
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false", **variables}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def timings(*command: object) -> tuple[str, pd.DataFrame]:
    """The version and the runs, from the JSON on the last line of output."""
    result = json.loads(run(*command).strip().splitlines()[-1])
    return result["version"], pd.DataFrame(result["runs"])


def peak_memory() -> int:
    """Of this process, in bytes. On Linux, getrusage would also count that of the process that started it."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def spread(seconds: Sequence[float]) -> str:
    return f"{median(seconds):.3f} s ({min(seconds):.3f} to {max(seconds):.3f})"


def agreement(gap: float) -> str:
    return f"log-likelihoods {'agree' if gap <= TOLERANCE else 'DISAGREE'} ({gap:.1e})"


def verdict(target: str, met: bool) -> None:
    print(f"  target {target}: {'met' if met else 'MISSED'}", flush=True)


def compile_template(folder: Path, name: str = "growth") -> float:
    """The seconds that it took. A template is compiled only once in a folder."""
    return _compile(folder, name)


@functools.cache
def _compile(folder: Path, name: str) -> float:
    shutil.copy(HERE / "peers" / f"{name}.cpp", folder)
    began = time.perf_counter()
    run("Rscript", HERE / "peers" / "fit.R", "compile", folder, name)
    seconds = time.perf_counter() - began
    counted = "counted only in the case `command`" if name == "growth" else "not counted"
    print(f"TMB's C++ compile of {name}.cpp, {counted}: {seconds:.0f} s")
    return seconds
