"""Whether the sampler is right, on a small hierarchical model with rich and thin groups.

Simulation-based calibration (Talts et al. 2018) draws parameters from the priors and data from them. Each
true value must then have a uniform rank among its posterior's draws.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpyro import distributions as dist
from posteriors import agree, describe, jags, run_peer
from scipy import stats

import jaxgrowth as jg

CALIBRATION = "nuts-calibration"
REPLICATES, LEVEL = 300, 0.01
SITE = np.repeat(np.arange(6), [1, 2, 4, 8, 20, 60])
MODEL = jg.Model("weight ~ allometric(length)", "a ~ (1|site)")
PRIORS = {
    "a": dist.LogNormal(0.0, 0.5),
    "b": dist.Normal(3.0, 0.3),
    "sigma": dist.LogNormal(-2.3, 0.3),
    "sd(a|site)": dist.HalfNormal(0.1),
}


def simulate(rng: np.random.Generator) -> tuple[list[float], pd.DataFrame]:
    a, b, sigma, sd = (
        rng.lognormal(0, 0.5),
        rng.normal(3, 0.3),
        rng.lognormal(-2.3, 0.3),
        abs(rng.normal(0, 0.1)),
    )
    effects, length = rng.normal(0, sd, 6), rng.lognormal(0, 0.3, len(SITE))
    weight = a * length**b * rng.lognormal(effects[SITE], sigma)
    return [a, b, sigma, sd, effects[0], effects[-1]], pd.DataFrame(
        {"site": SITE, "length": length, "weight": weight}
    )


def calibrate(folder: Path, device: str) -> bool:
    """Print the case; return whether it passes."""
    rng, ranks, divergences = np.random.default_rng(0), [], 0
    for seed in range(REPLICATES):
        truth, fish = simulate(rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jg.FitWarning)  # so short a chain is never called reliable
            posterior = jg.sample(
                MODEL, fish, priors=PRIORS, chains=1, draws=495, warmup=200, seed=seed, device=device
            )
        effects = posterior.to_arviz().posterior["a|site"].to_numpy()[0][:, [0, -1]]
        ranks.append((np.hstack([posterior.draws, effects])[::5] < truth).sum(axis=0))
        divergences += posterior.divergences
    counts = [np.bincount(column // 10, minlength=10) for column in np.transpose(ranks)]
    p_values = dict(
        zip([*PRIORS, "thinnest site", "richest site"], stats.chisquare(counts, axis=1).pvalue, strict=True)
    )
    uniform = min(p_values.values()) > LEVEL / len(p_values)
    print(f"\n{CALIBRATION}: {REPLICATES} data sets, {divergences} of {495 * REPLICATES:,} draws divergent")
    print(
        f"  ranks {'are' if uniform else 'are NOT'} uniform; p: "
        + ", ".join(f"{k} {p:.2f}" for k, p in p_values.items())
    )

    _, fish = simulate(np.random.default_rng(1))
    data = {
        "fish": len(fish),
        "sites": 6,
        "site": SITE + 1,
        "size": fish.length.to_numpy(),
        "weight": fish.weight.to_numpy(),
    }
    job = {
        "data": data,
        "inits": {"b": 3},
        "monitor": ["a", "b", "sigma", "spread"],
        "warmup": 2000,
        "draws": 50_000,
    }
    version, _, draws = run_peer(jags("weights.jags"), job, folder)
    draws["sd(a|site)"], passed = draws.pop("spread"), uniform
    for marginal in (False, True):
        ours = jg.sample(
            MODEL, fish, priors=PRIORS, draws=5000, warmup=200, marginal=marginal, device=device
        ).draws
        close, verdict = agree(
            describe({name: v.to_numpy().reshape(4, -1) for name, v in ours.items()}), describe(draws)
        )
        print(f"  {version} and marginal={marginal}: {verdict}", flush=True)
        passed &= close
    return passed
