"""Effective draws per second for the crappie model, beside JAGS and a plain NumPyro model.

Run as a script with the draws per chain, this is jaxgrowth's side: it prints the seconds and the draws as
JSON.
"""

import json
import runpy
import sys
import time
from pathlib import Path

import jax
import numpy as np
from posteriors import agree, by_variable, describe, jags, run_peer
from processes import HERE, timings

import jaxgrowth as jg

CRAPPIE = "nuts-crappie"
CONDITIONS = ("density", "chlorophyll", "level", "temp")


def compare_samplers(folder: Path, device: str) -> bool:
    """Print the case; return whether the posterior means agree."""
    print(f"\n{CRAPPIE}, one run: the smallest bulk ESS per second, with compiling and warm-up")
    speeds = {}
    for count in (4_000, 10_000):
        version, runs = timings(sys.executable, __file__, count // 4, device)
        ours, warm = (describe(by_variable(chains)) for chains in runs.chains)
        speeds[count] = ours.ess.min() / runs.seconds[0]
        print(
            f"  jaxgrowth, {count:,} draws: {ours.ess.min():.0f} in {runs.seconds[0]:.0f} s = "
            f"{speeds[count]:.3g}; warm, {warm.ess.min():.0f} in {runs.seconds[1]:.0f} s; {version}",
            flush=True,
        )
    same = True
    for command, lengths, target in (
        (jags("crappie.jags"), {"warmup": 500, "draws": 2500}, 1000),
        ([sys.executable, HERE / "peers" / "rows.py"], {"warmup": 500, "draws": 5000}, 10),
    ):
        version, seconds, draws = run_peer(command, _job() | lengths, folder)
        theirs = describe(_renamed(draws))
        speed, (close, verdict) = theirs.ess.min() / seconds, agree(ours, theirs)
        print(
            f"  {version}, {2 * lengths['draws']:,} draws: {theirs.ess.min():.1f} in {seconds:.0f} s = "
            f"{speed:.3g}; {verdict}"
        )
        for count, own in speeds.items():
            met = "met" if own / speed >= target else "MISSED"
            print(f"    {own / speed:.1f}x with {count:,} draws: target {target}x {met}", flush=True)
        same &= close
    return same


def _job() -> dict:
    """The peers start from the simulated values, which spares them a burn-in."""
    (fish, environment), truth = jg.datasets.simulate_crappie(), jg.datasets.CRAPPIE["growth"]
    fish = fish.sort_values("gear", ascending=False, kind="stable")
    step = (fish.date.dt.year - environment.year[0]) * 12 + fish.date.dt.month - 1
    hatched = (step - 2) // 12 * 12 - 12 * fish.age + 2
    hatch, cohort = np.unique(hatched, return_inverse=True)
    data = {name: ((v := environment[name].to_numpy()) - v.mean()) / v.std(ddof=1) for name in CONDITIONS}
    data |= {"months": len(environment), "cohorts": len(hatch), "hatch": hatch, "cohort": cohort + 1}
    data |= {"age": (step - hatched).to_numpy(), "oldest": (step - hatched).groupby(cohort).max().to_numpy()}
    data |= {"fish": len(fish), "trawled": (fish.gear == "trawl").sum(), "size": fish.length.to_numpy()}
    slopes = [*(f"increment[{name}]" for name in (*CONDITIONS[:3], "hinge(temp)")), "K[temp]"]
    inits = {
        "mean_Linf": truth["Linf"],
        "mean_log_cv": np.log(truth["cv"]),
        "tau_Linf": 0.001,
        "tau_cv": 5.748,
    }
    inits |= {"k": truth["K"], "beta": [truth[name] for name in slopes], "threshold": 0.573, "cap": 151.9}
    effects = {"Linf": [truth["Linf"]] * len(hatch), "log_cv": [inits["mean_log_cv"]] * len(hatch)}
    return {"data": data, "inits": inits | effects, "monitor": list(inits)}


def _renamed(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    slopes = {
        f"increment[{name}]": draws[f"beta[{j}]"]
        for j, name in enumerate((*CONDITIONS[:3], "hinge(temp)"), 1)
    }
    return slopes | {
        "Linf": draws["mean_Linf"],
        "K": draws["k"],
        "K[temp]": draws["beta[5]"],
        "threshold(temp)": draws["threshold"],
        "cv": np.exp(draws["mean_log_cv"]),
        "sd(Linf|cohort)": draws["tau_Linf"] ** -0.5,
        "sd(cv|cohort)": draws["tau_cv"] ** -0.5,
        "limit_below[gear=angler]": draws["cap"],
    }


def main(length: str, device: str) -> None:
    example, sample = runpy.run_path(str(HERE.parent / "examples" / "crappie.py")), jg.sample
    (fish, environment), runs = jg.datasets.simulate_crappie(), []
    for seed in range(2):
        began = time.perf_counter()
        posterior = sample(
            example["MODEL"],
            fish,
            environment=environment,
            priors=example["PRIORS"],
            draws=int(length),
            seed=seed,
            target_accept=0.97,  # as in the example
            device=device,
        )
        jax.block_until_ready(posterior.params.to_numpy())
        seconds, draws = time.perf_counter() - began, posterior.draws[list(posterior.priors)]
        runs.append(
            {"seconds": seconds, "chains": [chain.to_dict("list") for _, chain in draws.groupby("chain")]}
        )
        if posterior.warnings:
            sys.exit(str(posterior))
    print(json.dumps({"version": f"JAX {jax.__version__} on {posterior.device}", "runs": runs}))


if __name__ == "__main__":
    main(*sys.argv[1:])
