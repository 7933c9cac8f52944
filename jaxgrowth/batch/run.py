"""Fitting every data set of a batch.

Stacks of data sets are solved and judged together. A data set whose verdict is then in any doubt is given to
`fit`'s own search, so that the two agree.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from jaxgrowth.arrays import pick, put
from jaxgrowth.batch.datasets import Datasets
from jaxgrowth.batch.machine import Machine, StackPlan
from jaxgrowth.batch.stack import Stack, stack
from jaxgrowth.batch.verdicts import Verdicts, judge_stack
from jaxgrowth.errors import JaxgrowthError, ModelError, warn
from jaxgrowth.io.progress import Advance
from jaxgrowth.laplace.devices import device_name, find_devices, one_blas_thread, running_on
from jaxgrowth.mle.diagnosis import cautions
from jaxgrowth.mle.effects import reported
from jaxgrowth.mle.optimum import Optimum
from jaxgrowth.mle.search import attempt, best_from
from jaxgrowth.mle.tables import parameter_tables, unscaled_thresholds, wald
from jaxgrowth.model.starts import starts
from jaxgrowth.results.verdict import too_few

_MANY_ALONE = 20  # If more than this are fitted one at a time, and they are the majority, there is a warning.
_AS_HIGH = 0.05  # Two searches whose log-likelihoods differ by less have ended on the same ridge.


class Outcomes(NamedTuple):
    """Arrays by data set. `params` is [data sets, names, 4], and NaN for a name that a data set lacks."""

    names: tuple[str, ...]
    status: np.ndarray
    message: np.ndarray  # the reason for the status, and any cautions
    n: np.ndarray
    loglik: np.ndarray
    n_params: np.ndarray
    params: np.ndarray
    alone: np.ndarray  # whether it was fitted by itself
    rebased: np.ndarray  # whether it lacks a factor's first level, and so has another reference level
    device: np.ndarray  # the name of those that its batch ran on

    @classmethod
    def blank(cls, names: tuple[str, ...], n: np.ndarray, message: str = "") -> "Outcomes":
        *texts, device = (
            np.array([text], dtype=object).repeat(len(n)) for text in ("too_few_data", message, "")
        )
        numbers = (np.full(shape, np.nan) for shape in (len(n), len(n), (len(n), len(names), 4)))
        return cls._make([names, *texts, n, *numbers, *np.zeros((2, len(n)), dtype=bool), device])

    @property
    def aic(self) -> np.ndarray:
        return 2 * self.n_params - 2 * self.loglik

    def describe_alone(self, what: str) -> list[str]:
        """A sentence on the data sets that were not fitted together, if there are any."""
        if not (count := int(self.alone.sum())):
            return []
        return [
            f"{count:,} of {len(self.alone):,} {what} had to be fitted one at a time, which is slower: the "
            "batch found no clear optimum for them, or they could not share its design, as when one lacks a "
            "level that the model names."
        ]

    def as_replicates(self) -> "Outcomes":
        """Mark as unusable each data set with other reference levels, since its names mean other things."""
        why = "It lacks the first level of a factor, so its coefficients mean something else."
        return self._replace(
            status=np.where(self.rebased, "too_few_data", self.status),
            message=np.where(self.rebased, why, self.message),
        )


def fit_datasets(datasets: Datasets, machine: Machine, advance: Advance) -> Outcomes:
    found = Outcomes.blank(datasets.reported, datasets.fish)
    unknowns = (datasets.free & ~datasets.absent).sum(axis=1)
    found.n_params[:] = unknowns + datasets.spec.observation.estimated.sum()
    few = (datasets.fish <= unknowns) & ~datasets.irregular
    found.message[few] = [too_few(datasets.fish[i], unknowns[i]).message for i in np.flatnonzero(few)]
    found.alone[:], found.rebased[:] = datasets.irregular, datasets.rebased
    advance(int(few.sum()))

    def together(plan: StackPlan) -> None:
        with running_on([plan.device]), np.errstate(all="ignore"):
            _fit_stack(datasets, plan, found)
        advance(int(np.count_nonzero(~found.alone[plan.datasets])))

    plans, devices, threads = machine.schedule(datasets, np.flatnonzero(~few & ~datasets.irregular))
    found.device[:] = device_name(*devices)
    # An error or an interrupt cancels the stacks that have not begun.
    with one_blas_thread(devices[0].platform != "cpu"), ThreadPoolExecutor(threads) as pool:
        list(pool.map(together, plans))
    if found.alone.sum() > max(_MANY_ALONE, len(found.alone) / 2):
        warn(*found.describe_alone("data sets"))
    # These go to the CPU, since a GPU would compile a program for each.
    with running_on(find_devices("auto", 0)):
        for dataset in np.flatnonzero(found.alone).tolist():
            _fit_alone(datasets, dataset, found)
            advance(1)
    return found


def _fit_stack(datasets: Datasets, plan: StackPlan, found: Outcomes) -> None:
    chosen = plan.datasets
    try:
        data = stack(datasets, chosen, plan.levels)
    except ModelError:  # With the padding, they have too many random effects.
        found.alone[chosen] = True
        return
    optimum, verdicts = _search(data)
    values, slopes = reported(data, optimum)
    covariance = slopes @ optimum.covariance @ slopes.mT
    params = wald(data, values, covariance, optimum, data.fixed)[0]
    if (unidentified := verdicts.unidentified).any():
        params[unidentified] = wald(data, values, covariance, None, data.fixed)[0][unidentified]
    params[data.absent] = np.nan
    observed = data.observed[..., None] * [1, 0, 1, 1]
    observed[:, data.spec.observation.estimated, 1:] = np.nan
    ended = verdicts.usable | verdicts.unidentified
    found.alone[chosen] = ~ended
    results = verdicts.status, verdicts.message, optimum.loglik
    put((found.status, found.message, found.loglik), done := chosen[ended], pick(results, ended))
    found.params[done[:, None], datasets.places[done]] = params[ended]
    extras = np.hstack([observed, unscaled_thresholds(data, params)])
    found.params[done, len(found.names) - len(data.extras) :] = extras[ended]


def _search(data: Stack) -> tuple[Optimum, Verdicts]:
    """The optima from the first start. A diagnosis that rests on standard errors is confirmed from others."""
    candidates = starts(data)
    best = best_from(data, next(candidates))
    verdicts = judge_stack(data, best, np.ones(len(data.absent), dtype=bool))
    doubtful = verdicts.unidentified & ~verdicts.independent_of_se
    while doubtful.any() and (start := next(candidates, None)):
        optimum = best_from(data, start, doubtful)
        again = judge_stack(data, optimum, doubtful)
        gain = optimum.loglik - best.loglik
        repeated = again.unidentified & (again.message == verdicts.message)
        same = (abs(gain) < _AS_HIGH) & (repeated | (~again.usable & (gain < 0)))
        verdicts.unidentified[doubtful & ~same] = False
        doubtful &= same
        best = best.unless(doubtful & (gain > 0), optimum)
    return best, verdicts


def _fit_alone(datasets: Datasets, dataset: int, found: Outcomes) -> None:
    try:
        prepared = datasets.prepared(dataset)
    except JaxgrowthError as error:  # it lacks a level or a range that an option names
        found.message[dataset] = str(error)
        return
    optimum, verdict, estimates = attempt(prepared)
    trusted = optimum if verdict.usable else None
    params = parameter_tables(estimates, trusted)[0]
    params.iloc[len(prepared.names) + np.flatnonzero(prepared.spec.observation.estimated), 1:] = np.nan
    found.params[dataset] = params.reindex(found.names)
    found.status[dataset], found.n_params[dataset] = verdict.status, prepared.n_params
    remarks = cautions(estimates, trusted) if trusted else []
    found.message[dataset] = " ".join([verdict.message, *remarks]).strip()
    found.loglik[dataset] = np.nan if optimum is None else optimum.loglik
