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
_TRACED_AFRESH = set[str]()  # the digests of curves whose constants are surely as the user gave them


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
        digest, narrow = self._trace(count)
        if narrow and digest not in _TRACED_AFRESH:
            # Once a NumPy array has been used in float32, JAX's caches give 64-bit mode the rounded copy.
            jax.clear_caches()
            _TRACED_AFRESH.add(digest := self._trace(count)[0])
        return dataclasses.replace(self, digest=digest)

    def _trace(self, count: int) -> tuple[str, bool]:
        """The digest of a trace in float64, and whether that holds a NumPy array of 32-bit numbers."""
        with jax.enable_x64(True):
            # JAX would reuse the trace of a function that it has seen, so this is a new one.
            trace = jax.make_jaxpr(lambda *each: self(*each))(*np.ones((count, 2)))
        parts = [str(trace).encode(), *(np.asarray(own).tobytes() for own in trace.consts)]
        narrow = any(own.dtype.itemsize == 4 and not isinstance(own, jax.Array) for own in trace.consts)
        return hashlib.sha256(b"".join(parts)).hexdigest(), narrow


def up_to_date(curve: Curve) -> Curve:
    """The curve as its function would run now. That differs if a value that it reads has changed."""
    if not isinstance(curve.function, _PerFish):
        return curve
    return dataclasses.replace(curve, function=curve.function.traced(len(curve.inputs + curve.arguments)))


def is_custom(curve: Curve) -> bool:
    return isinstance(curve.function, _PerFish)


def fingerprint(curve: Curve, wide: bool = True) -> np.ndarray:
    """A user's curve at some fixed points, by which another process can tell whether it has the same one.

    The parameters lie near 1. The inputs do too, unless they are `wide`, and then span 0.01 to 10,000.
    """
    count, size = len(curve.inputs), 128 if wide else 8
    logs = np.sin(np.arange(size * (count + len(curve.parameters))) ** 2.0).reshape(-1, size)
    inputs = np.exp(logs[:count])
    if wide:  # Each input takes every value of one grid, in its own order.
        inputs = np.geomspace(1e-2, 1e4, size)[logs[:count].argsort()]
    return evaluate(
        curve, IDENTITY, list(inputs), dict(zip(curve.parameters, np.exp(logs[count:]), strict=True))
    )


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
