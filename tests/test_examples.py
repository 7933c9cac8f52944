import runpy
import sys
from pathlib import Path

import pytest

import jaxgrowth as jg

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(capsys, monkeypatch):
    def output(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        printed = capsys.readouterr().out
        assert "Status   converged" in printed
        return printed

    return output


@pytest.mark.parametrize("name", sorted({path.name for path in EXAMPLES.glob("*.py")} - {"lake_erie.py"}))
def test_an_example_converges(run, name):
    assert "unidentified" not in run(name)


def test_the_lake_erie_ladder_picks_the_generating_models(run):
    printed = run("lake_erie.py")
    assert "Lowest AIC: {'weight': 'M7', 'length': 'M8', 'maturity': 'M7'}" in printed
    assert "length: cohort effects on the components" in printed


def test_the_lake_erie_analysis_of_real_pollock(run, shared):
    printed = run("lake_erie.py", shared / "data/pollock_ebs.csv", shared / "data/ebs_temperature.csv")
    assert printed.count(" converged ") == 16
    assert "MEAN_GEAR_TEMPERATURE" in printed


def test_the_oneida_analysis_of_real_perch(run, shared):
    with pytest.warns(jg.FitWarning, match="left out of the components"):
        assert run("oneida.py", shared / "data/perch_backcalc.csv").count("Trends in the scores") == 2
