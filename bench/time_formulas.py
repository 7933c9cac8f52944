"""Usage: time_formulas.py DEVICE FAMILY FITS_JSON

FITS_JSON lists the fits, each as a table's path and then formulas. Runs them in turn in a fresh process with
no cache, and prints the seconds and log-likelihoods as JSON. A time runs from the text of the formulas and
the table in memory to standard errors.
"""

import json
import sys
import time
from collections.abc import Iterable

import jax

import jaxgrowth as jg


def time_fits(fits: Iterable[tuple], device: str, show: bool = False) -> None:
    """Each of `fits` is a table, a family and formulas. With `show`, printing the estimates is timed too."""
    fit, Model, runs = jg.fit, jg.Model, []
    for table, family, *formulas in fits:
        began = time.perf_counter()
        result = fit(Model(*formulas, family=family), table, device=device)
        jax.block_until_ready(result.params.to_numpy())
        if show:
            print(result.params)
        runs.append({"seconds": time.perf_counter() - began, "loglik": result.loglik})
        if not result.usable:
            sys.exit(f"The fit of {formulas} is {result.status}: {result.message}")
    print(json.dumps({"version": f"JAX {jax.__version__} on {result.device}", "runs": runs}))


def main(device: str, family: str, fits: str) -> None:
    time_fits(((jg.read_table(path), family, *formulas) for path, *formulas in json.loads(fits)), device)


if __name__ == "__main__":
    main(*sys.argv[1:])
