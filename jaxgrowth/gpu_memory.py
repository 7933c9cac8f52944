"""Letting several processes share a GPU.

By default each JAX process reserves 75% of a card, which leaves too little for a second. JAX reads the
variable that prevents this once, when it first starts its devices. A script may do that long before it makes
a cluster, and a worker during its first task. So the variable is set when the package is imported, which
precedes both. This module must not import JAX.
"""

import os

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_SETTINGS = (
    _PREALLOCATE,
    "XLA_CLIENT_MEM_FRACTION",
    "XLA_PYTHON_CLIENT_MEM_FRACTION",
    "XLA_PYTHON_CLIENT_ALLOCATOR",
)


def allocate_on_demand() -> None:
    """Have JAX take a GPU's memory only as it is needed, unless the user has chosen how it is allocated."""
    chosen = any(map(os.environ.get, _SETTINGS))
    if not (chosen or "xla_gpu_memory_fraction_policy" in os.environ.get("XLA_FLAGS", "")):
        os.environ[_PREALLOCATE] = "false"
