"""What a newcomer, or someone used to R, is likely to write."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from surveys import survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth import analysis
from jaxgrowth.cli import app

FISH, GROWTH = survey(0, 600), "length ~ von_bertalanffy(age)"


@pytest.fixture(scope="module")
def growth():
    return jg.fit(jg.Model(GROWTH, "K ~ sex + (1|site)"), FISH)


def test_fits_in_different_units_give_no_age_or_weight_at_maturity(growth):
    ogive = jg.fit(jg.Model("mature ~ maturity_at_length(cm)"), FISH.assign(cm=FISH.length / 10))
    with pytest.raises(jg.ModelError, match=r"cm and length .* different units"):
        analysis.age_at_maturity(ogive, growth, at={"sex": "F"})
    with pytest.raises(jg.ModelError, match="different units"):
        analysis.weight_at_maturity(ogive, jg.fit(jg.Model("weight ~ allometric(length)"), FISH))


def test_a_code_that_is_fitted_as_a_slope_gets_a_note():
    model = jg.Model("weight ~ allometric(length)", "a ~ x")
    for values, noted in (([1, 2, 3], True), ([1, 2], True), ([0, 1], False), ([1.5, 2], False)):
        notes = jg.fit(model, FISH.assign(x=np.resize(values, len(FISH)))).notes
        assert any("write C(x)" in note for note in notes) == noted


def test_at_is_a_table_or_a_dict(growth):
    table = pd.DataFrame({"sex": ["F", "M"]})
    pd.testing.assert_frame_equal(growth.forms({"sex": ["F", "M"]}), growth.forms(table))
    pd.testing.assert_frame_equal(
        analysis.at_age(growth, ages=[2], at={"sex": "F"}), analysis.at_age(growth, ages=[2], at=table[:1])
    )
    for wrong in ("F", {"sex": ["F", "M"], "site": ["a"] * 3}):
        with pytest.raises(jg.DataError, match="at= takes a table"):
            growth.forms(wrong)


def test_names_may_differ_in_case_after_the_fit_too(growth):
    assert growth.predict(effects=["Site"]).equals(growth.predict(effects=["site"]))
    assert jg.Model(GROWTH, "K ~ (1|site)", pinned={"Site": ["a"]}).pinned == {"site": ["a"]}
    assert jg.plots.residuals(growth, against="Age").get_xlabel() == "age"
    assert jg.plots.random_effects(growth, "SITE").get_xlabel() == "site"
    assert "sex=F" in [text.get_text() for text in jg.plots.curve(growth, by="Sex").get_legend().texts]
    pyplot.close("all")
    assert analysis.cohort_scenarios(growth, {"site": ["a"]}).fit.model.pinned == {"site": ["a"]}


@pytest.mark.parametrize(
    ("formulas", "options", "advice"),
    [
        (["mature ~ maturity_at_length(length)"], {"family": "binomial"}, "called 'bernoulli'"),
        ([GROWTH, "K ~ factor(sex)"], {}, r"C\(sex\)"),
        ([GROWTH + " + (1|year)"], {}, "further formula for a parameter"),
        ([GROWTH, "Linf + K ~ sex"], {}, "each parameter a formula of its own"),
    ],
)
def test_habits_from_r_get_the_advice_that_fits(formulas, options, advice):
    with pytest.raises(jg.ModelError, match=advice):
        jg.Model(*formulas, **options)


def test_errors_name_the_slip(tmp_path):
    with pytest.raises(jg.DataError, match="not for body weights"):
        jg.fit(jg.Model(GROWTH), FISH, weights="weight")
    with pytest.warns(jg.FitWarning, match="t0 is fixed at 1, so fish of age 1 have no length"):
        jg.fit(jg.Model(GROWTH, family="lognormal", fixed={"t0": 1}), FISH)
    (path := tmp_path / "exchange.csv").write_text("RecordType,Year,Depth\nHH,2009,40\nCA,2009,3\n")
    with pytest.raises(jg.DataError, match="read_datras"):
        jg.read_table(path)


def test_the_command_takes_formulas_joined_as_for_compare(growth, tmp_path):
    FISH.to_csv(path := tmp_path / "fish.csv", index=False)
    done = CliRunner().invoke(
        app, ["fit", str(path), f"{GROWTH}; K ~ sex + (1|site)", "--json", "--no-cache"]
    )
    assert json.loads(done.stdout)["loglik"] == pytest.approx(growth.loglik)


def test_the_ladder_takes_progress_as_a_switch(capsys):
    analysis.ladder(FISH, ["site"], length="length", weight="weight", folds=None, progress=True)
    assert "weight: fitting M2" in capsys.readouterr().err
