"""What a curve brings to a fit besides its equation: links, starting values and tests of identifiability."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxgrowth.links import CERTAIN, LOGIT, Link

# An age or a duration cannot be negative, a size must be positive, and a probability belongs with 0/1 data.
Quantity = Literal["age", "date", "duration", "size", "probability", "any"]
_LEAST_CHANCE = 1e-92  # Below this, the third derivative of a logit would overflow.
Known = Mapping[str, Any]
Values = Mapping[str, np.ndarray]
Conversion = Callable[[Values], dict[str, np.ndarray]]


class Sample(NamedTuple):
    """Fish pooled into points: the curve's inputs, the number of fish, and their typical response.

    The methods work along the first axis. For starting values, the points are in order of the first input.
    """

    inputs: tuple[np.ndarray, ...]
    fish: np.ndarray
    response: np.ndarray

    @property
    def span(self) -> Any:
        """The range of the first input or, if it has none, its size; never zero."""
        x, reach = self.inputs[0], np.ptp(self.inputs[0], axis=0)
        return np.where(reach > 0, reach, np.where(x[0] != 0, x[0], 1))

    def mean(self, values: Any) -> Any:
        return np.einsum("p...,p...->...", values, self.fish) / self.fish.sum(axis=0)

    def trend(self) -> Any:
        """The covariance of the response with the first input."""
        x, y = self.inputs[0], self.response
        return self.mean((x - self.mean(x)) * (y - self.mean(y)))


class FittedCurve(NamedTuple):
    """A finished fit, as a curve sees it when judging whether the data determine it.

    `estimate` and `se` hold each parameter on its natural scale at every point of the sample, without
    random effects; `conditional` includes them. `failed` says that the optimiser found no proper optimum.
    """

    sample: Sample
    estimate: dict[str, np.ndarray]
    se: dict[str, np.ndarray]
    conditional: dict[str, np.ndarray]
    free: frozenset[str]
    failed: bool

    def at(self, points: np.ndarray) -> "FittedCurve":
        """The same at some of the points only."""
        inputs, fish, response = self.sample
        sample = Sample(tuple(x[points] for x in inputs), fish[points], response[points])
        estimate, se, fitted = (
            {name: values[points] for name, values in table.items()}
            for table in (self.estimate, self.se, self.conditional)
        )
        return FittedCurve(sample, estimate, se, fitted, self.free, self.failed)


def grid(*axes: Any) -> np.ndarray:
    """[axes, candidates, 1]: every combination of some values, with the first of each axis first."""
    return np.array(list(itertools.product(*axes)), dtype=float).T[..., None]


def always_identified(fitted: FittedCurve, curve: "Curve") -> np.ndarray:
    """For a curve whose only fault is to have too few distinct inputs."""
    return np.ones((1, 1), dtype=bool)


@dataclass(frozen=True)
class Curve:
    """`function(*inputs, *parameters)`, with what fitting needs to know of it. The defaults suit size at age.

    Attributes:
        candidates: starting values given those already known, with a middle-of-the-road shape first. The
            sample's arrays are [points, 1, data sets], and each parameter's result, on its natural scale,
            broadcasts to [candidates, data sets]. Points without fish must not change it.
        shortlist: how many of the best candidates a batch refines. One fit refines four times as many.
        coarse: whether `candidates` may give only the one that it thinks best.
        points: how many pooled points it takes to show the curve's shape.
        diagnose: why the data do not determine the curve, or None.
        caution: what to bear in mind when they do, or None.
        identified: where those two surely have nothing to say, given a proper optimum and as many distinct
            inputs as parameters. It sees many fits at once, as [fits, points], so a batch need not ask of
            each.
        native: the curve on a scale where it has a more exact form.
        log_linear: whether its log is a straight line in the log of its one input.
        held: values that stay fixed unless the model gives the parameter a formula or a start.
        timed: its last parameters, if they vary over the steps of an environment and not over fish.
        standard: Linf, K and t0, from another form of the von Bertalanffy curve. In NumPy, as is `forms`.
        forms: the parameters of every other way to write the curve, given its own and the reference ages.
    """

    name: str
    function: Callable[..., Array]
    parameters: tuple[str, ...]
    links: tuple[Link, ...]
    candidates: Callable[[Sample, "Curve", Known], Sequence[Any]]
    inputs: tuple[Quantity, ...] = ("age",)
    response: Quantity = "size"
    family: str = "normal"
    shortlist: int = 256
    coarse: bool = False
    points: int = 64
    diagnose: Callable[[FittedCurve, "Curve"], str | None] | None = None
    caution: Callable[[FittedCurve, "Curve"], str | None] | None = None
    identified: Callable[[FittedCurve, "Curve"], np.ndarray] | None = None
    native: tuple[Link, Callable[..., Array]] | None = None
    log_linear: bool = False
    held: tuple[tuple[str, float], ...] = ()
    reference_ages: bool = False  # whether its last two parameters are the constants Amin and Amax
    timed: tuple[str, ...] = ()
    standard: Conversion | None = None
    forms: Conversion | None = None

    @property
    def thresholds(self) -> tuple[str, ...]:
        """The parameters of hinges, which act on the steps of an environment alone."""
        return self.timed[2:]

    @property
    def arguments(self) -> tuple[str, ...]:
        """The parameters that `function` takes."""
        return self.parameters[: len(self.parameters) - len(self.thresholds)]

    def propose(self, sample: Sample, known: Known) -> np.ndarray:
        """[parameters, candidates, data sets], from a sample of arrays [points, data sets] or [points]."""
        shaped = jax.tree.map(lambda values: values.reshape(len(values), 1, -1), sample)
        with np.errstate(all="ignore"):
            columns = self.candidates(shaped, self, known)
        return np.stack(np.broadcast_arrays(*columns, shaped.fish[0]), dtype=float)[:-1]

    def on(self, scale: Link) -> Callable[..., Array]:
        """The function on a link's scale: NaN where it has no value, as for the log of a negative length."""
        return self.native[1] if self.native and self.native[0] is scale else _OnScale(self.function, scale)


@dataclass(frozen=True)
class _OnScale:
    """Equal ones share their kernels, as closures would not."""

    function: Callable[..., Array]
    scale: Link

    def __call__(self, *arguments: Array) -> Array:
        value = self.function(*arguments)
        return _saturating_logit(value) if self.scale is LOGIT else self.scale.forward(value)


def _saturating_logit(chance: Array) -> Array:
    """The logit, which is ±`CERTAIN`, with no slope, where the chance has rounded to 1 or is next to 0."""
    never, always = (chance >= 0) & (chance <= _LEAST_CHANCE), chance == 1
    logit = LOGIT.forward(jnp.where(never | always, 0.5, chance))
    return jnp.where(always, CERTAIN, jnp.where(never, -CERTAIN, logit))
