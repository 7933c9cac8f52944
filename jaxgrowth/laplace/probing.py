"""Refusing a density whose Hessian lacks the sparsity that its joint assumes.

`marginal` and `maximise` each test the density twice. A coupling that is zero at some parameters still has a
derivative there, so they first `probe` a point that is moved off any such special values. A coupling may also
act only far from the start, so they then `verify` the mode that they are about to return.

Each test raises a `ModelError` if its outcome is known at once. Otherwise it returns a traced flag, which is
true for a violation. It returns Python's `False` if the density is known to be sound.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.errors import ModelError
from jaxgrowth.laplace.joint import Joint, Latent, Params, SparseJoint, Violation

Broken = Any  # a traced flag, or `False`
Transform = Callable[[Params], Params]
# The largest relative moves that the probe tries, in turn, since a start may lie near the edge of the domain.
_MOVES = (0.1, -0.1, 1e-3, -1e-3, 1e-5)


def probe(joint: Joint, x: ArrayLike, to_params: Transform = lambda x: x) -> Broken:
    """Test near `to_params(x)` and the joint's starting values, after the first move that is feasible."""

    def moved(size: Array) -> tuple[Params, Latent]:
        return to_params(_jitter(x, size, seed=1)), _jitter(joint.initial(), size, seed=2)

    def point() -> tuple[Params, Latent, Latent]:
        sizes = jnp.array(_MOVES, dtype=float)
        values = jax.lax.map(lambda size: joint.log_density(*moved(size)), sizes)
        return *moved(sizes[jnp.isfinite(values).argmax()]), jnp.zeros_like(joint.initial())

    return _test(joint, point)


def verify(
    joint: Joint, x: Params, mode: Latent, mode_sd: Latent, to_params: Transform = lambda x: x
) -> Broken:
    """Test at `to_params(x)` and the `mode` exactly."""
    return _test(joint, lambda: (to_params(x), mode, mode_sd))


def _test(joint: Joint, point: Callable[[], tuple[Params, Latent, Latent]]) -> Broken:
    if not isinstance(joint, SparseJoint):
        return False
    # Tracing finds every input, even those that the density closes over.
    traced = jax.make_jaxpr(lambda: joint._violation(*point()))()
    program = jax.jit(lambda inputs: Violation(*jax.core.eval_jaxpr(traced.jaxpr, inputs)))
    if any(isinstance(given, jax.core.Tracer) for given in traced.consts):
        violation = program(jax.lax.stop_gradient(traced.consts))
    else:  # A compiled program runs at once, even while the caller's `jit` is tracing.
        with jax.disable_jit(False):
            violation = program.lower(traced.consts).compile()(traced.consts)
    if isinstance(violation.found, jax.core.Tracer):
        return violation.found
    if violation.found:
        raise ModelError(joint._violation_message(violation))
    return False


def _jitter(values: ArrayLike, size: Array, seed: int) -> Array:
    """With a positive `size`, values move irregularly towards zero, and zeros move above it."""
    values = jnp.asarray(values, dtype=float)
    share = size * jnp.asarray(np.random.default_rng(seed).uniform(0.1, 1, values.shape), values.dtype)
    return jnp.where(abs(values) < 1e-6, values + share, values * (1 - share))
