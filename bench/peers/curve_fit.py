"""Usage: curve_fit.py TABLE...

Fits a von Bertalanffy curve to each group (columns group, x, y) in a loop, and prints JSON. The loop gets
plain arrays, an analytic Jacobian, and the starts that a careful user would read off a plot.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
import scipy
from scipy.optimize import curve_fit


def curve(age, Linf, K, t0):
    return Linf * (1 - np.exp(-K * (age - t0)))


def jacobian(age, Linf, K, t0):
    left = np.exp(-K * (age - t0))
    return np.array([1 - left, Linf * (age - t0) * left, -Linf * K * left])


def loglik(age, length):
    start = [length.max(), 0.3, -0.5]
    try:
        _, covariance, info, *_ = curve_fit(
            curve, age, length, start, jac=jacobian, col_deriv=True, full_output=True
        )
    except RuntimeError:
        return None
    variance = info["fvec"] @ info["fvec"] / len(age)
    return -len(age) / 2 * (np.log(2 * np.pi * variance) + 1) if np.isfinite(covariance).all() else None


def main(*paths):
    seconds, cpu = [], []
    for table in map(pd.read_csv, paths):
        began, worked = time.perf_counter(), time.process_time()
        age, length = table["x"].to_numpy(float), table["y"].to_numpy(float)
        found = [loglik(age[rows], length[rows]) for rows in table.groupby("group").indices.values()]
        seconds.append(time.perf_counter() - began)
        cpu.append(time.process_time() - worked)
    print(
        json.dumps({"version": f"SciPy {scipy.__version__}", "seconds": seconds, "cpu": cpu, "loglik": found})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
