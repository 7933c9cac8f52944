"""Fitting every data set of a batch.

Stacks of data sets are solved and judged together. A data set whose optimum `fit` would not accept at once is
then given to `fit`'s own search, so that the two reach the same verdict.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from jaxgrowth.batch.buckets import Bucket, Stack, sort_into_buckets, stack
from jaxgrowth.batch.datasets import Datasets
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.programs import find_optima, find_starts
from jaxgrowth.batch.verdicts import judge_stack
from jaxgrowth.errors import JaxgrowthError
from jaxgrowth.io.progress import Advance
from jaxgrowth.laplace.devices import one_blas_thread, running_on
from jaxgrowth.mle.diagnosis import cautions
from jaxgrowth.mle.effects import reported
from jaxgrowth.mle.search import attempt
from jaxgrowth.mle.tables import parameter_tables, wald
from jaxgrowth.results.verdict import too_few

_CALLS = 10  # A stack holds at most as many data sets as this many vectorised calls can fit.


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
    rebased: np.ndarray

    @classmethod
    def blank(cls, names: tuple[str, ...], n: np.ndarray, message: str = "") -> "Outcomes":
        texts = (np.array([text], dtype=object).repeat(len(n)) for text in ("too_few_data", message))
        numbers = (np.full(shape, np.nan) for shape in (len(n), len(n), (len(n), len(names), 4)))
        return cls._make([names, *texts, n, *numbers, *np.zeros((2, len(n)), dtype=bool)])

    @property
    def aic(self) -> np.ndarray:
        return 2 * self.n_params - 2 * self.loglik

    def as_replicates(self) -> "Outcomes":
        """Mark as unusable each data set with other reference levels, since its names mean other things."""
        why = "It lacks the first level of a factor, so its coefficients mean something else."
        return self._replace(
            status=np.where(self.rebased, "too_few_data", self.status),
            message=np.where(self.rebased, why, self.message),
        )


def fit_datasets(datasets: Datasets, machine: Machine, advance: Advance) -> Outcomes:
    found = Outcomes.blank((*datasets.names, *datasets.extras), datasets.fish)
    unknowns = (datasets.free & ~datasets.absent).sum(axis=1)
    found.n_params[:] = unknowns + datasets.spec.observation.estimated.sum()
    few = (datasets.fish <= unknowns) & ~datasets.irregular
    found.message[few] = [too_few(datasets.fish[i], unknowns[i]).message for i in np.flatnonzero(few)]
    found.alone[:], found.rebased[:] = datasets.irregular, datasets.rebased
    advance(int(few.sum()))

    def together(bucket: Bucket, chosen: np.ndarray) -> None:
        with running_on(machine.devices), np.errstate(all="ignore"):
            _fit_stack(stack(datasets, chosen, bucket), chosen, bucket, machine, found)
        advance(int(np.count_nonzero(~found.alone[chosen])))

    def alone(dataset: int) -> None:
        with running_on(machine.devices):
            _fit_alone(datasets, dataset, found)
        advance(1)

    stacks = [
        (bucket, chosen)
        for bucket in sort_into_buckets(datasets, np.flatnonzero(~few))
        for chosen in _stacks(bucket, bucket.datasets[~datasets.irregular[bucket.datasets]], machine)
    ]
    # An error or an interrupt cancels the tasks that have not begun.
    with one_blas_thread(True), ThreadPoolExecutor(machine.threads) as pool:
        list(pool.map(lambda task: together(*task), stacks))
        list(pool.map(alone, np.flatnonzero(found.alone & ~few).tolist()))
    return found


def _stacks(bucket: Bucket, chosen: np.ndarray, machine: Machine) -> list[np.ndarray]:
    width = machine.width(bucket.work, len(bucket.datasets)) * len(machine.devices)
    size = width * int(np.clip(np.ceil(len(chosen) / (width * machine.threads)), 1, _CALLS))
    return [chosen[first : first + size] for first in range(0, len(chosen), size)]


def _fit_stack(stack: Stack, chosen: np.ndarray, bucket: Bucket, machine: Machine, found: Outcomes) -> None:
    optimum, checks = find_optima(stack, find_starts(stack, machine, bucket), machine, bucket)
    sound, status, message = judge_stack(stack, optimum, checks)
    values, slopes = reported(stack, optimum)
    params = wald(stack, values, slopes @ optimum.covariance @ slopes.mT, optimum, stack.fixed)[0]
    params[stack.absent] = np.nan
    observed = stack.observed[..., None] * [1, 0, 1, 1]
    observed[:, stack.spec.observation.estimated, 1:] = np.nan
    found.alone[chosen], good = ~sound, chosen[sound]
    found.status[good] = status[sound]
    found.message[good] = message[sound]
    found.loglik[good] = optimum.loglik[sound]
    found.params[good] = np.hstack([params, observed])[sound]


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
