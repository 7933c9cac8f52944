"""The starts and the optima of a stack of fits, by programs that are vectorised over it."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrowth import laplace
from jaxgrowth.arrays import pick
from jaxgrowth.batch.buckets import Bucket, Stack
from jaxgrowth.batch.machine import Machine, Program
from jaxgrowth.curves.curve import Curve
from jaxgrowth.families.family import Family
from jaxgrowth.laplace.accuracy import laplace_error
from jaxgrowth.laplace.devices import device_name
from jaxgrowth.laplace.direct import maximise_directly
from jaxgrowth.mle.boundary import INFINITE, infinite_shape
from jaxgrowth.mle.coordinates import Coordinates, coordinates
from jaxgrowth.mle.optimum import Optimum, read_solution, solve
from jaxgrowth.mle.search import second_starts
from jaxgrowth.model.likelihood import TracedLikelihood
from jaxgrowth.model.scoring import Scoring
from jaxgrowth.model.starts import STEPS, Start, complete

# The most Laplace fits in one vectorised call on a CPU. They all wait for the slowest inner search, so a
# wider call gains little.
_LAPLACE_WIDTH = 32
_FEW_CELLS = 64


class Checks(NamedTuple):
    """By level: what the verdict needs besides the optimum. They are empty without random effects."""

    effects: Any
    laplace_errors: Any  # for the binary family only


def find_starts(stack: Stack, machine: Machine, bucket: Bucket) -> Start:
    """The first of the starts that `fit` would try, but from the curve's shortlist of candidates."""
    spec, points = stack.spec, stack.points
    curve, (count, size) = spec.curve, points.statistics.fish.shape
    known = stack.fixed | {name: np.full(count, value) for name, value in spec.start.items()}
    free = tuple(name not in known for name in curve.parameters)
    offered = len(Scoring(curve, spec.family, pick(points, 0)).propose(pick(stack.fixed, 0), pick(known, 0)))
    kept = min(offered, curve.shortlist) if any(free) else 1

    width = machine.width(size * max(1, offered / 24), len(bucket.datasets))
    shortlist = Program(_shortlist, (curve, spec.family, kept))
    candidates = machine.map(shortlist, (points, stack.fixed, known), width)
    trials = machine.finish(
        Program(_improve, (curve, spec.family, free)),
        (pick(points, np.repeat(np.arange(count), kept)), candidates.reshape(count * kept, -1)),
        machine.width(size, len(bucket.datasets) * kept),
        (8, STEPS * (1 + (offered > curve.shortlist > 48))),
    )
    best = pick(trials, kept * np.arange(count) + trials.loss.reshape(count, kept).argmin(axis=1))
    return complete(stack, points, best, known, stack.level_sizes)


def _shortlist(curve: Curve, family: type[Family], kept: int, item: tuple, _: Any) -> jax.Array:
    # Neighbouring candidates converge to the same optimum, so a coarse grid will do if only one is kept.
    candidates = Scoring(dataclasses.replace(curve, coarse=kept == 1), family, item[0]).propose(*item[1:])
    if kept == len(candidates):
        return candidates
    losses = jax.vmap(Scoring(curve, family, item[0]).loss)(candidates)
    return candidates[losses.argmin()[None] if kept == 1 else jnp.argsort(losses)[:kept]]


def _improve(curve: Curve, family: type[Family], free: tuple[bool, ...], item: tuple, steps: Any) -> tuple:
    points, start = item
    return Scoring(curve, family, points).improve(start, np.array(free), steps)


def find_optima(stack: Stack, start: Start, machine: Machine, bucket: Bucket) -> tuple[Optimum, Checks]:
    """Maximise each likelihood. As in `fit`, retry an infinite shape parameter or a weak autocorrelation."""
    run = functools.partial(_optimise, stack, machine, bucket)
    best, checks = run(start, np.zeros_like(stack.absent), np.arange(len(stack.absent)))

    def retry(values: np.ndarray, held: np.ndarray, wanted: Any, gain: float) -> None:
        if len(chosen := np.flatnonzero(wanted)):
            other, its_checks = run(start._replace(values=values), held, chosen)
            better = wanted & other.beats(best, gain)
            olds, news = map(jax.tree.leaves, ((best[1:-1], checks), (other[1:-1], its_checks)))
            for old, new in zip(olds, news, strict=True):
                old[better] = new[better]

    tails = infinite_shape(stack, best.point)
    retry(np.where(tails, np.log(INFINITE), best.point), tails, tails.any(axis=1), -1e-6)
    for values, wanted in second_starts(stack, start, best):
        retry(values, np.zeros_like(tails), wanted, 1e-6)
    return best, checks


def _optimise(
    stack: Stack, machine: Machine, bucket: Bucket, start: Start, held: np.ndarray, chosen: np.ndarray
) -> tuple[Optimum, Checks]:
    """Only the `chosen` data sets' results mean anything. One that outlasts every budget is not converged."""
    transform, unknowns = coordinates(stack, start, stack.absent | held), int(stack.free.sum())
    if stack.components or not unknowns:
        # The usual fit takes three rounds, each of a few steps and then two probes for each unknown.
        program, work, usual = Program(_by_laplace), bucket.work, 7 * unknowns + 30
        width = machine.width(work, len(bucket.datasets), _LAPLACE_WIDTH)
    else:
        program = Program(_by_newton, short_sums=bucket.work < _FEW_CELLS)
        work, usual = bucket.work * max(1, unknowns / 4), 10
        width = machine.width(work, len(bucket.datasets))
    items = stack.likelihood, transform
    if len(chosen) == len(held):
        solution, checks = machine.finish(program, items, width, (usual, 4 * usual))
    else:
        part = machine.finish(program, pick(items, chosen), width, (usual, 4 * usual))
        solution, checks = pick(part, np.searchsorted(chosen, np.arange(len(held))).clip(max=len(chosen) - 1))
    return read_solution(stack, start, transform, solution, held, device_name(*machine.devices)), checks


def _by_laplace(item: tuple[TracedLikelihood, Coordinates], budget: Any) -> tuple:
    likelihood, transform = item
    solution = solve(likelihood, transform, budget)
    point, mode = transform(solution.params), solution.mode
    binary = likelihood.density.response.family.binary and mode.size
    errors = laplace_error(likelihood, likelihood.matrices.linear, point, mode) if binary else mode[:0]
    return (solution, Checks(likelihood.factor(point).times(mode), errors)), solution.evaluations < budget


def _by_newton(item: tuple[TracedLikelihood, Coordinates], budget: Any) -> tuple:
    """Without random effects the exact Hessian is cheap, and Newton's method takes few steps."""
    likelihood, transform = item
    solution: laplace.Solution = maximise_directly(
        lambda x: likelihood.log_density(transform(x), likelihood.initial()), transform.hold, budget
    )
    return (solution, Checks(solution.mode, solution.mode)), solution.evaluations < budget
