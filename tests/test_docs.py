"""The code in the README and the manual runs, and gives the right answers."""

import re
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import typer
from matplotlib import pyplot
from pages import EXPECTATIONS
from scipy import stats
from surveys import length_at_age, survey

import jaxgrowth as jg
from jaxgrowth.cli import app
from jaxgrowth.data import components
from jaxgrowth.families.catalogue import FAMILIES
from jaxgrowth.formula import parsing
from jaxgrowth.observation.catalogue import OBSERVATIONS
from jaxgrowth.studies.toml import read_study

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_a_page_computes_what_it_should(page, capsys, monkeypatch, tmp_path):
    assert page.name in EXPECTATIONS, f"{page.name} has code, so it needs expectations in pages.py"
    monkeypatch.chdir(tmp_path)
    values = []

    def keep_and_print(*arguments, **options):
        values.extend(arguments)
        print(*arguments, **options)

    exec("\n".join(blocks(page, "python")), names := {"print": keep_and_print})
    pyplot.close("all")
    printed = capsys.readouterr().out
    for shown in blocks(page, "text"):
        assert shown in printed
    EXPECTATIONS[page.name](SimpleNamespace(**names), *values)


def test_every_expectation_has_a_page_with_code():
    assert set(EXPECTATIONS) == {page.name for page in PAGES if blocks(page, "python")}


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_commands_shown_have_those_flags():
    commands = typer.main.get_command(app).commands
    lines = [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.replace("\\\n", "").splitlines()
    ]
    shown = [line for line in lines if line.startswith("jaxgrowth ")]
    assert len(shown) > 8
    for line in shown:
        known = {
            flag
            for parameter in commands[line.split()[1]].params
            for flag in (*parameter.opts, *parameter.secondary_opts)
        }
        assert set(re.findall(r"--[\w-]+", line)) <= known, line


@pytest.mark.parametrize(
    ("page", "read"), [("studies.md", read_study), ("population.md", jg.population.read_species)]
)
def test_the_toml_shown_can_be_read(page, read, tmp_path):
    (tmp_path / "shown.toml").write_text(*blocks(ROOT / "docs" / page, "toml"))
    assert read(tmp_path / "shown.toml") is not None


@pytest.mark.filterwarnings("ignore:2 records have")
def test_the_datras_example(shared, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shared / "data/datras_bits_2009.zip", "exchange.zip")
    exec(*blocks(ROOT / "docs/files.md", "py"), names := {})
    assert (names["growth"].status, names["maturity"].status) == ("converged", "converged")


def test_the_api_reference_is_current():
    written = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert runpy.run_path(str(ROOT / "docs/make_api.py"))["page"]() == written, "run python docs/make_api.py"


def test_the_worked_examples_of_new_parts_fit(monkeypatch):
    parts = {}
    for block in blocks(ROOT / "docs/architecture.md", "py"):
        exec(block, parts)
    monkeypatch.setitem(FAMILIES, "logistic", parts["Logistic"])
    monkeypatch.setitem(OBSERVATIONS, "truncation", parts["LeastSize"])
    monkeypatch.setitem(parsing._NAMED, "sum2", parts["MovingSum"])
    monkeypatch.setattr(components, "TERMS", (parts["MovingSum"],))
    fish, growth = survey().query("length > 200"), "length ~ von_bertalanffy(age)"

    plain = jg.fit(jg.Model(growth, family="logistic", truncation=200), fish)
    Linf, K, t0, sigma = plain.params.estimate
    errors = stats.logistic(length_at_age(fish.age, Linf, K, t0), sigma)
    assert plain.loglik == pytest.approx(np.sum(errors.logpdf(fish.length) - errors.logsf(200)))

    values = {"a": 1e-5, "b": 3, "sigma": 0.1, "sd(a|year)": 0.2}
    series = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ sum2(year)", fixed=values), fish)
    loadings = 0.2 * (np.eye(5) + np.eye(5, k=-1))[fish.year - 2000] / np.sqrt(2)
    peer = stats.multivariate_normal(
        np.log(1e-5 * fish.length**3), loadings @ loadings.T + 0.01 * np.eye(len(fish))
    )
    assert series.loglik == pytest.approx(peer.logpdf(np.log(fish.weight)) - np.log(fish.weight).sum())
