"""Usage: time_batches.py small|cohort DEVICE TABLE...  or  time_batches.py study DEVICE REPLICATES FOLDER

Runs in a fresh process with no cache, and prints JSON. The first table's time includes compiling.
"""

import json
import sys
import time

import jax
from processes import peak_memory

import jaxgrowth as jg
from jaxgrowth.inference.fit_many import read_groups

GROWTH = "y ~ von_bertalanffy(x)"
MODELS = {"small": jg.Model(GROWTH), "cohort": jg.Model(GROWTH, "K ~ (1|g1)", family="lognormal")}


def batches(name: str, device: str, *paths: str) -> dict:
    fit_many, seconds, cores = jg.fit_many, [], 0.0
    for table in map(jg.read_table, paths):
        began, worked = time.perf_counter(), time.process_time()
        fits = fit_many(MODELS[name], table, "group", device=device)
        jax.block_until_ready(fits.table["loglik"].to_numpy())
        seconds.append(time.perf_counter() - began)
        cores = (time.process_time() - worked) / seconds[-1]
    began = time.perf_counter()
    read_groups(MODELS[name], table, "group", None, None)
    preparing, loglik = time.perf_counter() - began, fits.table["loglik"].where(fits.usable).tolist()
    return {
        "version": f"JAX {jax.__version__} on {fits.device}, {cores:.1f} cores busy, rows {preparing:.3f} s",
        "seconds": seconds,
        "loglik": loglik,
    }


def study(device: str, replicates: str, folder: str) -> dict:
    model = jg.Model(GROWTH, "K ~ (1|site)", family="lognormal")
    design = jg.studies.Design(n=2000, rows={"site": range(60)}, ages=range(1, 9), mortality=0.2)
    truth = {"Linf": 600, "K": 0.3, "t0": -0.5, "sigma": 0.1, "sd(K|site)": 0.15}
    began, scenario = time.perf_counter(), jg.studies.Scenario(model, design, params=truth)
    table = jg.studies.run(
        {"sites": scenario}, {"true": model}, int(replicates), folder=folder, device=device
    ).performance
    return {
        "seconds": time.perf_counter() - began,
        "peak": peak_memory(),
        "failed": int(table["failed"].max()),
        "coverage": table["coverage"].droplevel([0, 1]).to_dict(),
    }


if __name__ == "__main__":
    print(json.dumps(study(*sys.argv[2:]) if sys.argv[1] == "study" else batches(*sys.argv[1:])))
