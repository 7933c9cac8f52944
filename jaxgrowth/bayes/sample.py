"""Sampling a formula model: its posterior by NUTS, or its priors alone."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

from jaxgrowth.bayes import convergence
from jaxgrowth.bayes.chains import Batches, compile_ahead, run_chains, share_out
from jaxgrowth.bayes.geometry import blank_geometry, build_geometry
from jaxgrowth.bayes.mode import find_posterior_mode
from jaxgrowth.bayes.posterior import Posterior, Sampler, reported
from jaxgrowth.bayes.priors import Prior, centre_of_priors, choose_priors
from jaxgrowth.bayes.space import Space, build_space
from jaxgrowth.bayes.transitions import MAX_DEPTH, Run
from jaxgrowth.errors import ModelError, listing, probability, warn, whole_number
from jaxgrowth.laplace.devices import Device, device_name, find_devices, one_blas_thread, running_on
from jaxgrowth.mle.diagnosis import why_infeasible
from jaxgrowth.model.model import Model, checked_model
from jaxgrowth.model.prepared import Prepared, prepare
from jaxgrowth.model.starts import Start, starts
from jaxgrowth.results.estimates import Draws, Estimates
from jaxgrowth.results.record import effect_rows
from jaxgrowth.results.sampled import summarise
from jaxgrowth.results.verdict import Verdict

_TRIES = 200  # at filling a sample from a prior that is cut to a parameter's range
_GPU_CELLS = 20_000  # With fewer, a CPU has the gradient before a GPU's kernels would have been launched.


def sample(
    model: Model,
    data: pd.DataFrame,
    *,
    weights: str | None = None,
    environment: pd.DataFrame | None = None,
    priors: Mapping[str, Any] | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    seed: int = 0,
    target_accept: float = 0.9,
    marginal: bool = False,
    prior_only: bool = False,
    vectorise: bool | None = None,
    progress: bool | None = None,
    device: Device = "auto",
) -> Posterior:
    """Sample the posterior of `model` by NUTS, on the same density as `fit` and in float64.

    Args:
        weights, environment, device: as for `fit`. The chains are shared among the devices.
        priors: NumPyro distributions, by the names and on the scales of `params`, in place of the defaults.
        chains, draws, warmup: each chain keeps `draws`, after `warmup` more that tune it.
        seed: on one machine's CPU, the same seed gives the same draws. On a GPU they may differ.
        target_accept: nearer to 1 takes smaller steps, which cures mild divergences.
        marginal: integrate the random effects out by Laplace, and sample only the rest.
        prior_only: ignore the responses, for a prior predictive check.
        vectorise: whether the chains on a device form one batch, or each has a thread. The default is
            threads on a CPU, and a batch elsewhere.
        progress: whether to show a bar; by default only on a terminal.

    Bad input raises `DataError` or `ModelError`. Poor chains do not: the result says so, with a `FitWarning`.
    """
    settings = Sampler(
        method="prior" if prior_only else "marginal" if marginal else "joint",
        chains=whole_number("chains", chains, 1),
        draws=whole_number("draws", draws, 10),
        warmup=whole_number("warmup", warmup, 0),
        seed=whole_number("seed", seed, 0),
        target_accept=probability("target_accept", target_accept, 0.95),
        priors={},
    )
    prepared = prepare(checked_model(model)._spec, data, weights, environment)
    devices = find_devices(device, len(prepared.cells.group), _GPU_CELLS)
    with running_on(devices):
        batches = share_out(settings.chains, devices, vectorise)
        # BLAS rounds differently with more threads, and another thread's fit could change their number.
        with one_blas_thread(True):
            candidates = list(starts(prepared))
            start = centre_of_priors(prepared, candidates)
            if not (chosen := choose_priors(prepared, start, priors)):
                raise ModelError("Every parameter is fixed, so there is nothing to sample.")
            space = build_space(prepared, start.values, list(chosen.values()))
            if prior_only:
                run, failure = _draw_priors(prepared, space, chosen, settings), None
            else:
                run, failure = _draw_posterior(prepared, space, candidates, settings, batches, progress)

    sampler = settings._replace(priors={name: prior.text for name, prior in chosen.items()})
    where = device_name(*dict.fromkeys(own for own, _ in batches))
    result = _result(model, prepared, run, sampler, chosen, failure, where)
    for concern in result.warnings[: bool(result.message) + len(result._remarks)]:
        warn(concern)
    return result


def _draw_posterior(
    prepared: Prepared,
    space: Space,
    candidates: list[Start],
    settings: Sampler,
    batches: Batches,
    progress: bool | None,
) -> tuple[Run, Verdict | None]:
    """The chains' draws, or NaN and the reason if there is no mode to start them from."""
    integrated, aside = settings.method == "marginal", ThreadPoolExecutor(1)
    # The program compiles during the search for the mode, unless that is likely to fail. A search that fails,
    # or is interrupted, does not wait for it.
    if any(start.feasible for start in candidates):
        aside.submit(compile_ahead, blank_geometry(prepared, space, integrated), batches)
    if not np.isfinite((mode := find_posterior_mode(prepared, space, candidates)).loglik):
        shape, sizes = (settings.chains, settings.draws), (len(space.held), prepared.n_effects)
        values, effects = (np.full((*shape, size), np.nan) for size in sizes)
        return Run(values, effects, {}), Verdict("not_converged", why_infeasible(prepared))
    geometry = build_geometry(prepared, space, mode, integrated)
    convergence.load_arviz()
    aside.shutdown()
    return run_chains(geometry, settings, batches, progress), None


def _result(
    model: Model,
    prepared: Prepared,
    run: Run,
    sampler: Sampler,
    priors: dict[str, Prior],
    failure: Verdict | None,
    device: str,
) -> Posterior:
    draws = _as_draws(prepared, run)
    table, shape = reported(prepared, draws), (sampler.chains, sampler.draws, -1)
    with np.errstate(all="ignore"):
        params = pd.DataFrame(summarise(table.to_numpy()), table.columns)
        params.loc[table.nunique() == 1, "se"] = 0.0
        params[convergence.DIAGNOSTICS] = convergence.diagnose(table.to_numpy().reshape(shape))
        found, covariance = Estimates.of_draws(prepared, draws), table.cov()
    verdict, remarks = failure or Verdict("converged"), list[str]()
    if run.statistics:
        effects = convergence.diagnose(draws.effects.reshape(*shape[:2], draws.effects.shape[1]))
        verdict, remarks = convergence.judge(params.loc[list(priors)], effects, run.statistics["diverging"])
        remarks += _cautions(prepared, draws, priors, run.statistics["n_steps"])
    return Posterior(
        model=model,
        status=verdict.status,
        message=verdict.message,
        params=params,
        covariance=covariance.loc[list(prepared.names), list(prepared.names)],
        random_effects=effect_rows(prepared, found.effects, draws.effects.std(axis=0, ddof=1)),
        device=device,
        _remarks=[*prepared.concerns, *remarks],
        _estimates=found,
        _sampler=sampler,
        _statistics=run.statistics,
    )


def _as_draws(prepared: Prepared, run: Run) -> Draws:
    whole, effects = (np.concatenate(part) for part in (run.values, run.effects))
    values, observed = np.split(whole, [len(prepared.names)], axis=1)
    values[:, prepared.correlations] = prepared.terms.report(values[:, prepared.correlations])
    return Draws(values, np.where(prepared.pinned, 0, effects), observed)


def _cautions(prepared: Prepared, draws: Draws, priors: dict[str, Prior], steps: np.ndarray) -> list[str]:
    found, vague, remote = [], [], []
    for name, values in zip(prepared.names[: prepared.sds.start], draws.values.T, strict=False):
        if prior := priors.get(name):
            standard = (values + np.sum(draws.values * prior.centring, axis=1) - prior.loc) / prior.scale
            vague += [name] if standard.std() > 0.4 else []
            remote += [name] if abs(standard.mean()) > 3 else []
    if vague:
        found.append(f"The data say little about {listing(vague)}, so the default priors shape the result.")
    if remote:
        found.append(f"The data lie far out in the default prior of {listing(remote)}. Give a wider one.")
    if (share := np.mean(steps >= 2**MAX_DEPTH - 1)) > 0.05:
        found.append(f"{share:.0%} of the draws took the most steps allowed, which is slow but not wrong.")
    return found


def _draw_priors(prepared: Prepared, space: Space, priors: dict[str, Prior], settings: Sampler) -> Run:
    """Independent draws from the priors alone, which take the place of chains."""
    rng, shape = np.random.default_rng(settings.seed), (settings.chains, settings.draws)
    count, likelihood, size = shape[0] * shape[1], prepared.traced, prepared.n_effects
    with jax.enable_x64(True):
        values = np.column_stack([_draw_prior(name, prior, count, rng) for name, prior in priors.items()])
        whole = np.array(jax.vmap(space.complete)(values))
        whole[:, space.places] -= whole @ space.centring.T
        latent = rng.normal(size=(count, size))
        effects = np.asarray(jax.vmap(lambda params, z: likelihood.factor(params).times(z))(whole, latent))
    return Run(whole.reshape(*shape, whole.shape[1]), effects.reshape(*shape, size), {})


def _draw_prior(name: str, prior: Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    if prior.given is None and np.isfinite(prior.scale):
        limits = (np.array([prior.low, prior.high]) - prior.loc) / prior.scale
        return stats.truncnorm.rvs(*limits, prior.loc, prior.scale, size=count, random_state=rng)
    if prior.given is None:
        return prior.low + (prior.high - prior.low) * rng.beta(prior.power + 1, prior.power + 1, count)
    kept = np.zeros(0)
    for _ in range(_TRIES):
        try:
            drawn = np.asarray(prior.given.sample(jax.random.key(rng.integers(2**31)), (count,)))
        except NotImplementedError:
            break
        if len(kept := np.append(kept, drawn[(prior.low < drawn) & (drawn < prior.high)])) >= count:
            return kept[:count]
    raise ModelError(f"The prior for {name} gives too few draws between {prior.low:g} and {prior.high:g}.")
