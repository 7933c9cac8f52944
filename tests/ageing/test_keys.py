"""Age-length keys, and growth from a length-stratified subsample."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats
from surveys import length_at_age, numerical_hessian
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.ageing import age_length_key, stratified_growth
from jaxgrowth.cli import app

MODEL = jg.Model("length ~ von_bertalanffy(age)", family="normal_cv")
TRUTH = {"Linf": 500, "K": 0.3, "t0": -0.5, "cv": 0.1}
AGES = np.arange(1, 7)


def stratified(replicates=1, n=2000, per_bin=15):
    design = jg.studies.Design(n=n, ages=AGES, mortality=0.4, per_bin=per_bin, bin_width=20)
    return jg.simulate(MODEL, design, params=TRUTH, replicates=replicates)


FISH = stratified()


def test_box_5_1_of_isely_and_grabowski(shared):
    text = (shared / "papers/isely-2007-age-and-growth.txt").read_text()
    printed = np.array([row.split() for row in re.findall(r"^\d+(?:\t[\d.]+\.\d\d){10}", text, re.M)], float)
    totals = np.array(re.search(r"^number((?:\t\d+){10})", text, re.M)[1].split(), float)
    aged = pd.DataFrame(np.round(printed[:, 1:] / 100 * totals), printed[:, 0], range(1, 11)).stack()
    aged = aged.rename_axis(["length", "age"]).reset_index(name="count")
    measured = pd.DataFrame(
        re.findall(r"^(\d00|\d\d0)\t(\d+)\t\d+\.\d{6}", text, re.M), columns=["length", "count"]
    )
    key = age_length_key(aged, bins=[90, *range(100, 541, 20)], weights="count")
    for length, shares in {380: {3: 1, 4: 2}, 420: {4: 1, 5: 2}, 440: {5: 4, 6: 5, 8: 3, 9: 2}}.items():
        expected = pd.Series(shares).reindex(range(1, 11), fill_value=0)
        np.testing.assert_allclose(key.table.loc[length], expected / expected.sum())
    with pytest.warns(jg.FitWarning, match=r"65 \(no aged fish in its bin\)"):
        found = key.apply(measured.astype(int))
    assert list(found.unassigned.bin) == [500, 520]
    assert found.table.number.sum() == pytest.approx(399 - 65)
    assert found.table.number[2] == pytest.approx(3 + 6 + 12 + 12 + 30 / 3)


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_no_lingcod_is_lost(shared):
    fish = jg.read_table(shared / "data/lingcod_wcgbts.csv")
    before = fish.copy()
    key = age_length_key(fish, length="Length_cm", age="Age_years", bins=2, by=["Year", "Sex"])
    found, assigned = key.apply(), key.assign()
    assert found.table.number.sum() + found.n_unassigned == pytest.approx(25_619)
    assert found.unassigned.groupby("reason").number.sum()["missing Length_cm"] == fish.Length_cm.isna().sum()
    assert (assigned.age_source == "read").sum() == 9231
    assert (assigned.Age_years.isna() == ~assigned.age_source.isin(["read", "key"])).all()
    assert fish.equals(before) and assigned.index.equals(fish.index)


@pytest.mark.parametrize("smooth", [False, True])
def test_estimates_are_unbiased_and_their_errors_are_their_scatter(smooth):
    found, naive = [], []
    for _, fish in stratified(300).groupby("replicate"):
        found.append(age_length_key(fish, bins=20, smooth=smooth).apply().table)
        naive.append(fish.length[fish.age == 6].mean())
    by_age, shares = pd.concat(found).groupby("age"), special.softmax(-0.4 * AGES)
    np.testing.assert_allclose(by_age.proportion.mean(), shares, atol=0.006 if smooth else 0.002)
    np.testing.assert_allclose(by_age.mean_length.mean(), length_at_age(AGES), rtol=0.01 if smooth else 0.003)
    assert np.mean(naive) > 1.03 * length_at_age(6)
    for name in ("number", "proportion", "mean_length"):
        np.testing.assert_allclose(by_age[f"{name}_se"].mean(), by_age[name].std(), rtol=0.15)


def test_a_smoothed_key_is_the_multinomial_logit_and_fills_only_gaps():
    rng = np.random.default_rng(0)
    age = rng.integers(3, size=400)
    fish = pd.DataFrame({"age": age, "length": np.round(rng.normal(20 + 3 * age, 3))}).query("length != 23")

    def logs(p, length):
        return special.log_softmax(np.append(0, p[:2]) + np.outer(length - 23, np.append(0, p[2:])), axis=1)

    best = optimize.minimize(
        lambda p: -logs(p, fish.length)[np.arange(len(fish)), fish.age].sum(), np.zeros(4)
    ).x
    key = age_length_key(fish, bins=np.arange(0.5, 60), smooth=True)
    np.testing.assert_allclose(key.table, np.exp(logs(best, key.table.index + 0.5)), atol=1e-4)
    with pytest.warns(jg.FitWarning):
        found = key.apply(pd.DataFrame({"length": [23, 55, 70, None]}))
    assert list(found.unassigned.reason) == ["missing length", "no aged fish in its bin", "outside the bins"]


def test_assigned_ages_follow_the_key_and_the_seed():
    key = age_length_key(FISH, bins=20)
    assigned = key.assign(seed=1)
    assert assigned.equals(key.assign(seed=1)) and not assigned.equals(key.assign(seed=2))
    assert assigned.age[FISH.age.notna()].equals(FISH.age.dropna())
    drawn = assigned[assigned.age_source == "key"]
    counts = pd.crosstab(drawn.length // 20 * 20, drawn.age)
    assert np.abs(counts - key.table.mul(counts.sum(axis=1), axis=0)).max(axis=None) < 1
    counted = key.assign(pd.DataFrame({"length": [200, 300], "n": [3, 0]}), weights="n")
    assert list(counted.age_source) == ["key"] * 3 + ["no fish"]
    assert len(jg.plots.age_length_key(key, ax=Figure().subplots()).patches) == key.table.size


def test_a_length_on_an_edge_is_in_the_bin_above():
    key = age_length_key(pd.DataFrame({"length": [0.3, 0.7, 0.29], "age": [2, 3, 1]}), bins=0.1)
    assert key.table.idxmax(axis=1).to_dict() == {0.2: 1, 0.3: 2, 0.7: 3}


@pytest.mark.parametrize(
    ("options", "change", "text"),
    [
        ({"bins": 0}, {}, "above 0"),
        ({"bins": [10, 5]}, {}, "rising order"),
        ({"bins": 20, "length": "lenght"}, {}, "Did you mean 'length'"),
        ({"bins": 20}, {"age": 1.5}, "whole number"),
        ({"bins": 20}, {"age": np.nan}, "No fish has an age"),
        ({"bins": 20}, {"length": -9}, "above zero"),
        ({"bins": [1, 2]}, {}, "outside the bins"),
    ],
)
def test_a_key_that_makes_no_sense_is_refused(options, change, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        age_length_key(FISH.assign(**change), **options)


def test_the_key_command(tmp_path):
    FISH.assign(length=FISH.length.mask(FISH.index == 1999)).to_csv(tmp_path / "fish.csv", index=False)
    arguments = ["key", str(tmp_path / "fish.csv"), "--bins", "20", "--assign", str(tmp_path / "aged.csv")]
    result = CliRunner().invoke(app, [*arguments, "--json"])
    printed = json.loads(result.stdout)
    assert sum(row["number"] for row in printed["ages"]) == pytest.approx(1999)
    assert printed["unassigned"] == [{"reason": "missing length", "bin": None, "number": 1}]
    assert jg.read_table(tmp_path / "aged.csv").age.count() == 1999
    assert "Fish that got no age" in CliRunner().invoke(app, arguments).stdout
    assert CliRunner().invoke(app, [*arguments[:-1], str(tmp_path / "fish.csv")]).exit_code == 2


def test_stratified_growth_maximises_the_likelihood_of_all_the_fish():
    fish = stratified(2, n=500, per_bin=5).assign(length=lambda table: table.length.round())
    found = stratified_growth(MODEL, fish, by="replicate")
    aged, age = fish.age.notna().to_numpy(), fish.age.fillna(1).astype(int) - 1

    def negative(p):
        mean, shares = length_at_age(AGES, *np.exp(p[:2]), p[2]), np.insert(p[4:].reshape(2, 5), 0, 0, axis=1)
        logs = stats.norm.logpdf(fish[["length"]], mean, np.exp(p[3]) * mean)
        logs += special.log_softmax(shares, axis=1)[fish.replicate]
        return -np.where(aged, logs[np.arange(1000), age], special.logsumexp(logs, axis=1)).sum()

    best = optimize.minimize(negative, [6.2, -1.2, -0.5, -2.3, *np.zeros(10)], jac="3-point")
    se = np.sqrt(np.diag(np.linalg.inv(numerical_hessian(negative, best.x, 1e-4))))[:4]
    estimate = np.where([1, 1, 0, 1], np.exp(best.x[:4]), best.x[:4])
    assert (found.status, found.n, found.n_aged, found.n_params) == ("converged", 1000, aged.sum(), 14)
    assert found.loglik == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(found.params.estimate, estimate, rtol=1e-3)
    np.testing.assert_allclose(found.params.se, se * np.where([1, 1, 0, 1], estimate, 1), rtol=0.005)
    np.testing.assert_allclose(
        found.composition.proportion[:6], special.softmax([0, *best.x[4:9]]), atol=1e-4
    )
    assert found.predict(pd.DataFrame({"age": [3]})).estimate[0] == pytest.approx(
        length_at_age(3, *estimate[:3]), 1e-4
    )


def test_it_removes_the_bias_of_stratified_ageing():
    fish = stratified(40)
    naive = jg.fit_many(MODEL, fish.dropna(), "replicate").table[list(TRUTH)]
    corrected = pd.DataFrame(
        stratified_growth(MODEL, own).params.estimate for _, own in fish.groupby("replicate")
    )
    assert ((naive.mean() - pd.Series(TRUTH)) / naive.sem())[["Linf", "K", "cv"]].abs().min() > 8
    assert ((corrected.mean() - pd.Series(TRUTH)) / corrected.sem()).abs().max() < 3


def test_it_names_what_it_cannot_use():
    with pytest.raises(jg.ModelError, match="no random effects"):
        stratified_growth(jg.Model(MODEL.formulas[0], "K ~ (1|replicate)"), FISH)
    with pytest.raises(jg.DataError, match="Every fish has an age"):
        stratified_growth(MODEL, FISH.dropna())
    unaged = pd.DataFrame({"replicate": [0, 1, 1], "length": [750, 300, 300]})
    with pytest.warns(jg.FitWarning) as caught:
        found = stratified_growth(MODEL, pd.concat([FISH, unaged]), by="replicate")
    assert found.dropped == {"no aged fish in its group": 2}
    assert "over 5 SDs" in str(caught[-1].message)
