"""The settings under which XLA's CPU compiler does best, and `jax.jit` with them for the large programs."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax

# The older code generator takes two thirds of the time, and its code runs about as fast.
_QUICK: tuple = (("xla_cpu_use_fusion_emitters", False),)
# XLA hands sums to a library, which stops it fusing them with their terms. That is slow for many short sums.
_FUSED_SUMS: tuple = (("xla_cpu_experimental_ynn_fusion_type", ""),)
_COMPILER = ThreadPoolExecutor(2)


@functools.cache
def _understood(name: str, value: Any) -> bool:
    """Whether the installed XLA accepts this compiler option. Its releases add and drop them."""
    try:
        jax.jit(abs, compiler_options={name: value}).lower(1).compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


class Compiled:
    """A small float64 program for arguments of fixed shapes. It compiles in the background, for the CPU."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        try:
            device = jax.local_devices(backend="cpu")[0]
        except RuntimeError:  # JAX has been told to use another platform alone
            device = jax.local_devices()[0]
        with jax.enable_x64(True), jax.disable_jit(False), jax.default_device(device):
            self._program = _COMPILER.submit(_compile, jax.jit(function).lower(*examples))

    def wait(self) -> Callable[..., Any]:
        return self._program.result()

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True), jax.disable_jit(False):
            return self.wait()(*arguments)


def _compile(lowered: Any) -> Any:
    """A small program gains nothing from LLVM's slower optimisations."""
    try:
        return lowered.compile(dict(_QUICK, xla_backend_optimization_level=1))
    except (jax.errors.JaxRuntimeError, ValueError):  # The installed XLA lacks one of those options.
        return lowered.compile()


def memory_maps() -> tuple[int, int]:
    """How many memory maps this process has, and how many it may have. Only Linux reports them."""
    try:
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n"), most
    except OSError:
        return 0, 1


class _MapBudget:
    """A program takes hundreds of memory maps, so that a hundred models could use up all that Linux allows.

    Nothing would compile after that. It is better to forget the programs, and compile again those needed.
    """

    compiled = False  # since the last look
    lasting = 0  # the maps that forgetting did not free

    def make_room(self) -> None:
        if self.compiled:
            self.compiled = False
            used, most = memory_maps()
            if used - self.lasting > 0.75 * (most - self.lasting):
                jax.clear_caches()
                self.lasting = memory_maps()[0]


_MAPS = _MapBudget()


class Tuned:
    """`jax.jit(function)`, with the XLA options above.

    Only an outermost program can have options, so for export use `plain`.

    `short_sums` says, of the same arguments as the function, whether its sums are many and short.
    """

    def __init__(
        self, function: Callable[..., Any], short_sums: Callable[..., bool] = lambda *_: False, **options: Any
    ) -> None:
        @functools.wraps(function)
        def traced(*arguments: Any) -> Any:
            _MAPS.compiled = True
            return function(*arguments)

        @functools.cache
        def jitted(settings: tuple) -> Any:
            known = {name: value for name, value in settings if _understood(name, value)}
            return jax.jit(traced, compiler_options=known or None, **options)

        self.plain = jax.jit(function, **options)
        self._choose = lambda arguments: jitted(_QUICK + _FUSED_SUMS if short_sums(*arguments) else _QUICK)

    def __call__(self, *arguments: Any) -> Any:
        _MAPS.make_room()
        return self._choose(arguments)(*arguments)

    def lower(self, *arguments: Any) -> Any:
        return self._choose(arguments).lower(*arguments)
