"""Refusing a density whose Hessian lacks the sparsity that its joint assumes.

There are two tests. `integrate` makes one at every mode, which vouches for the value there. But a coupling
that is zero at some parameters still has a derivative, and may be waiting elsewhere for a search. So
`marginal` and `maximise` first probe the density once, at a point moved off any such special values.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from jaxgrowth.errors import ModelError
from jaxgrowth.laplace.joint import Breach, Joint, Latent, Params, SparseJoint


def probe(
    joint: Joint, x: ArrayLike, to_params: Callable[[Params], Params] = lambda x: x
) -> Bool[Array, ""] | bool:
    """Whether the density breaks its structure near `to_params(x)`. If that is known now, it is an error."""
    if not isinstance(joint, SparseJoint):
        return False

    def test() -> Breach:
        return joint._breach(to_params(_jitter(x, seed=1)), _jitter(joint.initial(), seed=2))

    traced = jax.make_jaxpr(test)()
    program = jax.jit(lambda inputs: jax.core.eval_jaxpr(traced.jaxpr, inputs))
    if any(isinstance(given, jax.core.Tracer) for given in traced.consts):
        return refuse(joint, Breach(*program(jax.lax.stop_gradient(traced.consts))))
    # It depends on nothing that the caller is tracing, so it can run now, even inside `jit`.
    with jax.disable_jit(False):
        return refuse(joint, Breach(*program.lower(traced.consts).compile()(traced.consts)))


def breached(joint: Joint, params: Params, latent: Latent) -> Bool[Array, ""] | bool:
    """Whether the density breaks its structure at this very point. If that is known now, it is an error."""
    if not isinstance(joint, SparseJoint):
        return False
    return refuse(joint, jax.lax.stop_gradient(joint._breach(params, latent)))


def refuse(joint: SparseJoint, breach: Breach) -> Bool[Array, ""] | bool:
    if isinstance(breach.found, jax.core.Tracer):
        return breach.found
    if breach.found:
        raise ModelError(joint._refusal(breach))
    return False


def _jitter(values: ArrayLike, seed: int) -> Array:
    """Values a little nearer to zero, and zeros a little above it, which seldom leaves a density's domain."""
    values = jnp.asarray(values, dtype=float)
    share = jnp.asarray(np.random.default_rng(seed).uniform(0.01, 0.1, values.shape), values.dtype)
    return jnp.where(abs(values) < 1e-6, values + share, values * (1 - share))
