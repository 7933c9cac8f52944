import json
import runpy
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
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


@pytest.mark.parametrize("name", ["oneida.py", "own_curve.py", "survey.py"])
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


@pytest.mark.optimised
def test_the_crappie_example_recovers_what_it_simulated():
    example = runpy.run_path(str(EXAMPLES / "crappie.py"))
    fits, truth = example["crappie"](), pd.Series(jg.datasets.CRAPPIE["growth"])
    fit, posterior, naive = fits["ML"], fits["NUTS"], fits["naive"]
    assert (fit.n, len(fit.random_effects), fit.status) == (6195, 32, "boundary")
    assert (posterior.divergences, posterior.warnings) == (0, [])
    assert posterior.params.rhat.max() < 1.01

    def errors(result):
        return ((result.params.estimate - truth) / result.params.se).abs()

    assert errors(posterior).max() < 3
    # The threshold's likelihood is far from quadratic, so its interval is the profile's.
    assert errors(fit).drop("threshold(temp)").max() < 3
    lower, upper = fit.profile("threshold(temp)", confidence=0.997).iloc[0][["lower", "upper"]]
    assert lower < truth["threshold(temp)"] < upper
    assert errors(naive)["K[temp]"] > 4

    condition, known = fits["condition"].params, jg.datasets.CRAPPIE
    slopes = [known[age][name] for name in known["age 0"] for age in ("age 0", "age 1+")]
    expected = [known["condition"]["a"], known["condition"]["b"], *slopes, known["condition"]["cv"]]
    assert np.abs((condition.estimate - expected) / condition.se).max() < 3


@pytest.mark.optimised
def test_both_methods_agree_on_real_pollock_and_bottom_temperature(shared):
    example = runpy.run_path(str(EXAMPLES / "crappie.py"))
    with pytest.warns(jg.FitWarning, match="interpolated for 2020"):
        fits = example["pollock"](shared / "data/pollock_ebs.csv", shared / "data/ebs_temperature.csv")
    fit, posterior = (fits[name].params.drop("increment") for name in ("ML", "NUTS"))
    assert (fits["ML"].status, fits["NUTS"].divergences) == ("converged", 0)
    # The posterior of an SD is skewed, so its mean lies above the maximum.
    gaps = ((posterior.estimate - fit.estimate) / fit.se).abs()
    assert gaps.iloc[:4].max() < 0.1
    assert gaps.max() < 0.5
    np.testing.assert_allclose(posterior.se, fit.se, rtol=0.15)


def test_the_assessment_agrees_with_tmb_and_recovers_what_it_simulated(capsys, monkeypatch, tmp_path):
    folder = Path(__file__).parent / "fixtures/state_space"
    case, tmb = (
        json.loads((folder / f"{name}.json").read_text())["assessment"] for name in ("simulated", "answers")
    )
    main = runpy.run_path(str(EXAMPLES / "assessment.py"))["main"]
    simulate = main.__globals__["simulate"]

    def as_tmb_saw_it(rng):
        """The stored draws stand in for new ones, which another release of NumPy could change."""
        fish, data, _ = simulate(rng)
        stored = {name: np.reshape(case[name], values.shape) for name, values in data.items()}
        return pd.DataFrame(case["fish"])[fish.columns], stored, case["biomass"]

    monkeypatch.setitem(main.__globals__, "simulate", as_tmb_saw_it)
    joint, table, biomass = main(tmp_path / "biomass.png")
    joint = jax.tree.map(np.asarray, joint)
    assert capsys.readouterr().out.count("Status   converged") == 2
    assert (tmp_path / "biomass.png").exists()

    assert joint.log_likelihood == pytest.approx(tmb["loglik"], abs=1e-4)
    assert np.abs((joint.params - tmb["params"]) / tmb["se"]).max() < 0.02
    np.testing.assert_allclose(np.sqrt(joint.covariance.diagonal()), tmb["se"], rtol=0.01)
    np.testing.assert_allclose(joint.mode.ravel("F"), tmb["mode"], atol=1e-3)
    np.testing.assert_allclose(joint.mode_sd.ravel("F"), tmb["mode_sd"], rtol=1e-3)
    np.testing.assert_allclose(np.log(biomass["estimated"]), tmb["log_biomass"], atol=1e-3)
    np.testing.assert_allclose(biomass["cv, estimated"], tmb["log_biomass_se"], rtol=1e-3)
    np.testing.assert_allclose(biomass["cv, known"], tmb["log_biomass_se_if_known"], rtol=1e-3)

    assert ((table.estimate - table.truth) / table.se).abs().max() < 3
    assert (np.log(biomass["estimated"] / biomass["truth"]).abs() < 3 * biomass["cv, estimated"]).all()


@pytest.mark.optimised
def test_truncation_removes_the_bias_of_a_size_limit(tmp_path):
    table = runpy.run_path(str(EXAMPLES / "simulation_study.py"))["main"](tmp_path / "study.png").performance
    naive, truncated = (
        table.xs(("250 mm limit", name)).dropna(subset="truth") for name in ("naive", "truncated")
    )
    assert naive.bias["K"] < -0.1 * naive.truth["K"]
    assert naive.coverage.max() < 0.7
    assert (truncated.bias.abs() < 3 * truncated.bias_mcse).all()
    assert truncated.coverage.between(0.93, 0.97).all()
    assert (tmp_path / "study.png").exists()


def test_the_tour_of_ages_annuli_and_tags(run, tmp_path):
    assert run("age_and_growth.py", tmp_path / "tour.png").count("Status   converged") == 4
    assert (tmp_path / "tour.png").exists()


def test_the_minnow_example(run, tmp_path):
    with pytest.warns(jg.FitWarning, match="clamped to 10"):
        assert "illustrative" in run("minnow.py", tmp_path / "minnow.png")
