"""A user's own JAX function as a curve."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxgrowth.curves.curve import Curve, Known, Quantity, Sample
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import ModelError
from jaxgrowth.links import IDENTITY, LOGIT

_DRAWS = 4096


@dataclasses.dataclass(frozen=True)
class _PerFish:
    """A function of one fish, broadcast. Equal wrappers share their kernels and compiled programs.

    A function may read values from outside, which can change. So it is also known by a `digest` of its trace.
    """

    function: Callable[..., Array]
    keywords: tuple[str, ...]
    digest: str = ""

    def __call__(self, *arguments: Array) -> Array:
        def one_fish(*values: Array) -> Array:
            split = len(values) - len(self.keywords)
            found = self.function(*values[:split], **dict(zip(self.keywords, values[split:], strict=True)))
            if isinstance(found, tuple | list) or jnp.iscomplexobj(found):
                raise TypeError("it does not return one real number")
            return jnp.asarray(found, dtype=float)

        return jnp.vectorize(one_fish)(*arguments)

    def traced(self, count: int) -> "_PerFish":
        """With the digest of what the function does now, given its `count` of arguments."""
        with jax.enable_x64(True):  # as in a fit, since JAX remembers how it converted a table of constants
            # JAX would reuse the trace of a function that it has seen, so this is a new one.
            trace = jax.make_jaxpr(lambda *each: self(*each))(*np.ones((count, 2)))
        parts = [str(trace).encode(), *(np.asarray(own).tobytes() for own in trace.consts)]
        return dataclasses.replace(self, digest=hashlib.sha256(b"".join(parts)).hexdigest())


def up_to_date(curve: Curve) -> Curve:
    """The curve as its function would run now. That differs if a value that it reads has changed."""
    if not isinstance(curve.function, _PerFish):
        return curve
    return dataclasses.replace(curve, function=curve.function.traced(len(curve.inputs + curve.arguments)))


def is_custom(curve: Curve) -> bool:
    return isinstance(curve.function, _PerFish)


def probe(curve: Curve) -> np.ndarray:
    """A user's curve at some fixed points, by which another process can tell whether it has the same one."""
    count = len(curve.inputs)
    points = np.exp(np.sin(np.arange(8 * (count + len(curve.parameters))) ** 2.0)).reshape(-1, 8)
    values = dict(zip(curve.parameters, points[count:], strict=True))
    return evaluate(curve, IDENTITY, list(points[:count]), values)


def custom_curve(name: str, function: Callable[..., Array], n_inputs: int) -> Curve:
    """A curve from `function(*inputs, *parameters)`; the arguments after the inputs name the parameters."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise ModelError(f"curve= must be a Python function, not {function!r}.") from None
    # A keyword that has a default is a setting, such as one bound by functools.partial.
    arguments = [a for a in arguments if a.kind != a.KEYWORD_ONLY or a.default is a.empty]
    if len(arguments) <= n_inputs or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise ModelError(
            f"The curve {name} must take the formula's {n_inputs} input(s) and then its parameters, each by "
            "name, as in `def curve(age, Linf, K)`."
        )
    per_fish = _PerFish(function, tuple(a.name for a in arguments if a.kind == a.KEYWORD_ONLY))
    try:
        per_fish = per_fish.traced(len(arguments))
    except Exception as error:
        raise ModelError(
            f"JAX cannot run the curve {name}. It must return one number for one fish, using jax.numpy in "
            f"place of numpy or math, and jnp.where in place of `if`. JAX said: {str(error).splitlines()[:1]}"
        ) from error
    parameters = tuple(argument.name for argument in arguments[n_inputs:])
    inputs: tuple[Quantity, ...] = tuple("any" for _ in range(n_inputs))
    links = (IDENTITY,) * len(parameters)
    return Curve(name, per_fish, parameters, links, _candidates, inputs=inputs, response="any")


def _candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """Seeded draws around the sizes that the data's units suggest: 1, y, x, 1/x, y/x and y/x^3."""
    rng, shape = np.random.default_rng(0), (_DRAWS, len(curve.parameters))
    typical = np.mean(np.abs([sample.response, *sample.inputs]), axis=1, where=sample.fish > 0)[:, 0]
    y, *inputs = np.where(typical > 0, typical, 1)
    sizes = np.array([size for x in inputs for size in (y**0, y, y, x, 1 / x, 1 / x, y / x, y / x**3)])
    columns = list(sizes[rng.choice(len(sizes), shape).T] * np.exp(rng.normal(0, 1, shape)).T[..., None])
    for i, link in enumerate(curve.links):
        if link == IDENTITY:
            columns[i] = columns[i] * rng.choice([1, -1], (_DRAWS, 1), p=[0.8, 0.2])
        elif link == LOGIT:
            columns[i] = rng.uniform(0.01, 0.99, (_DRAWS, 1))
    return columns
