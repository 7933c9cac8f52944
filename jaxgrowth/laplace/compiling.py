"""The settings under which XLA's CPU compiler does best, and programs that compile with them."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax

# The older code generator takes two thirds of the time, and its code runs about as fast.
_QUICK: tuple = (("xla_cpu_use_fusion_emitters", False),)
# For a program so small that its speed does not matter, this halves the time to compile.
UNOPTIMISED: tuple = (("xla_backend_optimization_level", 0),)
# A small program gains nothing from LLVM's slower optimisations.
_SMALL: tuple = (*_QUICK, ("xla_backend_optimization_level", 1))
_COMPILER = ThreadPoolExecutor(2)
_REFUSED = set[tuple[str, Any]]()  # the settings that the installed XLA has turned out to lack


def _with_settings(attempt: Callable[[tuple], Any], settings: tuple) -> Any:
    """`attempt(settings)`, which compiles, without any that XLA refuses. Its releases add and drop them.

    Testing a setting takes a compile of its own, so that is done only after a failure.
    """
    tried = tuple(setting for setting in settings if setting not in _REFUSED)
    try:
        return attempt(tried)
    except (jax.errors.JaxRuntimeError, ValueError):
        _REFUSED.update(setting for setting in tried if not _understood(setting))
        if _REFUSED.isdisjoint(tried):
            raise
    return _with_settings(attempt, tried)


def _understood(setting: tuple[str, Any]) -> bool:
    try:
        jax.jit(abs).lower(1).compile(dict([setting]))
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def trace_apart(trace: Callable[..., Any], *examples: Any) -> Any:
    """`trace(*examples)` in float64, for a result that later fits will share.

    JAX's contexts, such as `ensure_compile_time_eval`, change what a trace holds, and so how it rounds. Each
    belongs to one thread, so in a new thread the result does not depend on who happened to ask first.
    """

    def run() -> Any:
        with jax.enable_x64(True), jax.disable_jit(False):
            return trace(*examples)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(run).result()


class Compiled:
    """A small float64 program for arguments of fixed shapes. It compiles in the background, for the CPU."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        try:
            device = jax.local_devices(backend="cpu")[0]
        except RuntimeError:  # JAX has been told to use another platform alone
            device = jax.local_devices()[0]

        def lower() -> Any:
            with jax.default_device(device):
                return jax.jit(function).lower(*examples)

        lowered = trace_apart(lower)
        self._program = _COMPILER.submit(_with_settings, lambda own: lowered.compile(dict(own)), _SMALL)

    def wait(self) -> Callable[..., Any]:
        return self._program.result()

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True), jax.disable_jit(False):
            return self.wait()(*arguments)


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
    """`jax.jit(function, **options)`, with XLA's `settings` besides the quicker code generator."""

    def __init__(self, function: Callable[..., Any], settings: tuple = (), **options: Any) -> None:
        @functools.wraps(function)
        def traced(*arguments: Any) -> Any:
            _MAPS.compiled = True
            return function(*arguments)

        self._settings = _QUICK + settings
        self._jitted = functools.cache(lambda own: jax.jit(traced, compiler_options=dict(own), **options))

    def __call__(self, *arguments: Any) -> Any:
        _MAPS.make_room()
        return _with_settings(lambda own: self._jitted(own)(*arguments), self._settings)

    def compile(self, *arguments: Any) -> None:
        """Prepare for a call with arguments like these."""
        _with_settings(lambda own: self._jitted(own).lower(*arguments).compile(), self._settings)
