"""Usage: time_study.py DEVICE REPLICATES FOLDER

Runs a study of a model with a site effect, as a user's script would, and prints JSON.
"""

import json
import sys
import time

from processes import peak_memory

import jaxgrowth as jg

MODEL = jg.Model("y ~ von_bertalanffy(x)", "K ~ (1|site)", family="lognormal")
TRUTH = {"Linf": 600, "K": 0.3, "t0": -0.5, "sigma": 0.1, "sd(K|site)": 0.15}


def scenario() -> "jg.studies.Scenario":
    design = jg.studies.Design(n=2000, rows={"site": range(60)}, ages=range(1, 9), mortality=0.2)
    return jg.studies.Scenario(MODEL, design, params=TRUTH)


def main(device: str, replicates: str, folder: str) -> None:
    run, began = jg.studies.run, time.perf_counter()
    study = run({"sites": scenario()}, {"true": MODEL}, int(replicates), folder=folder, device=device)
    table = study.performance
    found = {
        "seconds": time.perf_counter() - began,
        "peak": peak_memory(),
        "failed": int(table["failed"].max()),
        "coverage": table["coverage"].droplevel([0, 1]).to_dict(),
    }
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
