"""What is too large is refused, and a long command can be stopped."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from surveys import survey

import jaxgrowth as jg

GROWTH = "length ~ von_bertalanffy(age)"


def test_a_factor_of_every_fish_suggests_a_random_effect(compiles):
    fish = survey(n=50_000).assign(id=range(50_000))
    with pytest.raises(
        jg.ModelError, match=r"id alone has 50,000 levels: make it a random effect, \(1\|id\)"
    ):
        jg.fit(jg.Model(GROWTH, "K ~ C(id)"), fish)
    assert compiles() == 0


def test_too_many_steps_of_an_environment():
    environment = pd.DataFrame({"year": [1005, 2005], "month": 1, "temp": [1, 2]})
    with pytest.raises(jg.DataError, match="12,001 steps, and the limit is 6,000"):
        jg.fit(
            jg.Model("length ~ cohort_growth(age, date)", "K ~ temp"),
            survey().assign(date=2003.5),
            environment=environment,
        )


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_a_command_cleanly(tmp_path):
    survey().to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "out.csv").write_text("old")
    command = [
        sys.executable,
        "-m",
        "jaxgrowth",
        "compare",
        "fish.csv",
        f"{GROWTH}; K ~ (1|site)",
        "--output",
        "out.csv",
        "--no-cache",
    ]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert "Fitting M1" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        printed, told = process.communicate(timeout=120)
    assert (process.returncode, printed, told) == (130, "", "Stopped: Any old output files are whole.\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fish.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"


def test_a_spoilt_toml_file_gives_a_life_cycle_or_our_own_error(tmp_path):
    values = {
        "K": "0.005",
        "Linf": "5.8",
        "t0": "-10",
        "sizes": "[2.6]",
        "mortality": "0.01",
        "embryo_days": "9",
        "embryo_survival": "0.5",
        "eggs": "4",
    }
    odd = [
        "-1",
        "nan",
        "true",
        '"__import__(1)"',
        "[]",
        "[1, [2]]",
        '["a", "b"]',
        "{}",
        "{ m1 = [] , m2 = 1 }",
        "{ temperatures = 1, values = [] }",
        "2020-01-01",
    ]
    refused = 0
    for name in [*values, "step", "horizon", "outside", "smooth", "stages", "temperature_range", "growth"]:
        for value in odd:
            (tmp_path / "fish.toml").write_text(
                "\n".join(f"{k} = {v}" for k, v in (values | {name: value}).items())
            )
            try:
                assert np.isfinite(jg.population.read_species(tmp_path / "fish.toml").Linf)
            except jg.JaxgrowthError:
                refused += 1
    assert refused > 140
