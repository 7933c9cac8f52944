"""Fitting every member of a batch.

Stacks of members are solved and judged together. A member whose optimum `fit` would not accept at once is
then given to `fit`'s own search, so that the two reach the same verdict.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from jaxgrowth.errors import JaxgrowthError
from jaxgrowth.inference.batch.buckets import Bucket, sort_into_buckets
from jaxgrowth.inference.batch.lanes import Machine
from jaxgrowth.inference.batch.programs import Sizes, find_optima, find_starts
from jaxgrowth.inference.batch.verdicts import judge_stack
from jaxgrowth.inference.devices import ONE_BLAS_THREAD, running_on
from jaxgrowth.inference.diagnosis import cautions, too_few
from jaxgrowth.inference.effects import reported
from jaxgrowth.inference.progress import Advance
from jaxgrowth.inference.search import attempt
from jaxgrowth.inference.tables import parameter_tables, wald
from jaxgrowth.model.members import Members
from jaxgrowth.model.padding import Shape
from jaxgrowth.model.stack import Stack, stack

_CALLS = 10  # of a program, at most, for each stack


class Outcomes(NamedTuple):
    """Arrays by member. `params` is [members, names, 4], and NaN for a name that a member lacks."""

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
        """For comparing the members' estimates, which fails where they have other reference levels."""
        why = "It lacks the first level of a factor, so its coefficients mean something else."
        return self._replace(
            status=np.where(self.rebased, "too_few_data", self.status),
            message=np.where(self.rebased, why, self.message),
        )


def fit_members(members: Members, machine: Machine, advance: Advance) -> Outcomes:
    found = Outcomes.blank((*members.names, *members.extras), members.fish)
    unknowns = (members.free & ~members.absent).sum(axis=1)
    found.n_params[:] = unknowns + members.limits.estimated.sum()
    few = (members.fish <= unknowns) & ~members.odd
    found.message[few] = [
        too_few(*pair).message for pair in zip(members.fish[few], unknowns[few], strict=True)
    ]
    found.alone[:], found.rebased[:] = members.odd, members.rebased
    advance(int(few.sum()))

    def together(bucket: Bucket, chosen: np.ndarray) -> None:
        with running_on(machine.devices), np.errstate(all="ignore"):
            _fit_stack(stack(members, chosen, bucket.shape), chosen, bucket, machine, found)
        advance(int(np.count_nonzero(~found.alone[chosen])))

    def alone(bucket: Bucket, member: int) -> None:
        with running_on(machine.devices):
            _fit_alone(members, member, bucket.shape, found)
        advance(1)

    buckets = sort_into_buckets(members, np.flatnonzero(~few))
    _in_threads(
        machine.threads,
        (
            functools.partial(together, bucket, chosen)
            for bucket in buckets
            for chosen in _stacks(bucket, bucket.members[~members.odd[bucket.members]], machine)
        ),
    )
    _in_threads(
        machine.threads,
        (
            functools.partial(alone, b, member)
            for b in buckets
            for member in b.members[found.alone[b.members]]
        ),
    )
    return found


def _stacks(bucket: Bucket, chosen: np.ndarray, machine: Machine) -> list[np.ndarray]:
    width = machine.lanes(bucket.work, len(bucket.members)) * len(machine.devices)
    size = width * int(np.clip(np.ceil(len(chosen) / (width * machine.threads)), 1, _CALLS))
    return [chosen[first : first + size] for first in range(0, len(chosen), size)]


def _in_threads(threads: int, tasks: Iterable[Callable[[], None]]) -> None:
    """An error or an interrupt cancels the tasks that have not begun."""
    with ONE_BLAS_THREAD, ThreadPoolExecutor(threads) as pool:
        list(pool.map(operator.call, tasks))


def _fit_stack(stack: Stack, chosen: np.ndarray, bucket: Bucket, machine: Machine, found: Outcomes) -> None:
    sizes = Sizes(bucket.work, len(bucket.members))
    optimum, checks = find_optima(stack, find_starts(stack, machine, sizes), machine, sizes)
    sound, status, message = judge_stack(stack, optimum, checks)
    values, slopes = reported(stack, optimum)
    params = wald(stack, values, slopes @ optimum.covariance @ slopes.mT, optimum, stack.fixed)[0]
    params[stack.absent] = np.nan
    limits = stack.limits.values[..., None] * [1, 0, 1, 1]
    limits[:, stack.limits.estimated, 1:] = np.nan
    found.alone[chosen], good = ~sound, chosen[sound]
    found.status[good], found.message[good], found.loglik[good] = (
        status[sound],
        message[sound],
        optimum.loglik[sound],
    )
    found.params[good] = np.hstack([params, limits])[sound]


def _fit_alone(members: Members, member: int, shape: Shape, found: Outcomes) -> None:
    try:
        survey = members.survey(member, shape)
    except JaxgrowthError as error:  # it lacks a level or a range that an option names
        found.message[member] = str(error)
        return
    optimum, verdict, estimates = attempt(survey)
    trusted = optimum if verdict.usable else None
    params = parameter_tables(estimates, trusted)[0]
    params.iloc[len(survey.names) + np.flatnonzero(survey.limits.estimated), 1:] = np.nan
    found.params[member] = params.reindex(found.names)
    found.status[member], found.n_params[member] = verdict.status, survey.n_params
    found.message[member] = " ".join(
        [verdict.message, *(cautions(estimates, trusted) if trusted else [])]
    ).strip()
    found.loglik[member] = np.nan if optimum is None else optimum.loglik
