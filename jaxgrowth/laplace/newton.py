"""The inner problem: the mode of the latent variables, by damped Newton steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxgrowth.arrays import either, namespace, while_loop
from jaxgrowth.laplace.joint import Expansion, Latent, Scalar

MAX_STEPS = 200


class _Search(NamedTuple):
    latent: Latent  # the best point so far
    value: Scalar
    step: Latent  # what to try next, from there
    converged: Bool[Array, ""]
    stuck: Bool[Array, ""]
    evaluations: Int[Array, ""]


def find_mode(
    expand: Callable[[Latent], Expansion],
    initial: Latent,
    start: Latent,
    steps: ArrayLike,
    slack: ArrayLike = 0.0,
) -> tuple[Latent, Bool[Array, ""], Bool[Array, ""]]:
    """The mode, whether it was found, and whether the `steps` ran out. Not differentiable: see `integrate`.

    A step that lowers the density, or leaves its domain, is shortened. If `start` itself is outside the
    domain, the search begins again from `initial`. A step whose squared length, in conditional
    SDs, is within the `slack` is the last. In NumPy, `start` may be that of a stack of fits.
    """
    eps, xp = float(np.finfo(start.dtype).eps), namespace(start)

    def advance(search: _Search) -> _Search:
        trial = search.latent + search.step
        here = expand(trial)
        step, damped = _newton_step(here)
        gain = xp.vecdot(step, here.gradient)
        # The density is a long sum: a fall within its rounding error must not block the last steps.
        rounding = eps * abs(here.value)
        noise = 100 * rounding + eps**0.5
        accept = xp.isfinite(here.value + gain) & (here.value >= search.value - noise)
        # The step is still taken, which squares the remaining error.
        settled = accept & ((gain < eps ** (2 / 3) + rounding) | ((gain < slack) & ~damped))
        nowhere = search.value == -np.inf
        return _Search(
            latent=either(accept, trial, either(nowhere, initial, search.latent)),
            value=either(accept, here.value, search.value),
            step=either(accept, step, 0.3 * search.step),
            converged=settled & ~damped,
            stuck=(settled & damped) | (nowhere & ~accept & (search.evaluations > 0)),
            evaluations=search.evaluations + 1,
        )

    no = xp.zeros(start.shape[:-1], bool)[()]
    found = while_loop(
        lambda search: ~search.converged & ~search.stuck & (search.evaluations < steps),
        advance,
        _Search(start, no.astype(start.dtype) - np.inf, xp.zeros_like(start), no, no, no.astype(int)),
    )
    return found.latent + found.step, found.converged, ~found.converged & ~found.stuck


def _newton_step(here: Expansion) -> tuple[Latent, Bool[Array, ""]]:
    """An uphill step, and whether the precision needed a ridge to be positive definite."""
    xp = namespace(here.gradient)
    finite = xp.isfinite(here.precision.trace() + here.gradient.sum(axis=-1))

    def attempt(carry: tuple[Scalar, Latent]) -> tuple[Scalar, Latent]:
        damping = xp.where(carry[0] < 0, 0, xp.maximum(4 * carry[0], 1e-3))
        return damping, here.precision.solve(here.gradient, damping)

    damping, step = while_loop(
        lambda carry: finite & xp.isnan(carry[1].sum(axis=-1)) & (carry[0] < 1e12),
        attempt,
        (xp.full(finite.shape, -1, here.gradient.dtype), xp.full_like(here.gradient, np.nan)),
    )
    return step, xp.greater(damping, 0)
