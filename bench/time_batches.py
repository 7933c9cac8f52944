"""Usage: time_batches.py fit_many|fit plain|cohort DEVICE TABLE...

Fits the groups of each table (columns group, x, y and perhaps g1) in turn, as a batch or in a loop of `fit`.
Runs in a fresh process with no cache, and prints JSON. The first table's time includes compiling.
"""

import json
import logging
import sys
import time

import jax
import numpy as np
import pandas as pd

from jaxgrowth import Model, fit, fit_many, read_table

GROWTH = "y ~ von_bertalanffy(x)"
MODELS = {"plain": Model(GROWTH), "cohort": Model(GROWTH, "K ~ (1|g1)", family="lognormal")}


class Compiles(logging.Handler):
    """Counts the programs that JAX compiles in any thread, which `jax.log_compiles()` would not."""

    def __init__(self) -> None:
        super().__init__()
        self.count = 0
        jax.config.update("jax_log_compiles", True)
        logging.getLogger("jax").handlers = [self]

    def emit(self, record: logging.LogRecord) -> None:
        self.count += record.getMessage().startswith("Compiling")


def as_batch(model: Model, table: pd.DataFrame, device: str) -> tuple[str, np.ndarray]:
    fits = fit_many(model, table, "group", device=device)
    return fits.device, fits.table["loglik"].where(fits.usable).to_numpy()


def in_loop(model: Model, table: pd.DataFrame, device: str) -> tuple[str, np.ndarray]:
    fits = [fit(model, rows, device=device) for _, rows in table.groupby("group")]
    return fits[0].device, np.array([own.loglik if own.usable else np.nan for own in fits])


def main(method: str, model: str, device: str, *paths: str) -> None:
    fit_groups, compiles = {"fit_many": as_batch, "fit": in_loop}[method], Compiles()
    found = {"seconds": [], "cpu": [], "compiles": []}
    for table in map(read_table, paths):
        began, worked, compiles.count = time.perf_counter(), time.process_time(), 0
        where, loglik = fit_groups(MODELS[model], table, device)
        found["seconds"].append(time.perf_counter() - began)
        found["cpu"].append(time.process_time() - worked)
        found["compiles"].append(compiles.count)
    compiles.count = 0
    jax.jit(lambda x: x + 1)(0)
    if compiles.count != 1:
        sys.exit("JAX's log no longer shows what it compiles, so the counts cannot be trusted.")
    print(json.dumps(found | {"version": f"JAX {jax.__version__} on {where}", "loglik": loglik.tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
