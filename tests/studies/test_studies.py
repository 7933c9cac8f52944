"""Studies: their measures, their folders, the command and a cluster."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from surveys import DATA, survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.cli import app
from jaxgrowth.studies import Design, Scenario
from jaxgrowth.studies.toml import read_study
from jaxgrowth.studies.truth import truth_for

GROWTH = "length ~ von_bertalanffy(age)"
MODEL, TRUTH = jg.Model(GROWTH), {"Linf": 500, "K": 0.3, "t0": -0.5, "sigma": 25}
MODELS = {"right": MODEL}


def scenario(params=TRUTH, **design):
    return Scenario(
        MODEL, Design(**{"n": 200, "ages": range(1, 11), "mortality": 0.2} | design), params=params
    )


def run(replicates=30, scenarios=None, models=MODELS, **options):
    return jg.studies.run(scenarios or {"survey": scenario()}, models, replicates, **options)


def test_intervals_of_the_right_model_cover_the_truth():
    table = run(1000, {"survey": scenario(n=500)}).performance
    assert table["coverage"].between(0.93, 0.97).all()
    assert (table["convergence"] == 1).all()
    np.testing.assert_allclose(table["mean_se"], table["sd"], 0.08)


@pytest.fixture(scope="module")
def mixed():
    scenarios = {"young": scenario(n=25, ages=range(1, 5)), "survey": scenario()}
    with pytest.warns(
        jg.FitWarning, match=r"Scenario 'young', model '\w+': \d+ of 60 replicates have no usable fit"
    ):
        return run(60, scenarios, MODELS | {"held": jg.Model(GROWTH, fixed={"t0": -1})}, chunk=25)


def test_the_measures_follow_their_definitions_and_count_failures(mixed):
    assert len(mixed.fits) == 2 * 60 * (4 + 3)
    assert mixed.performance.index.droplevel(2).unique().tolist() == [
        (s, m) for s in ("young", "survey") for m in ("right", "held")
    ]
    for key, own in mixed.fits.groupby(["scenario", "model", "parameter"]):
        used, row = own[own.status.isin(["converged", "boundary"])], mixed.performance.loc[key]
        n, errors = len(used), used.estimate - TRUTH[key[2]]
        covered, rmse = (
            ((used.lower < used.truth) & (used.truth < used.upper)).mean(),
            np.sqrt(np.mean(errors**2)),
        )
        expected = {
            "failed": 60 - n,
            "bias": errors.mean(),
            "bias_mcse": errors.sem(),
            "rmse": rmse,
            "rmse_mcse": (errors**2).sem() / (2 * rmse),
            "coverage": covered,
            "coverage_mcse": np.sqrt(covered * (1 - covered) / n),
            "convergence": n / 60,
            "convergence_mcse": np.sqrt(n * (60 - n) / 60**3),
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected)
        assert mixed.statuses.loc[key[:2]].sum() == 60
    failed = mixed.fits.query("status == 'unidentified'")
    assert failed["message"].str.contains("asymptote").any()


def test_a_row_of_the_table_is_the_fit_to_that_replicate(mixed):
    fit = jg.fit(MODEL, scenario().simulate([41]))
    rows = mixed.fits.query("scenario == 'survey' and model == 'right' and replicate == 41")
    np.testing.assert_allclose(rows[list(fit.params)], fit.params, 1e-5)


def test_the_plot_shows_each_measure(mixed):
    grid = jg.plots.study(mixed, ["K"], figure=Figure())
    for ax, measure in zip(
        [*grid[:, 0], grid[2, 1]], ("bias", "rmse", "coverage", "convergence"), strict=True
    ):
        expected = mixed.performance.xs(("held", "K"), level=[1, 2])[measure]
        np.testing.assert_allclose(ax.containers[1][0].get_ydata().astype(float), expected)


def test_only_names_that_mean_the_same_have_a_truth():
    true = jg.Model(GROWTH, "K ~ sex + (1|site)", "Linf ~ sex")
    params = TRUTH | {"K[sex=M]": 0.1, "Linf[sex=M]": -0.1, "sd(K|site)": 0.2}
    source = Scenario(
        true, Design(ages=[1], rows={"sex": ["F", "M"], "site": [1, 2]}), params=params, truth={"ti": 2}
    )
    assert truth_for(source, true) == pytest.approx(params | {"ti": 2})
    gompertz = jg.Model("length ~ gompertz(age)", "Linf ~ sex", "K ~ sex", family="lognormal")
    assert set(truth_for(source, gompertz)) == {"Linf", "Linf[sex=M]", "ti"}
    assert {"K[sex=M]", "sd(K|site)"}.isdisjoint(truth_for(source, jg.Model(GROWTH, links={"K": "identity"})))
    assert truth_for(scenario(), jg.Model("length ~ von_bertalanffy_L0(age)"))["L0"] == pytest.approx(
        500 * (1 - np.exp(-0.15))
    )


def test_chunking_and_a_folder_change_nothing(tmp_path):
    whole, kept = run(), run(chunk=7, folder=tmp_path)
    pd.testing.assert_frame_equal(kept.fits, whole.fits)
    pd.testing.assert_frame_equal(jg.studies.load(tmp_path).performance, whole.performance)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"replicates": 31}, "replicates"),
        ({"scenarios": {"survey": scenario(TRUTH | {"K": 0.31}, selectivity=np.tanh)}}, "params.K"),
        ({"scenarios": {"survey": scenario(selectivity=lambda x: x > 200)}}, "design.selectivity"),
        ({"scenarios": {"survey": scenario(ages=range(2, 12), selectivity=np.tanh)}}, "design.rows"),
        ({"models": {"right": jg.Model(GROWTH, fixed={"t0": 0})}}, "right.fixed.t0"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(tmp_path, change, named):
    settings = {"scenarios": {"survey": scenario(selectivity=np.tanh)}, "folder": tmp_path}
    run(**settings)
    before = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    with pytest.raises(jg.ModelError, match=f"other settings: .*{named}"):
        run(**settings | change)
    assert run(**settings, chunk=3).complete
    assert {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()} == before


def test_a_folder_notices_that_a_users_curve_changed_far_from_an_age_of_one(tmp_path):
    def models(age_at_break):
        return {
            "m": jg.Model("length ~ line(age)", curve=lambda age, a, b: a * age + b * (age > age_at_break))
        }

    run(2, models=models(4), folder=tmp_path)
    with pytest.raises(jg.JaxgrowthError, match="curve over a wide range"):
        run(2, models=models(6), folder=tmp_path)

    # A folder that holds only the values near 1 still resumes.
    manifest = json.loads((tmp_path / "study.json").read_text())
    del manifest["settings"]["models"]["m"]["curve over a wide range"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    assert run(2, models=models(4), folder=tmp_path).complete


def test_a_folder_that_is_unfinished_damaged_newer_or_foreign(tmp_path):
    whole = run(chunk=10, folder=tmp_path).fits
    first, second, _ = sorted(tmp_path.glob("*.parquet"))
    first.unlink()
    assert jg.studies.load(tmp_path).warnings == ["The study is unfinished: 20 of 30 data sets."]
    content = bytearray(second.read_bytes())
    content[len(content) // 3] ^= 0xFF
    second.write_bytes(content)
    with pytest.raises(jg.DataError, match=f"{second.name} is damaged"):
        run(folder=tmp_path)
    second.unlink()
    pd.testing.assert_frame_equal(run(folder=tmp_path).fits, whole, check_exact=True)

    manifest = tmp_path / "study.json"
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 99'))
    with pytest.raises(jg.DataError, match="newer jaxgrowth"):
        jg.studies.load(tmp_path)
    manifest.unlink()
    with pytest.raises(jg.DataError, match="holds other files"):
        run(folder=tmp_path)


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    """It was written by `run(6, chunk=3, folder=...)`, and must never be written again."""
    shutil.copytree(DATA / "version1_study", tmp_path / "old")
    stored = jg.studies.load(tmp_path / "old").fits
    next((tmp_path / "old").glob("*.parquet")).unlink()
    resumed = run(6, folder=tmp_path / "old").fits
    assert len(stored) == 24
    pd.testing.assert_frame_equal(resumed, stored, check_dtype=False)


def test_bad_input_leaves_no_folder(tmp_path):
    for options, message in (
        (
            {"models": {"m": jg.Model(GROWTH, "K ~ sex")}},
            "Model 'm' cannot be fitted to scenario 'survey'.*'sex'",
        ),
        ({"models": [MODEL]}, "models takes a dict"),
        ({"replicates": 0}, "1 or more"),
        ({"client": 8786}, "Dask Client"),
    ):
        with pytest.raises(jg.JaxgrowthError, match=message):
            run(**options, folder=tmp_path / "new")
    assert not (tmp_path / "new").exists()


@pytest.fixture
def toml(tmp_path):
    """The manual's own file."""
    (text,) = re.findall(
        r"```toml\n(.*?)```", (Path(__file__).parents[2] / "docs/studies.md").read_text(), re.S
    )
    (tmp_path / "study.toml").write_text("chunk = 25\n" + text)
    return tmp_path / "study.toml"


def test_a_killed_command_resumes_and_ends_with_the_same_table(toml):
    toml.write_text(toml.read_text().replace("replicates = 1000", "replicates = 300"))
    folder, plot = toml.parent / "study-results", toml.parent / "study.png"
    command = [sys.executable, "-m", "jaxgrowth", "study", toml, "--json", "--plot", plot]
    environment = os.environ | {"JAXGROWTH_CACHE": str(toml.parent / "cache")}
    with subprocess.Popen(command, env=environment) as process:
        while len(list(folder.glob("*.parquet"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not jg.studies.load(folder).complete
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    whole = jg.studies.run(**read_study(toml) | {"folder": None, "chunk": None})
    pd.testing.assert_frame_equal(jg.studies.load(folder).fits, whole.fits, rtol=1e-6, atol=1e-7)
    printed = pd.DataFrame(json.loads(done.stdout, parse_constant=pytest.fail)["performance"])
    np.testing.assert_allclose(printed["rmse"], whole.performance["rmse"], 1e-6)
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicate", "Did you mean 'replicates'"),
        ("min_size", "minsize", "In [scenarios.limited]: design has an unknown key 'minsize'"),
        ("family", "curve", "unknown key 'curve'"),
        ("seed = 1", "seed = ", "is not TOML"),
        ("n = 500", "n = 'many'", "n must be a whole number"),
        ("n = 500", "rows = 'absent.csv'", "Cannot read"),
    ],
)
def test_a_bad_file_ends_with_its_cause(toml, old, new, message):
    toml.write_text(toml.read_text().replace(old, new))
    result = CliRunner().invoke(app, ["study", str(toml), "--no-cache"], catch_exceptions=False)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_cluster_that_loses_a_worker_gives_the_same_table(tmp_path, quick_processes):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            **options,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path / "dask",
        ) as cluster,
        Client(cluster) as client,
    ):
        workers, folder, unfinished = client.run(os.getpid), tmp_path / "study", []

        def kill_one():
            deadline = time.monotonic() + 300
            while not list(folder.glob("*.parquet")) and time.monotonic() < deadline:
                time.sleep(0.005)
            busy = next(address for address, tasks in client.processing().items() if tasks)
            os.kill(workers[busy], signal.SIGKILL)
            unfinished.append(60 - len(list(folder.glob("*.parquet"))))

        (killer := threading.Thread(target=kill_one)).start()
        found = run(300, chunk=5, folder=folder, client=cluster.scheduler_address)
        killer.join()
        assert unfinished[0] > 0
        by_client = run(10, client=client)
        assert client.status == "running"
    pd.testing.assert_frame_equal(found.fits, run(300).fits, rtol=1e-6, atol=1e-7)
    pd.testing.assert_frame_equal(by_client.fits, found.fits[:40], rtol=1e-6, atol=1e-7)


def test_an_intercept_has_a_truth_only_where_it_stands_for_the_same_fish():
    model, fish = jg.Model(GROWTH, "Linf ~ sex"), survey()
    fit = jg.fit(model, fish.assign(sex=pd.Categorical(fish.sex, ["M", "F"])))
    both, females = (
        Scenario(fit, Design(ages=range(1, 9), rows={"sex": sexes})) for sexes in (["M", "F"], ["F"])
    )
    assert list(both.simulate().sex.cat.categories) == ["M", "F"]
    assert truth_for(both, model) == pytest.approx(fit.params.estimate.to_dict())
    assert set(truth_for(females, model)) == set(truth_for(both, MODEL)) == {"K", "t0", "sigma"}
    assert set(truth_for(scenario(), jg.Model("length ~ von_bertalanffy(age + 0.5)"))) == {"Linf", "sigma"}


def test_the_truth_of_lmax_is_at_the_reference_age_of_the_fit():
    formula, params = (
        "length ~ von_bertalanffy_LminLmax(age)",
        {"Lmin": 100, "Lmax": 500, "K": 0.3, "sigma": 9},
    )
    source = Scenario(
        jg.Model(formula, fixed={"Amin": 1, "Amax": 20}), Design(ages=range(1, 9)), params=params
    )
    assert truth_for(source, jg.Model(formula))["Lmax"] == pytest.approx(
        100 + 400 * np.expm1(-2.1) / np.expm1(-5.7)
    )


def test_a_model_of_stages_can_be_studied_against_itself():
    model, fish = jg.Model("stage ~ maturity_at_length(length)", mature=[4]), survey()
    fit = jg.fit(model, fish.assign(stage=2 + 2 * fish.mature))
    assert (run(5, {"own": Scenario(fit)}, {"own": model}).fits.status == "converged").all()
