import json
import os
import subprocess
import sys

import numpy as np
import pytest
from surveys import survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.cli import app

GROWTH = "length ~ von_bertalanffy(age)"


@pytest.fixture
def run(tmp_path):
    def invoke(fish, *arguments, command="fit"):
        fish.to_csv(tmp_path / "fish.csv", index=False)
        arguments = [command, str(tmp_path / "fish.csv"), *map(str, arguments), "--no-cache"]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return invoke


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def in_new_process(*arguments, cache, **environment):
    command = [sys.executable, "-m", "jaxgrowth", *map(str, arguments)]
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        env={**os.environ, "JAXGROWTH_CACHE": str(cache), **environment},
    )


def test_json_holds_the_fit_with_every_option(run):
    fish = survey().assign(count=2)
    fish.loc[:2, "age"] = np.nan
    options = [
        "--family",
        "lognormal",
        "--link",
        "K=identity",
        "--fixed",
        "Linf[sex=M]=-0.1",
        "--start",
        "t0=-1",
    ]
    result = run(fish, GROWTH, "Linf ~ sex", *options, "--weights", "count", "--json")
    model = jg.Model(
        GROWTH, "Linf ~ sex", family="lognormal", links={"K": "identity"}, fixed={"Linf[sex=M]": -0.1}
    )
    fit, printed = jg.fit(model, fish, weights="count"), strict_json(result.stdout)

    assert result.exit_code == 0
    assert list(printed) == ["status", "n", "n_dropped", "loglik", "aic", "warnings", "params", "forms"]
    assert (printed["status"], printed["n"], printed["n_dropped"]) == ("converged", 1194, 3)
    assert printed["aic"] == pytest.approx(fit.aic)
    assert printed["params"] == {
        name: pytest.approx(row, rel=1e-5) for name, row in fit.params.to_dict("index").items()
    }
    assert result.stderr == "Warning: 3 rows dropped: missing age.\n"


def test_the_summary_and_random_effects(run):
    fish = survey().replace({"site": {"a": "\x1b[31m[red]"}})
    result = run(fish, GROWTH, "K ~ (1|site) + (1|cohort)", "--random-effects")
    assert result.exit_code == 0
    for expected in (
        "600 rows used",
        "converged",
        "Device   cpu",
        "sd(K|site)",
        "conditional SD",
        "cohort is derived",
    ):
        assert expected in result.stdout
    assert "\\x1b[31m[red]" in result.stdout
    effects = strict_json(run(fish, GROWTH, "K ~ (1|site) + (1|cohort)", "--random-effects", "--json").stdout)
    assert list(effects["random_effects"][0]) == ["parameter", "grouping", "level", "estimate", "sd"]


def test_mature_stages(run):
    fish = survey()
    result = run(
        fish.assign(mature=1 + 2 * fish.mature + fish.age % 2),
        "mature ~ maturity_at_age(age)",
        "--mature",
        "3,4",
    )
    assert "Stages counted as mature: 3 and 4; as immature: 1 and 2." in result.stdout


def test_an_unusable_fit_is_printed_and_exits_with_1(run):
    result = run(survey().assign(age=3), GROWTH, "--json")
    printed = strict_json(result.stdout)
    assert (result.exit_code, printed["status"], printed["params"]["K"]["se"]) == (1, "unidentified", None)
    assert "no asymptote" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["lenght ~ von_bertalanffy(age)"], "Did you mean 'length'"),
        (["site ~ von_bertalanffy(age)"], "Column 'site', row 1, holds"),
        ([GROWTH, "--family", "poisson"], "no family 'poisson'"),
        ([GROWTH, "--below", "angler=200"], "need --gear"),
        ([GROWTH, "--fixed", "t0"], "NAME=VALUE"),
        ([GROWTH, "--fixed", "t0=soon"], "must be a number"),
        ([GROWTH, "--link", "K=log", "--link", "K=log"], "given twice"),
        ([], "Missing argument"),
    ],
)
def test_bad_input_exits_with_2(run, arguments, text):
    result = run(survey(), *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert text in result.stderr


def test_a_report_and_a_saved_fit(run, tmp_path):
    files = ["--report", tmp_path / "fit.html", "--save", tmp_path / "growth.fit"]
    result = run(survey(), GROWTH, "K ~ (1|site) + (1|cohort)", "--pinned", "site=a, b", *files)
    assert result.exit_code == 0
    assert "pinned at zero for site: a and b" in result.stdout
    assert jg.load(tmp_path / "growth.fit").summary() == result.stdout.rstrip()
    assert (tmp_path / "fit.html").read_text().count("<img") == 7


@pytest.mark.parametrize(
    ("name", "text"),
    [("fish.csv", "same file as the table"), (".", "is a folder"), ("no/fit.html", "no folder")],
)
def test_an_output_that_cannot_be_written_is_refused_before_fitting(run, tmp_path, name, text):
    result = run(survey(), GROWTH, "--report", tmp_path / name)
    assert (result.exit_code, result.stdout) == (2, "")
    assert text in result.stderr
    assert len(jg.read_table(tmp_path / "fish.csv")) == 600


def test_cohort_growth_with_an_environment_and_size_limits(run, tmp_path):
    fish, environment = jg.datasets.simulate_crappie(800)
    environment.to_csv(tmp_path / "lake.csv", index=False)
    formulas = ["length ~ cohort_growth(age, date)", "K ~ temp"]
    options = [
        "--environment",
        tmp_path / "lake.csv",
        "--birthday",
        "03-01",
        "--gear",
        "gear",
        "--below",
        "angler=152",
    ]
    result = run(fish, *formulas, *options, "--json", "--report", tmp_path / "fit.html")
    model = jg.Model(*formulas, birthday="03-01", truncation={"by": "gear", "below": {"angler": 152}})
    assert strict_json(result.stdout)["loglik"] == pytest.approx(
        jg.fit(model, fish, environment=environment).loglik
    )
    assert "Each cohort" in (tmp_path / "fit.html").read_text()


def test_compare_fits_every_model_to_the_rows_that_all_can_use(run):
    fish = survey()
    fish.loc[:2, "sex"] = None
    models = [GROWTH, f"{GROWTH}; Linf ~ sex"]
    result = run(fish, *models, "--folds", 3, "--fold-by", "site", "--json", command="compare")
    fits = [jg.fit(jg.Model(*text.split(";")), fish.dropna()) for text in models]
    expected, printed = jg.compare(fits, folds=3, by=fish.site), strict_json(result.stdout)

    assert (result.exit_code, printed["best"], printed["n"], printed["n_dropped"]) == (0, "M2", 597, 3)
    assert printed["warnings"] == ["3 rows dropped: missing sex."]
    assert printed["models"]["M2"]["formulas"] == [GROWTH, "Linf ~ sex"]
    for column in ("aic", "chi2", "mse"):
        assert printed["models"]["M2"][column] == pytest.approx(expected[column]["M2"])


def test_compare_pins_only_the_models_that_have_the_grouping(run):
    models = [GROWTH, f"{GROWTH}; K ~ (1|site) + (1|cohort)"]
    result = run(survey(), *models, "--pinned", "site=a", "--folds", 0, "--json", command="compare")
    pinned = jg.fit(jg.Model(*models[1].split(";"), pinned={"site": ["a"]}), survey())
    assert strict_json(result.stdout)["models"]["M2"]["aic"] == pytest.approx(pinned.aic)


def test_compare_exits_with_1_if_a_model_cannot_be_trusted(run):
    result = run(survey().assign(flag=1), GROWTH, f"{GROWTH}; K ~ flag", "--folds", 0, command="compare")
    assert result.exit_code == 1
    assert "unidentified" in result.stdout
    assert result.stderr.count("Warning: M2 is left out") == 1


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ([], "write the models out"),
        ([GROWTH, "K ~ sex"], "Join one model's formulas with semicolons"),
        ([GROWTH, "--pinned", "site=a"], "grouping in no model"),
        ([GROWTH, "--age", "age"], "it is for a ladder"),
        ([GROWTH, "--fold-by", "haul"], "no column 'haul'"),
        ([GROWTH, "weight ~ von_bertalanffy(age)"], "different responses"),
        (["--groupings", "sex", "--length", "length", "--family", "normal"], "models of its own"),
    ],
)
def test_bad_input_to_compare_exits_with_2(run, arguments, text):
    result = run(survey(), *arguments, command="compare")
    assert (result.exit_code, result.stdout) == (2, "")
    assert text in result.stderr


def test_the_pollock_survey_from_an_empty_and_a_filled_cache(shared, tmp_path):
    formulas = ["length_mm ~ von_bertalanffy(age)", "K ~ (1|sex) + (1|area_id) + (1|cohort)"]
    arguments = ["fit", shared / "data/pollock_ebs.csv", *formulas, "--family", "lognormal"]
    first = in_new_process(*arguments, cache=tmp_path)
    kept = sorted(tmp_path.iterdir())
    second = in_new_process(*arguments, cache=tmp_path)

    assert (first.returncode, second.returncode) == (0, 0)
    assert "log-likelihood -195,075.987" in first.stdout
    assert first.stdout == second.stdout
    assert first.stderr == second.stderr == "Warning: 1,900 rows dropped: missing age.\n"
    assert any(file.name.endswith("-cache") for file in kept)
    assert sorted(tmp_path.iterdir()) == kept


def test_an_unwritable_cache_and_a_narrow_code_page_do_not_cost_the_result(tmp_path):
    path = tmp_path / "fish.csv"
    survey().replace({"sex": {"M": "雄"}}).to_csv(path)
    result = in_new_process("fit", path, GROWTH, "K ~ sex", cache=path / "cache", PYTHONIOENCODING="cp1252")
    assert result.returncode == 0
    assert "will not be kept" in result.stderr
    assert "K[sex=\\u96c4]" in result.stdout
