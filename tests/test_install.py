"""The demo, run outside the checkout from an installed copy. Dependencies come from this environment."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgrowth as jg

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_demo_recovers_what_it_simulated(source, tmp_path, cache):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    target = tmp_path / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        target,
        package,
    )
    options = {
        "cwd": tmp_path,
        "env": {**os.environ, "PYTHONPATH": str(target), "JAXGROWTH_CACHE": str(cache)},
    }
    assert str(target) in run(sys.executable, "-c", "import jaxgrowth; print(jaxgrowth.__file__)", **options)
    assert (target / "jaxgrowth/py.typed").exists()
    assert (target / "jaxgrowth/report/page.html").exists()

    heading, *sections = re.split(r"== \w+ ==", run(target / "bin/jaxgrowth", "demo", **options))
    assert "simulated" in heading
    for section, truth in zip(sections, jg.datasets.LAKE_ERIE.values(), strict=True):
        assert "Status   converged" in section
        for name, value in truth.items():
            estimate, se = map(float, re.search(rf"^{re.escape(name)} +(\S+) +(\S+)", section, re.M).groups())
            assert abs(estimate - value) < 3.5 * se, name
