"""Growth with three crossed effects against the number of fish, each from a Parquet file."""

import json
import sys
import time
from pathlib import Path
from statistics import median

import jax
from processes import HERE, peak_memory, run, spread, verdict

import jaxgrowth as jg

MODEL = jg.Model(
    "length_cm ~ von_bertalanffy(age)", "K ~ (1|sex) + (1|basin) + (1|cohort)", family="lognormal"
)


def _time(path: str, device: str) -> dict:
    """Reading the file counts. The first time includes compiling."""
    read, fit, runs = jg.read_table, jg.fit, []
    for _ in range(6):
        began = time.perf_counter()
        result = fit(MODEL, read(path), device=device)
        jax.block_until_ready(result.params.to_numpy())
        runs.append({"seconds": time.perf_counter() - began, "loglik": result.loglik, "peak": peak_memory()})
        usable = result.usable
        del result
    return {"runs": runs, "peak": peak_memory(), "usable": usable}


def _plot(found: dict, path: Path) -> None:
    from matplotlib.figure import Figure

    ax = Figure((6, 3.4), layout="constrained").subplots()
    ax.loglog(found.keys(), [own["seconds"][0] for own in found.values()], "s--", label="first call")
    ax.loglog(found.keys(), [median(own["seconds"][1:]) for own in found.values()], "o-", label="warm")
    ax.set(xlabel="simulated fish", ylabel="seconds, from Parquet to standard errors")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=110, metadata={"Software": None})
    print(f"  The plot is in {path}")


def write_fish(fish: int, folder: Path) -> Path:
    jg.datasets.simulate_lake_erie(fish).to_parquet(path := folder / "fish.parquet")
    return path


def sizes(folder: Path, device: str) -> bool:
    print("\nsizes")
    found = {}
    for fish in (10**power for power in range(3, 8)):
        found[fish] = own = json.loads(run(sys.executable, __file__, write_fish(fish, folder), device))
        own["seconds"] = [fit["seconds"] for fit in own["runs"]]
        cold, *warm = own["seconds"]
        print(f"  {fish:>10,} fish: warm {spread(warm)}, first call {cold:.2f} s, {own['peak'] / 1e9:.2f} GB")
    ratio = median(found[10**7]["seconds"][1:]) / median(found[10**6]["seconds"][1:])
    verdict(f"at most 11x the time for 10x the fish ({ratio:.1f}x)", ratio <= 11)
    verdict("under 4 GB", found[10**7]["peak"] < 4e9)
    _plot(found, HERE / "sizes.png")
    return all(own["usable"] for own in found.values())


if __name__ == "__main__":
    print(json.dumps(_time(*sys.argv[1:])))
