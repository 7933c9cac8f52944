"""JAX is told not to reserve most of a GPU, in time and only if the user has not chosen."""

import os
import subprocess
import sys

import pytest

from jaxgrowth.gpu_memory import allocate_on_demand

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


def test_importing_the_package_is_enough_for_jax_to_allocate_on_demand():
    """jaxlib makes these options when it starts a GPU. A worker's first task imports the package likewise."""
    code = (
        "from jaxlib.xla_client import generate_pjrt_gpu_plugin_options as options\n"
        "assert 'preallocate' not in options()\n"
        "import jaxgrowth\n"
        "assert options()['preallocate'] is False"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("XLA_")}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "chosen",
    [
        {PREALLOCATE: "true"},
        {"XLA_CLIENT_MEM_FRACTION": ".2"},
        {"XLA_PYTHON_CLIENT_MEM_FRACTION": ".2"},
        {"XLA_PYTHON_CLIENT_ALLOCATOR": "platform"},
        {"XLA_FLAGS": "--xla_gpu_memory_fraction_policy=0.5"},
    ],
)
def test_a_users_own_setting_stands(chosen, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(chosen))
    allocate_on_demand()
    assert os.environ == chosen
