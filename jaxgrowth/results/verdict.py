"""The statuses of a fit, and the one rule that assigns them to the end of a search."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from jaxgrowth.errors import listing
from jaxgrowth.laplace import Status

FitStatus = Literal["converged", "boundary", "unidentified", "not_converged", "too_few_data"]
USABLE = ("converged", "boundary")


class Verdict(NamedTuple):
    status: FitStatus
    message: str = ""

    @property
    def usable(self) -> bool:
        return self.status in USABLE

    def __str__(self) -> str:
        return f"{self.status}: {self.message}" if self.message else self.status


def describe_failures(counts: Mapping[str, int], what: str) -> str:
    """How many fits are not usable, or nothing, given the count of each status."""
    failed = {status: n for status, n in sorted(counts.items()) if n and status not in USABLE}
    kinds = listing(f"{n:,} {status}" for status, n in failed.items())
    share = f"{sum(failed.values()):,} of {sum(counts.values()):,}"
    return f"{share} {what} have no usable fit: {kinds}." if failed else ""


def too_few(fish: int, unknowns: int) -> Verdict:
    advice = "Add fish, fix parameters, or drop terms."
    return Verdict("too_few_data", f"{fish} fish cannot determine {unknowns} parameters. {advice}")


def decide(
    status: int,
    *,
    cause: str | None = None,
    flat: Sequence[str] = (),
    breakdown: Callable[[], str | None] = lambda: None,
    boundary: str = "",
    infeasible: str = "",
    advice: tuple[str, str] = ("Fix a parameter, or drop a term.", "Try a simpler model, or give a start."),
) -> Verdict:
    """The verdict on where a search ended. Single fits, batches and the ageing methods all get theirs here.

    Args:
        status: the engine's.
        cause: the model's own account of why the data do not determine it, if they do not.
        flat: the parameters along which the likelihood is flat.
        breakdown: says how the Laplace approximation has failed, if it has. It may be slow to call.
        boundary: which boundaries the optimum is on, if any.
        infeasible: what to say if the likelihood existed at no start.
        advice: what to try for a flat likelihood, and for a search that stopped short.
    """
    if status == Status.INFEASIBLE:
        return Verdict("not_converged", infeasible)
    if cause:
        return Verdict("unidentified", cause)
    if len(flat) or status == Status.SINGULAR:
        which, why_flat = listing(flat) or "every parameter", "the likelihood is flat in some direction"
        return Verdict("unidentified", f"The data do not determine {which}: {why_flat}. {advice[0]}")
    if (why := breakdown()) or status != Status.CONVERGED:
        return Verdict("not_converged", why or f"The optimiser stopped short of an optimum. {advice[1]}")
    return Verdict("boundary" if boundary else "converged", boundary)
