"""Usage: time_devices.py WORK DEVICE SEED

Does one kind of work twice on simulated fish, in a fresh process with no cache, and prints JSON. The first
time includes compiling. The seed is that of NUTS; the fish are always the same.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial

import pandas as pd

import jaxgrowth as jg
from jaxgrowth import Model, fit, fit_many, sample

GROWTH, TRUTH = "length ~ von_bertalanffy(age)", {"Linf": 600, "K": 0.3, "t0": -0.5, "sigma": 0.1}
PLAIN, MIXED = Model(GROWTH, family="lognormal"), Model(GROWTH, "K ~ (1|site)", family="lognormal")

Work = Callable[[str, int], dict]


def _surveys(model: Model, fish: int, replicates: int) -> pd.DataFrame:
    design = jg.studies.Design(n=fish, rows={"site": range(20)}, ages=range(1, 13), mortality=0.2)
    params = TRUTH | ({"sd(K|site)": 0.15} if model is MIXED else {})
    return jg.simulate(model, design, params=params, replicates=replicates)


def _results(device: str, usable: list[bool], params: pd.DataFrame, **more: list[float]) -> dict:
    columns = {name: params[name].tolist() for name in ("estimate", "se")}
    return {"device": device, "usable": usable, **columns, **more}


def large_fit() -> Work:
    fish = jg.datasets.simulate_lake_erie(1_000_000)
    effects = "K ~ (1|sex) + (1|basin) + (1|cohort)"
    model = Model("length_cm ~ von_bertalanffy(age)", effects, family="lognormal")

    def work(device: str, seed: int) -> dict:
        found = fit(model, fish, device=device)
        return _results(found.device, [found.usable], found.params, loglik=[found.loglik])

    return work


def batch(model: Model, fish: int, groups: int) -> Work:
    table = _surveys(model, fish, groups)

    def work(device: str, seed: int) -> dict:
        found = fit_many(model, table, "replicate", device=device)
        return _results(found.device, found.usable.tolist(), found.params, loglik=found.table.loglik.tolist())

    return work


def nuts() -> Work:
    fish = _surveys(MIXED, 2000, 1)

    def work(device: str, seed: int) -> dict:
        found = sample(MIXED, fish, draws=500, seed=seed, device=device)
        return _results(found.device, [found.usable], found.params, ess=found.params["ess_bulk"].tolist())

    return work


WORK = {
    "one fit of a million fish": large_fit,
    "10,000 curves of 200 fish": partial(batch, PLAIN, 200, 10_000),
    "500 surveys with a site effect": partial(batch, MIXED, 2000, 500),
    "NUTS, 4 chains of 500 draws": nuts,
}


def main(name: str, device: str, seed: str) -> None:
    work, seconds = WORK[name](), []
    for _ in range(2):
        began = time.perf_counter()
        found = work(device, int(seed))
        seconds.append(time.perf_counter() - began)
    print(json.dumps(found | {"seconds": seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:])
