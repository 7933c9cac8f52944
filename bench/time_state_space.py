"""Usage: time_state_space.py MODEL DEVICE CASE...

Fits each case in one fresh process with no cache, and prints the times and log-likelihoods as JSON. The model
is `assessment` or `random_walk`, and a case is a JSON file of data and starting values. A time runs from the
data in memory to standard errors, with any binding of models. The first includes tracing and compiling.
"""

import json
import runpy
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm, poisson
from processes import HERE, peak_memory

import jaxgrowth as jg
from jaxgrowth.laplace.devices import device_name, find_devices, running_on

EXAMPLE = runpy.run_path(str(HERE.parent / "examples/assessment.py"))


def walk_density(log_sds, level, y):
    """With one SD, the observations are counts."""
    sds = jnp.exp(log_sds)
    seen = poisson.logpmf(y, jnp.exp(level)) if len(sds) == 1 else norm.logpdf(y, level, sds[1])
    return norm.logpdf(level[0], 0, 10) + norm.logpdf(level[1:], level[:-1], sds[0]).sum() + seen.sum()


@jax.jit
def fit_walk(y, start):
    return jg.laplace.maximise(jg.laplace.ChainJoint(walk_density, np.zeros(len(y)), y), start)


def assessment_inputs(case):
    return EXAMPLE["prepare"](case["fish"], {name: case[name] for name in ("landings", "aged", "survey")})


MODELS = {
    "assessment": (EXAMPLE["fit"], assessment_inputs),
    "random_walk": (fit_walk, lambda case: (case["y"], case["start"])),
}


def read(path: str) -> dict:
    case = json.loads(Path(path).read_text())
    return {name: pd.DataFrame(x) if name == "fish" else np.array(x, float) for name, x in case.items()}


def main(model: str, device: str, *paths: str) -> None:
    (fit, inputs), devices, runs = MODELS[model], find_devices(device), []
    with jax.enable_x64(True), running_on(devices):
        for case in map(read, paths):
            began, used = time.perf_counter(), time.process_time()
            solution = jax.block_until_ready(fit(*inputs(case)))
            times = {"seconds": time.perf_counter() - began, "cpu": time.process_time() - used}
            if (status := jg.laplace.Status(int(solution.status))) != jg.laplace.Status.CONVERGED:
                sys.exit(f"The fit is {status.name}.")
            runs.append(
                times | {"loglik": float(solution.log_likelihood), "evaluations": int(solution.evaluations)}
            )
        # The process's peak is mostly the compiler's, so the program's own arrays are counted too.
        peak, needs = peak_memory(), fit.lower(*inputs(case)).compile().memory_analysis()
    arrays = needs.temp_size_in_bytes + needs.argument_size_in_bytes + needs.output_size_in_bytes
    runs = [run | {"peak": peak, "arrays": arrays} for run in runs]
    print(json.dumps({"version": f"JAX {jax.__version__} on {device_name(devices[0])}", "runs": runs}))


if __name__ == "__main__":
    main(*sys.argv[1:])
