"""Usage: time_jaxgrowth.py RELATIONSHIP DEVICE TABLE...

Fits each table (columns y, x, g1, g2, g3) in a fresh process with no cache, and prints the seconds and
log-likelihoods as JSON. The first fit includes tracing and compiling. Imports and reading are not timed.
"""

import json
import sys
import time

import jax
from processes import peak_memory

import jaxgrowth as jg

EFFECTS = "(1|g1) + (1|g2) + (1|g3)"
MODELS = {
    "growth": jg.Model("y ~ von_bertalanffy(x)", f"K ~ {EFFECTS}", family="lognormal"),
    "individuals": jg.Model("y ~ von_bertalanffy(x)", "Linf ~ (1|h1) + (1|h2)", "K ~ (1|h1)"),
    "plain": jg.Model("y ~ von_bertalanffy(x)"),
    "maturity": jg.Model("y ~ maturity_at_length(x)", f"L50 ~ {EFFECTS}"),
    "condition": jg.Model("y ~ allometric(x)", f"a ~ {EFFECTS}"),
}


def main(relationship: str, device: str, *paths: str) -> None:
    fit, runs = jg.fit, []
    for table in map(jg.read_table, paths):
        began = time.perf_counter()
        result = fit(MODELS[relationship], table, device=device)
        jax.block_until_ready(result.params.to_numpy())
        runs.append({"seconds": time.perf_counter() - began, "loglik": result.loglik, "peak": peak_memory()})
        if not result.usable:
            sys.exit(f"The fit is {result.status}: {result.message}")
    print(json.dumps({"version": f"JAX {jax.__version__} on {result.device}", "runs": runs}))


if __name__ == "__main__":
    main(*sys.argv[1:])
