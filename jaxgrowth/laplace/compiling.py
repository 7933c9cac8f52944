"""`jax.jit` for the large programs, with the settings under which XLA's CPU compiler does best."""

import functools
from collections.abc import Callable
from pathlib import Path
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


def memory_maps() -> tuple[int, int]:
    """How many this process has, and how many it may have. Only Linux says."""
    try:
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n"), most
    except OSError:
        return 0, 1


class _Room:
    """A program takes hundreds of memory maps, so that a hundred models could use up all that Linux allows.

    Nothing would compile after that. It is better to forget the programs, and compile again those needed.
    """

    compiled = False  # since the last look
    lasting = 0  # the maps that forgetting did not free

    def make(self) -> None:
        if self.compiled:
            self.compiled = False
            used, most = memory_maps()
            if used - self.lasting > 0.75 * (most - self.lasting):
                jax.clear_caches()
                self.lasting = memory_maps()[0]


_ROOM = _Room()


class Tuned:
    """For outermost programs only, since one inside another can have no settings."""

    def __init__(self, function: Callable[..., Any], settings: tuple = QUICK, **options: Any) -> None:
        self._function, self._settings, self._options = function, settings, options

    @functools.cached_property
    def jitted(self) -> Any:
        known = {name: value for name, value in self._settings if _understood(name, value)}

        @functools.wraps(self._function)
        def traced(*arguments: Any) -> Any:
            _ROOM.compiled = True
            return self._function(*arguments)

        return jax.jit(traced, compiler_options=known or None, **self._options)

    def __call__(self, *arguments: Any) -> Any:
        _ROOM.make()
        return self.jitted(*arguments)

    def lower(self, *arguments: Any) -> Any:
        return self.jitted.lower(*arguments)
