"""What is too large is refused, and a long command can be stopped."""

import os
import re
import signal
import subprocess
import sys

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


SPECIES = {
    "K": "0.005",
    "Linf": "5.8",
    "t0": "-10",
    "sizes": "[2.6]",
    "mortality": "0.01",
    "embryo_days": "9",
    "embryo_survival": "0.5",
    "eggs": "4",
}
OPTIONAL = [
    "fecund_share",
    "adult_days",
    "step",
    "horizon",
    "outside",
    "smooth",
    "stages",
    "temperature_range",
]
KEYS = [*SPECIES, *OPTIONAL, "growth"]
ODD = [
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
# These pairs make sense, and each is given with the value that the life cycle then holds.
SOUND = {
    ("t0", "-1"): -1,  # t0 must be below zero.
    ("smooth", "true"): True,
    ("stages", "[]"): (),  # Without names, the stages are numbered.
    ("stages", "{}"): (),  # An empty table holds no names either.
}
# A part is a function of temperature, so its sign is checked only when it is used at a temperature.
REFUSED_IN_USE = [(key, "-1") for key in ("K", "mortality", "embryo_days", "embryo_survival", "eggs")]


@pytest.fixture
def read_spoilt(tmp_path):
    def read(key, value):
        # A saved fit takes the place of K, Linf and t0.
        kept = {k: v for k, v in SPECIES.items() if key != "growth" or k not in ("K", "Linf", "t0")}
        (tmp_path / "fish.toml").write_text("\n".join(f"{k} = {v}" for k, v in (kept | {key: value}).items()))
        return jg.population.read_species(tmp_path / "fish.toml")

    return read


def refusals(read, key, folder):
    """The message for each odd value that must be refused. The folder is cut out, as it may hold the key."""
    messages = {}
    for value in ODD:
        if (key, value) not in [*SOUND, *REFUSED_IN_USE]:
            with pytest.raises(jg.JaxgrowthError) as caught:
                read(key, value)
            messages[value] = str(caught.value).replace(str(folder), "")
    return messages


@pytest.mark.parametrize(("key", "value"), SOUND)
def test_an_odd_value_that_makes_sense_is_accepted(read_spoilt, key, value):
    assert getattr(read_spoilt(key, value), key) == SOUND[key, value]


@pytest.mark.parametrize(("key", "value"), REFUSED_IN_USE)
def test_a_negative_part_is_refused_by_name_when_it_is_used(read_spoilt, key, value):
    cycle = read_spoilt(key, value)
    with pytest.raises(jg.ModelError, match=f"At 20 degrees, {key} is (-1|negative)"):
        cycle.growth_rate(20.0)


@pytest.mark.parametrize("key", KEYS)
def test_every_other_odd_value_is_refused_by_name(read_spoilt, key, tmp_path):
    messages = refusals(read_spoilt, key, tmp_path)
    if key == "growth":
        # Any text is a file's name, so here the missing file is the cause.
        assert "__import__(1)" in messages.pop('"__import__(1)"')
    assert {value: text for value, text in messages.items() if not re.search(rf"\b{key}\b", text)} == {}
