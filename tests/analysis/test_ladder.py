"""The Lake Erie analysis: the ladder of effects, the cohort scenarios and the drivers."""

import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth import analysis
from jaxgrowth.cli import app

FISH = jg.datasets.simulate_lake_erie(3000)
FISH.loc[:4, "age"] = np.nan
FACTORS = jg.datasets.simulate_lake_erie_factors()
THIN = [*range(1969, 1986), *range(2012, 2016)]
GROUPINGS = ["sex", "basin", "year", "cohort"]
COLUMNS = {"length": "length_cm", "weight": "weight_g"}


@pytest.fixture(scope="module")
def ladder():
    return analysis.ladder(FISH, GROUPINGS, **COLUMNS, pinned={"cohort": THIN}, folds=3)


def test_the_rungs_are_the_papers_and_share_their_rows(ladder):
    table = ladder.table.loc["weight"]
    assert list(table.index) == [f"M{i}" for i in range(1, 9)]
    both = "sex + basin"
    assert list(table.effects) == [
        "none",
        "sex",
        "basin",
        both,
        "year",
        "cohort",
        f"{both} + year",
        f"{both} + cohort",
    ]
    assert ladder.dropped == {"weight": {"missing age": 5}}
    assert ladder.fits["weight"]["M1"].n_dropped == 5
    assert ladder.fits["weight"]["M1"].residuals().index.equals(FISH.index)
    assert ladder.best == {"weight": "M7"}
    alone = jg.fit(jg.Model("weight_g ~ allometric(length_cm)", "a ~ (1|sex)"), FISH.dropna())
    assert table.loglik["M2"] == pytest.approx(alone.loglik, abs=1e-6)


def test_log_aic_is_that_of_a_regression_on_logs(ladder):
    x, y = np.log(FISH.dropna()[["length_cm", "weight_g"]].to_numpy().T)
    errors = y - np.polyval(np.polyfit(x, y, 1), x)
    assert ladder.table.log_aic["weight", "M1"] == pytest.approx(
        6 - 2 * stats.norm.logpdf(errors, 0, errors.std()).sum()
    )


def test_the_second_scenario_is_a_fit_with_cohorts_pinned(ladder):
    first = ladder.fits["weight"]["M8"]
    second = jg.fit(jg.Model(*first.model.formulas, pinned={"cohort": THIN}), FISH)
    before, after = (
        fit.random_effects.query("grouping == 'cohort' and '1986' <= level <= '2011'").estimate
        for fit in (first, second)
    )
    expected = [
        first.aic,
        second.aic,
        before.corr(after),
        (after - before).mean(),
        stats.ttest_rel(after, before).pvalue,
    ]
    assert list(ladder.scenarios.loc["weight"].index) == ["M6", "M8"]
    np.testing.assert_allclose(ladder.scenarios.loc["weight", "M8"], expected, rtol=0.01)


def test_drivers_are_a_regression_on_the_leading_components(ladder):
    fit = ladder.fits["weight"]["M7"]
    with pytest.warns(jg.FitWarning, match="do not cover year 2015"):
        found = analysis.drivers(fit, FACTORS.query("year < 2015").sample(frac=1, random_state=0))
    factors = stats.zscore(FACTORS.set_index("year").loc[:2014].to_numpy(), ddof=1)
    sizes, axes = np.linalg.eigh(np.corrcoef(factors.T))
    assert sizes[-2:].sum() / 6 < 0.8 <= sizes[-3:].sum() / 6
    effects = fit.random_effects.query("grouping == 'year'").estimate.iloc[:-1]
    beta, (squares,), *_ = np.linalg.lstsq(
        np.column_stack([factors[-26:] @ axes[:, -3:], np.ones(26)]), effects
    )
    np.testing.assert_allclose(found.factors.estimate, axes[:, -3:] @ beta[:3])
    assert found.r2 == pytest.approx(1 - squares / (25 * effects.var()))
    assert set(found.factors.estimate.nlargest(2).index) == {"precipitation", "water_supply"}
    with pytest.raises(jg.DataError, match="cover 0 of the levels"):
        analysis.drivers(fit, FACTORS.assign(year=FACTORS.year - 1900))
    with pytest.raises(jg.ModelError, match="no random effect for cohort"):
        analysis.drivers(fit, FACTORS, "cohort")


@pytest.mark.parametrize(
    ("groupings", "options", "text"),
    [
        ("sex", COLUMNS, "groupings takes"),
        (["sex"], {"length": "length_cm"}, "at least one of"),
        (["sex", "bassin"], COLUMNS, "Did you mean 'basin'"),
        (["sex"], COLUMNS | {"maturity": "basin"}, "mature"),
        (["sex"], COLUMNS | {"folds": 1}, "2 or more"),
        (["sex"], COLUMNS | {"by": "basin"}, "only 5 groups"),
        (["sex"], COLUMNS | {"pinned": {"cohort": [1990]}}, "not a random effect's grouping"),
    ],
)
def test_bad_input_is_refused_before_any_fit(groupings, options, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        analysis.ladder(FISH, groupings, **options, progress=pytest.fail)


def test_the_command_prints_the_same_ladder(ladder, tmp_path):
    FISH.to_csv(tmp_path / "fish.csv", index=False)
    arguments = ["compare", str(tmp_path / "fish.csv"), "--groupings", ",".join(GROUPINGS), "--no-cache"]
    arguments += ["--length", "length_cm", "--weight", "weight_g", "--folds", "3"]
    arguments += ["--pinned", f"cohort={','.join(map(str, THIN))}"]
    text, as_json = (
        CliRunner().invoke(app, arguments + more, catch_exceptions=False) for more in ([], ["--json"])
    )
    printed = json.loads(as_json.stdout)["relationships"]["weight"]
    assert (text.exit_code, printed["best"], printed["n"], printed["n_dropped"]) == (0, "M7", 2995, 5)
    assert printed["models"]["M4"]["log_mse"] == pytest.approx(ladder.table.log_mse["weight", "M4"])
    assert printed["scenarios"]["M6"]["aic_pinned"] == pytest.approx(ladder.scenarios.aic_pinned.iloc[0])
    assert "The lowest AIC is M7's" in text.stdout
    assert "Warning: weight: 5 rows dropped: missing age." in text.stderr
