"""How well a posterior predicts the fish: replicates, and leave-one-out cross-validation."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.bayes.convergence import arviz_data, quiet_arviz
from jaxgrowth.errors import warn, whole_number
from jaxgrowth.io.combinations import distinct
from jaxgrowth.model.new_rows import own_rows
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.sampled import chunks, generator, summarise

_RELIABLE = 0.7
_MOST_FISH = 100_000


class Loo(NamedTuple):
    """The expected log predictive density, its standard error, and the effective number of parameters.

    `pointwise` has the `elpd` and the `pareto_k` of one fish of each row of the fitted table.
    """

    elpd: float
    se: float
    p_loo: float
    pointwise: pd.DataFrame


def replicate(found: Estimates, count: int, seed: int) -> pd.DataFrame:
    simulated = np.hstack(list(_simulate(found, count, seed, np.arange(len(found.prepared.group)))))
    return own_rows(found.prepared).line_up(dict(enumerate(simulated))).rename_axis(columns="replicate")


def replicate_fish(found: Estimates, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The row of each fish, and simulated responses [replicates, fish]. A counted row is so many fish.

    Of a very large table, a random sample of the fish is taken, to bound the memory.
    """
    rows = np.repeat(np.arange(len(found.prepared.group)), found.prepared.frame.fish.astype(int))
    if len(rows) > _MOST_FISH:
        rows = np.sort(generator(seed).choice(rows, _MOST_FISH, replace=False))
    return rows, np.hstack(list(_simulate(found, count, seed, rows)))


def check(found: Estimates, count: int, seed: int) -> pd.DataFrame:
    rows, simulated = replicate_fish(found, count, seed)
    prepared = found.prepared
    y, x = np.vstack([prepared.frame.response[rows], simulated]), prepared.frame.inputs[0][rows]
    # Fish that have no value under a draw, as before t0, count against that draw's own statistics only.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        statistics = {"mean": np.nanmean(y, axis=1)}
        if not prepared.spec.family.binary:
            statistics["sd"] = np.nanstd(y, axis=1)
            quantiles = np.nanquantile(y, [0, 0.05, 0.5, 0.95, 1], axis=1)
            statistics |= zip(("min", "5%", "median", "95%", "max"), quantiles, strict=True)
        for name, part in (("low", x <= np.quantile(x, 0.25)), ("high", x >= np.quantile(x, 0.75))):
            statistics[f"mean at {name} input"] = np.nanmean(y[:, part], axis=1)
        observed, *replicated = np.transpose(list(statistics.values()))
        table = pd.DataFrame({"observed": observed, **summarise(np.array(replicated))}, list(statistics))
    return table.assign(p_value=np.mean(np.sign(np.array(replicated) - observed) + 1, axis=0) / 2)


def log_likelihood(found: Estimates, rows: np.ndarray) -> np.ndarray:
    """[draws, rows]: the log-likelihood of one fish of each row."""
    assert found.draws is not None
    y, draws = found.prepared.frame.response, found.draws
    parts = chunks(rows, len(draws.values))
    return np.hstack([found.distribution(part, draws).log_density(y[part]) for part in parts])


def loo(found: Estimates, chains: int, efficiency: float) -> Loo:
    """Fish that are alike in everything, the response included, are computed once."""
    assert found.draws is not None
    prepared, rows, results = found.prepared, found.prepared.frame, []
    kind, examples = distinct([prepared.group, *rows.inputs, rows.response], len(prepared.group))
    for part in chunks(examples, count := len(found.draws.values)):
        densities = log_likelihood(found, part)
        by_chain = densities.reshape(chains, -1, len(part))
        data = arviz_data({"posterior": {"x": by_chain[..., 0]}, "log_likelihood": {"y": by_chain}})
        with quiet_arviz() as arviz:
            smoothed = arviz.loo(data, pointwise=True, reff=efficiency)
        own = smoothed.elpd_i if hasattr(smoothed, "elpd_i") else smoothed.loo_i
        results.append([own, smoothed.pareto_k, special.logsumexp(densities, axis=0) - np.log(count)])
    elpd, k, within = np.hstack(results)[:, kind]
    if doubtful := int(rows.fish[k > _RELIABLE].sum()):
        warn(
            f"Pareto k is above {_RELIABLE} for {doubtful:,} fish, so their leave-one-out estimates are "
            "unreliable."
        )
    pointwise, fish = own_rows(prepared).line_up({"elpd": elpd, "pareto_k": k}), rows.fish
    return Loo(float(fish @ elpd), error_of_sum(elpd, fish), float(fish @ (within - elpd)), pointwise)


def error_of_sum(values: np.ndarray, fish: np.ndarray) -> float:
    return float(np.sqrt(fish @ (values - np.average(values, weights=fish)) ** 2))


def _simulate(found: Estimates, count: int, seed: int, rows: np.ndarray) -> Iterator[np.ndarray]:
    assert found.draws is not None
    rng, total = generator(seed), len(found.draws.values)
    whole_number("draws", count, 1)
    draws = found.draws.at(np.linspace(0, total - 1, count).round().astype(int))
    for part in chunks(rows, count):
        with np.errstate(all="ignore"):
            yield found.distribution(part, draws).draw(rng.uniform(1e-300, 1, (count, len(part))))
