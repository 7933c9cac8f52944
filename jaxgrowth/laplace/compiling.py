"""`jax.jit` for the large programs, with the settings under which XLA's CPU compiler does best."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# The older code generator takes two thirds of the time, and its code runs about as fast.
QUICK: tuple = (("xla_cpu_use_fusion_emitters", False),)
# XLA hands long sums to a library. With many tiny blocks, parting them from their terms is four times slower.
FUSED_SUMS: tuple = (("xla_cpu_experimental_ynn_fusion_type", ""),)


@functools.cache
def _understood(name: str, value: Any) -> bool:
    """Releases of XLA add and drop such settings."""
    try:
        jax.jit(abs, compiler_options={name: value}).lower(1).compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


class Tuned:
    """Only an outermost program can have settings, so inside another, use `plain`."""

    def __init__(self, function: Callable[..., Any], settings: tuple = QUICK, **options: Any) -> None:
        self._function, self._settings, self._options = function, settings, options
        self.plain = jax.jit(function, **options)

    @functools.cached_property
    def jitted(self) -> Any:
        known = {name: value for name, value in self._settings if _understood(name, value)}
        return jax.jit(self._function, compiler_options=known or None, **self._options)

    def __call__(self, *arguments: Any) -> Any:
        return self.jitted(*arguments)

    def lower(self, *arguments: Any) -> Any:
        return self.jitted.lower(*arguments)
