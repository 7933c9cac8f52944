"""The bias that a size limit causes, and its removal by the truncated likelihood. All data are simulated.

Usage: simulation_study.py [PLOT.png]

Under a limit only the fastest-growing young fish are kept. A model that ignores this takes them as typical,
and finds too low a K and too early a t0.
"""

import sys

import jaxgrowth as jg
from jaxgrowth.studies import Design, Scenario

GROWTH = "length ~ von_bertalanffy(age)"
TRUTH = {"Linf": 500, "K": 0.3, "t0": -0.5, "cv": 0.12}
LIMIT = 250


def main(plot=None, replicates=1000):
    naive = jg.Model(GROWTH, family="normal_cv")
    truncated = jg.Model(GROWTH, family="normal_cv", truncation={"below": "estimate"})
    catch = {"n": 1000, "ages": range(1, 13), "mortality": 0.3}
    scenarios = {
        "no limit": Scenario(naive, Design(**catch), params=TRUTH),
        f"{LIMIT} mm limit": Scenario(naive, Design(**catch, min_size=LIMIT), params=TRUTH),
    }
    study = jg.studies.run(scenarios, {"naive": naive, "truncated": truncated}, replicates, seed=1)
    print(study)
    if plot:
        jg.plots.study(study)[0, 0].figure.savefig(plot, dpi=120)
    return study


if __name__ == "__main__":
    main(*sys.argv[1:2])
