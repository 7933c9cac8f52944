"""What release 0.1.0 wrote still opens, and what it offered is still there. Additions are allowed.

The files in fixtures/released come from that release and from simulated data. They are never written again.
"""

import json
import shutil

import pytest
import released
from released import FOLDER

import jaxgrowth as jg


def stored(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def assert_holds(found, expected, where=""):
    """Everything expected is found, with numbers to 1e-8. A dict may have gained keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{where}/{key} is gone"
            if key == "warnings":  # Their wording is free to change.
                assert len(found[key]) == len(value), (where, found[key], value)
            else:
                assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for i, value in enumerate(expected):
            assert_holds(found[i], value, f"{where}[{i}]")
    elif isinstance(expected, float):
        # The absolute tolerance is for differences that cancel, such as a residual near zero.
        small = 1e-10 if "/residuals/" in where else 1e-20
        assert found == pytest.approx(expected, rel=1e-8, abs=small), where
    else:
        assert found == expected, where


def assert_same_estimates(found, expected):
    """Both are tables by column. A value without a standard error is fixed, or is a size limit."""
    assert found["parameter"] == expected["parameter"]
    for i, name in enumerate(expected["parameter"]):
        estimate, se = expected["estimate"][i], expected["se"][i]
        assert found["estimate"][i] == pytest.approx(estimate, abs=0.002 * se if se else 1e-8), name
        assert found["se"][i] == (pytest.approx(se, rel=0.002) if se else se), name


def assert_accepts_the_same_calls(found, expected, where):
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(found)}
    for position, (name, kind, default) in enumerate(expected):
        if kind.startswith("VAR_"):
            assert kind in [entry[1] for entry in found], f"{where} has lost *{name}"
            assert kind == "VAR_KEYWORD" or found[position][1] == kind, f"{where} has moved *{name}"
            continue
        assert name in now, f"{where} has lost {name}"
        assert now[name][1] in (kind, "POSITIONAL_OR_KEYWORD"), f"{where} takes {name} in another way"
        assert kind == "KEYWORD_ONLY" or now[name][0] == position, f"{where} has moved {name}"
        assert default in (None, now[name][2]), f"{where} has another default for {name}"
    for name in now.keys() - {entry[0] for entry in expected}:
        assert now[name][2] is not None or now[name][1].startswith("VAR_"), f"{where} now needs {name}"


@pytest.fixture
def copy(tmp_path, monkeypatch):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", released.CASES)
def test_a_saved_file_gives_the_released_answers(name, tmp_path):
    loaded = jg.load(FOLDER / f"{name}.fit")
    assert isinstance(loaded, jg.Posterior if name == "posterior" else jg.Fit)
    assert list(loaded.model.formulas) == released.CASES[name][1]
    assert_holds(released.answers(name, loaded), stored(name))

    loaded.save(tmp_path / "again.fit")
    assert_holds(released.answers(name, jg.load(tmp_path / "again.fit")), stored(name))


@pytest.mark.parametrize("name", released.FITS)
def test_fitting_again_agrees_with_the_release(name):
    fit, expected = released.estimate(name), stored(name)
    summary = expected["summary"]
    assert (fit.status, fit.n, fit.n_dropped) == (summary["status"], summary["n"], summary["n_dropped"])
    assert fit.loglik == pytest.approx(summary["loglik"], abs=1e-5)
    assert fit.aic == pytest.approx(summary["aic"], abs=2e-5)
    assert_same_estimates(released.columns(fit.params), expected["params"])


def test_a_partly_finished_study_opens():
    study = jg.studies.load(FOLDER / "study")
    assert not study.complete
    assert_holds(released.columns(study.fits), stored("study")["fits so far"])


def test_a_partly_finished_study_resumes(copy):
    kept = {path: path.read_bytes() for path in (copy / "study").glob("*.parquet")}
    study, expected = released.study(copy / "study"), stored("study")["fits"]
    found = released.columns(study.fits)

    assert study.complete
    assert jg.studies.load(copy / "study").complete
    assert {path: path.read_bytes() for path in kept} == kept
    for column in ("scenario", "model", "replicate", "status", "n", "truth"):
        assert_holds(found[column], expected[column], column)
    assert found["loglik"] == pytest.approx(expected["loglik"], abs=1e-5)
    assert_same_estimates(found, expected)


def test_every_name_member_parameter_and_default_remains():
    now = released.interface()
    for name, expected in stored("interface").items():
        assert name in now, f"{name} is gone"
        found = now[name]
        if "signature" in expected:
            assert_accepts_the_same_calls(found["signature"], expected["signature"], name)
        for member, signature in expected.get("members", {}).items():
            assert member in found["members"], f"{name}.{member} is gone"
            assert (found["members"][member] is None) == (signature is None), (
                f"{name}.{member} is another kind"
            )
            if signature is not None:
                assert_accepts_the_same_calls(found["members"][member], signature, f"{name}.{member}")
        assert set(found.get("bases", [])) >= set(expected.get("bases", [])), name
        assert_holds(found, {key: expected[key] for key in ("order", "values") if key in expected}, name)


def test_every_command_and_flag_remains():
    now = released.flags()
    for command, flags in stored("flags").items():
        assert command in now, f"{command} is gone"
        for flag, expected in flags.items():
            assert flag in now[command], f"{command} has lost {flag}"
            found, where = now[command][flag], f"{command} {flag}"
            assert found["takes a value"] == expected["takes a value"], where
            assert found["repeats"] >= expected["repeats"], where
            assert expected["required"] or not found["required"], where
            assert expected["required"] or found["default"] == expected["default"], where
            assert not found["choices"] or set(found["choices"]) >= set(expected["choices"]), where
        assert not [flag for flag in now[command].keys() - flags.keys() if now[command][flag]["required"]]


@pytest.mark.parametrize("command", released.COMMANDS)
def test_a_command_prints_every_released_key(command, copy):
    found = released.keys(released.printed(released.COMMANDS[command]))
    assert set(stored("keys")[command]) - found == set()


@pytest.mark.parametrize(
    ("name", "kind"), [*((kind, kind) for kind in released.RESULTS), ("sample", "Posterior")]
)
def test_to_dict_has_every_released_key(name, kind):
    """`jaxgrowth sample --json` prints a posterior's `to_dict`, so its keys are checked without sampling."""
    with released.quietly():
        found = released.keys(released.RESULTS[kind]())
    assert set(stored("keys")[name]) - found == set()
