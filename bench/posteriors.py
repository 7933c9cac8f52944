"""Running JAGS, and comparing two sets of draws."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from processes import HERE, timings

from jaxgrowth.bayes.convergence import arviz_data, quiet_arviz

MOST_ERRORS = 4  # Monte Carlo standard errors


def run_peer(command: list, job: dict, folder: Path) -> tuple[str, float, dict[str, np.ndarray]]:
    """The version, the seconds, and each variable's draws as [chains, draws]."""
    (folder / "job.json").write_text(json.dumps(job, default=lambda array: array.tolist()))
    version, runs = timings(*command, folder / "job.json")
    return version, runs.seconds[0], by_variable(runs.chains[0])


def jags(model: str) -> list:
    return ["Rscript", HERE / "peers" / "jags.R", HERE / "peers" / model]


def by_variable(chains: list[dict]) -> dict[str, np.ndarray]:
    return {name: np.array([chain[name] for chain in chains]) for name in chains[0]}


def describe(draws: dict[str, np.ndarray]) -> pd.DataFrame:
    data = arviz_data({"posterior": draws})
    with quiet_arviz() as arviz:
        ess, error = arviz.ess(data, method="bulk"), arviz.mcse(data, method="mean")
    rows = {name: (values.mean(), float(error[name]), float(ess[name])) for name, values in draws.items()}
    return pd.DataFrame(rows, index=["mean", "error", "ess"]).T


def agree(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[bool, str]:
    gaps = ((ours["mean"] - theirs["mean"]) / np.hypot(ours["error"], theirs["error"])).abs()
    same = bool((gaps < MOST_ERRORS).all())
    return (
        same,
        f"means {'agree' if same else 'DISAGREE'} ({gaps.max():.1f} Monte Carlo errors at most, for "
        f"{gaps.idxmax()})",
    )
