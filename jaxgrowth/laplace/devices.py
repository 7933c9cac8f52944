"""Choosing where programs run."""

import contextlib
import contextvars
import functools
import importlib
import math
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any, Literal, get_args

import jax
from threadpoolctl import ThreadpoolController

from jaxgrowth.errors import ModelError, one_of

Device = Literal["auto", "cpu", "gpu"]
# A GPU must compile each search, which takes about as long as a CPU needs to fit this many cells.
GPU_CELLS = 2_000_000
_CHOSEN = contextvars.ContextVar("whether the device has been chosen", default=False)
INSTALL = (
    'On Linux with an NVIDIA driver, run pip install "jaxgrowth[cuda13]". If the driver is older than 580 or '
    'the compute capability is below 7.5, run pip install "jaxgrowth[cuda12]" instead.'
)


def check_device(device: Device) -> None:
    one_of("device", device, get_args(Device))


def find_devices(device: Device, cells: float = math.inf, enough: int = GPU_CELLS) -> list[Any]:
    """This machine's devices of that kind.

    For `auto` that is the kind that JAX prefers if the work has `enough` cells, and otherwise the CPU.
    """
    check_device(device)
    if device == "auto" and cells < enough:
        with contextlib.suppress(RuntimeError):  # JAX may have been told to use another platform alone.
            return jax.local_devices(backend="cpu")
    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except (RuntimeError, AssertionError) as error:
        if device != "gpu":
            raise ModelError(f"JAX cannot start its devices: {error}") from None
        raise ModelError(
            f"A GPU was asked for, but JAX finds none. {INSTALL} If one is installed, check nvidia-smi, "
            "CUDA_VISIBLE_DEVICES and JAX_PLATFORMS."
        ) from None


@contextlib.contextmanager
def running_on(devices: Sequence[Any]) -> Iterator[None]:
    """This thread's programs run on the first of `devices`."""
    token = _CHOSEN.set(True)
    # Naming the default device too would compile every program a second time.
    usual = devices[0] == _default_device()
    try:
        with contextlib.nullcontext() if usual else jax.default_device(devices[0]):
            yield
    finally:
        _CHOSEN.reset(token)


def asking_for(device: Device) -> contextlib.AbstractContextManager:
    """This thread's searches run on that kind of device. Under `auto`, each chooses by its own size."""
    devices = find_devices(device)
    return contextlib.nullcontext() if device == "auto" else running_on(devices)


def suited_to(cells: int) -> contextlib.AbstractContextManager:
    """Run where `auto` puts a search of that size, unless a device has been chosen."""
    return contextlib.nullcontext() if _CHOSEN.get() else running_on(find_devices("auto", cells))


def _default_device() -> Any:
    """This thread's device, or the name of its platform."""
    return jax.default_device.value or jax.local_devices()[0]


def on_cpu() -> bool:
    """Whether this thread's programs run on a CPU."""
    device = _default_device()
    return getattr(device, "platform", device) == "cpu"


def one_blas_thread(traced: bool) -> "_OneBlasThread":
    """A context in which BLAS has one thread. A `traced` program calls SciPy's, which is loaded first."""
    if traced:
        importlib.import_module("scipy.linalg")
    return _ONE_BLAS_THREAD


@functools.cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """The libraries are looked for again once SciPy has brought its own."""
    return ThreadpoolController()


class _OneBlasThread:
    """On small matrices the threads of BLAS only spin, and take cores from other work.

    The limit holds for the whole process, so it is lifted when the last thread that wants it leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
                self._hand_over()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()
                self._hand_over()

    def _hand_over(self) -> None:
        """threadpoolctl lets only one thread set limits, until that thread has left a `with` block of its."""
        with _libraries("scipy.linalg" in sys.modules).limit(limits=None):
            pass


_ONE_BLAS_THREAD = _OneBlasThread()


def device_name(*devices: Any) -> str:
    first = devices[0]
    name = first.platform if first.platform == "cpu" else f"{first.platform} ({first.device_kind})"
    return f"{name} ({len(devices)} devices)" if len(devices) > 1 else name


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe_devices() -> dict[str, Any]:
    default = find_devices("auto")
    found = {*default}
    with contextlib.suppress(ModelError):
        found.update(find_devices("cpu"))
    return {
        "jax": jax.__version__,
        "default": default[0].platform,
        "cores": cores(),
        "devices": [
            {
                "platform": device.platform,
                "id": device.id,
                "kind": device.device_kind,
                "memory": (device.memory_stats() or {}).get("bytes_limit"),
            }
            for device in sorted(found, key=lambda device: (device.platform, device.id))
        ],
    }
