"""What `make bench` installs, with stand-ins for nvidia-smi, pip and the installer of the peers."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-ins are shell scripts")


@pytest.fixture
def install(tmp_path):
    """Runs the installer where it can find only the stand-ins, which print how they were called."""

    def script(name, text):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)

    def run(*arguments, cards=None, status=0, plugin=None, pip_status=0):
        script("bash", "echo peers")
        (tmp_path / "pip.py").write_text(f"import sys; print('pip', *sys.argv[1:]); sys.exit({pip_status})")
        if cards is not None:
            script("nvidia-smi", f"echo '{cards}'; exit {status}")
        if plugin:
            (tmp_path / f"jax_cuda{plugin}_plugin-1.0.dist-info").mkdir()
        # -S hides any plugin that is really installed, and PYTHONPATH comes before the real pip.
        command = [sys.executable, "-S", ROOT / "bench/install.py", *arguments]
        environment = os.environ | {"PATH": str(tmp_path), "PYTHONPATH": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    ("cards", "plugin", "release"),
    [
        ("NVIDIA A100, 580.95.05, 8.0", None, 13),
        ("Tesla T4, 580.65.06, 7.5", None, 13),
        ("NVIDIA A100, 570.86.15, 8.0", None, 12),
        ("Tesla V100, 580.95.05, 7.0", None, 12),
        ("NVIDIA A100, 580.95.05, 8.0\nTesla P100, 580.95.05, 6.0", None, 12),
        ("NVIDIA A100, 580.95.05, 8.0", 12, 12),
    ],
)
def test_the_cuda_release_suits_the_driver_and_every_card(install, cards, plugin, release):
    done = install("--repeats", "1", "--device", "gpu", cards=cards, plugin=plugin)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[1:] == [f"pip install --quiet --editable {ROOT}[cuda{release}]", "peers"]
    assert EXTRAS[f"cuda{release}"][0].startswith(f"jax[cuda{release}]")


@pytest.mark.parametrize(
    ("machine", "message"),
    [
        ({}, "nvidia-smi was not found"),
        ({"cards": "NVIDIA-SMI has failed", "status": 9}, "nvidia-smi said: NVIDIA-SMI has failed"),
        ({"cards": "Tesla T4, 515.43.04, 7.5"}, "Tesla T4 has driver 515.43.04"),
        ({"cards": "Quadro M1200, 550.54.14, 5.0"}, "and compute capability 5.0"),
        ({"cards": "GRID, 550.54.14, [N/A]"}, "Cannot read"),
        ({"cards": "Tesla V100, 580.95.05, 7.0", "plugin": 13}, "needs CUDA 12"),
    ],
)
def test_nothing_is_installed_where_it_could_not_run(install, machine, message):
    done = install("--device=gpu", **machine)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr


def test_a_failure_of_pip_stops_the_benchmark(install):
    done = install("--device", "gpu", cards="NVIDIA A100, 580.95.05, 8.0", pip_status=1)
    assert (done.returncode, "could not install the cuda13 extra" in done.stderr) == (1, True)


@pytest.mark.parametrize(("arguments", "printed"), [((), "peers\n"), (("--only", "devices"), "")])
def test_a_cpu_needs_no_driver_and_the_devices_case_no_peers(install, arguments, printed):
    done = install(*arguments)
    assert (done.returncode, done.stdout) == (0, printed)


def test_the_released_extra_still_gives_cuda_12():
    assert EXTRAS["cuda"] == EXTRAS["cuda12"]
