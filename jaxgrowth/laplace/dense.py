"""A user's own joint density."""

import contextlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxgrowth.errors import ModelError
from jaxgrowth.laplace.given import check_function, log_density_of, real_array, start_of_shape
from jaxgrowth.laplace.joint import Expansion, Joint, Latent, Params, Scalar, expand_densely

# By XLA's own analysis, fitting a simple density holds about this many arrays of the Hessian's size at once.
_HESSIANS = 12
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class DenseJoint(eqx.Module, Joint):
    """Any joint log-density, with its Hessian by automatic differentiation.

    `function(params, latent, data)` returns log p(data, latent | params) for flat vectors `params` and
    `latent`. The argument `latent` is a starting vector, and `data` any pytree of arrays. The Hessian takes
    one pass over the data per latent variable, which suits up to a few hundred of them. So many that a fit
    could not be held in memory raise a `ModelError`. For a state-space model, use `ChainJoint`.
    """

    function: Callable[[Params, Latent, Any], Scalar]
    latent: ArrayLike
    data: Any = None

    def initial(self) -> Latent:
        # The checks wait until now, since a joint may be built with a leading axis for `vmap` to take away.
        check_function("DenseJoint", self.function)
        latent = jnp.asarray(real_array("latent", self.latent), dtype=float)
        if latent.ndim != 1 and latent.size:
            raise ModelError(f"A DenseJoint's latent must be a flat vector, not of shape {latent.shape}.")
        return latent

    def log_density(self, params: Params, latent: Latent) -> Scalar:
        return log_density_of(self.function(params, latent, self.data))

    def expand(self, params: Params, latent: Latent) -> Expansion:
        needed, memory = _HESSIANS * latent.size**2 * latent.dtype.itemsize, _memory()
        if needed > memory:
            raise ModelError(
                f"A DenseJoint with {latent.size:,} latent variables needs about {needed / 1e9:,.1f} GB, and "
                f"the device has {memory / 1e9:,.1f}. If they form a series in which a step meets only its "
                "neighbours, use jg.laplace.ChainJoint, whose memory is linear in the steps."
            )
        return expand_densely(self, params, latent)

    def _flatten(self, given: Any) -> Latent:
        return start_of_shape(given, self.initial().shape)


def _memory() -> float:
    """The bytes that this thread's device has in all, or infinity where the system does not say."""
    device = jax.default_device.value
    if device is None or isinstance(device, str):
        device = jax.local_devices(backend=device)[0]
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit", math.inf)
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
