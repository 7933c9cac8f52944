"""DATRAS files in, and schedules at age and Stock Synthesis files out."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from surveys import length_at_age, survey

import jaxgrowth as jg
from jaxgrowth.analysis import at_age, stock_synthesis

OLD = """RecordType,Quarter,Year,SpecCode,AreaCode,LngtCode,LngtClas,Sex,Maturity,PlusGr,Age,NoAtALK,IndWgt
CA,1,1995,164712,37E8,.,123,F,II,-9,2,3,15.5
CA,1,1995,164712,37E8,0,125,-9,-9,-9,-9,1,-9.0000
RecordType,Quarter,Year,HaulNo
HH,1,1995,7
RecordType,Year,Quarter,SpecCode,AreaCode,LngtCode,LngtClas,Sex,Maturity,Age,NoAtALK,IndWgt
CA,1996,4,161722,38E9,5,40,M,62,4,2,600
"""


def test_an_older_exchange_file_in_any_order(tmp_path):
    (path := tmp_path / "old.csv").write_text(OLD)
    assert jg.read_datras(path).astype(object).fillna("").to_numpy().tolist() == [
        [164712, 1995, 1, "37E8", "F", 12.3, 15.5, 2, "II", 3],
        [164712, 1995, 1, "37E8", "", 12.5, "", "", "", 1],
        [161722, 1996, 4, "38E9", "M", 40, 600, 4, "62", 2],
    ]
    for old, new, text in (
        (",5,40", ",7,40", "line 7.*LngtCode is '7'"),
        ("CA,", "HL,", "no CA records"),
        (",600", "", "11 fields"),
        ("LngtClas", "x", "lacks LngtClass"),
    ):
        path.write_text(OLD.replace(old, new))
        with pytest.raises(jg.DataError, match=text):
            jg.read_datras(path)
    rng, read = np.random.default_rng(0), 0
    for place in rng.integers(len(OLD), size=300):
        path.write_text(
            OLD[:place] + rng.choice(["", '"', ",", "\n", "x", "-", "1e999"]) + OLD[place + rng.integers(3) :]
        )
        with (
            contextlib.suppress(jg.DataError),
            warnings.catch_warnings(action="ignore", category=jg.FitWarning),
        ):
            read += len(jg.read_datras(path)) > 0
    assert 0 < read < 300


def test_baltic_cod(shared):
    with pytest.warns(jg.FitWarning, match="2 records have a weight_g that no fish can have"):
        fish = jg.read_datras(shared / "data/datras_bits_2009.zip")
    cod = fish[fish.species == 126436]
    assert (len(fish), cod["count"].sum()) == (24_202, 12_061)
    assert np.average(cod.length_cm, weights=cod["count"]) == pytest.approx(35.606, abs=5e-4)
    each = cod.loc[cod.index.repeat(cod["count"])]
    growth = jg.Model(
        "length_cm ~ von_bertalanffy(age + quarter / 4 - 1 / 8)", family="normal_cv", fixed={"Linf": 130}
    )
    stages = ["2", "3", "4", "5", "62", "63", "64", "65", "III", "IV", "V", "VI", "VII", "VIII"]
    for model in (growth, jg.Model("maturity_stage ~ maturity_at_length(length_cm)", mature=stages)):
        fit = jg.fit(model, cod, weights="count")
        assert (fit.status, fit.loglik) == ("converged", pytest.approx(jg.fit(model, each).loglik))
    assert 10 < fit.params.estimate["L50"] < 40


FISH = survey().rename(columns={"year": "Year"})
UNITS = {"length_unit": "mm", "weight_unit": "g", "max_age": 6, "sexes": ["F", "M"]}


@pytest.fixture(scope="module")
def fits():
    return [
        jg.fit(model, FISH)
        for model in (
            jg.Model("length ~ von_bertalanffy(age)", "Linf ~ sex + (1|Year)", family="lognormal"),
            jg.Model("weight ~ allometric(length / 100)"),
            jg.Model("mature ~ maturity_at_length(length)"),
        )
    ]


def truth(fits, age, male, year):
    """The lengths' distribution, and mean weight and maturity as functions of length."""
    (Linf, smaller, K, t0, sigma, _), (a, b, scatter), (L50, slope) = (fit.params.estimate for fit in fits)
    effect = fits[0].random_effects.set_index("level").estimate.get(str(year), 0)
    lengths = stats.lognorm(sigma, scale=length_at_age(age, Linf * np.exp(male * smaller + effect), K, t0))
    return (
        lengths,
        lambda x: a * (x / 100) ** b * np.exp(scatter**2 / 2),
        lambda x: special.expit(slope * (x - L50)),
    )


def mean(lengths, function):
    return lengths.expect(function, lb=lengths.ppf(1e-12), ub=lengths.isf(1e-12))


def test_means_at_age_allow_for_the_spread_of_lengths(fits):
    table = at_age(*fits, ages=range(1, 5)).set_index(["year", "sex", "age"])
    assert table.index.levshape == (5, 2, 4)
    row, (lengths, weight, mature) = table.loc[2003, "M", 3], truth(fits, 3, 1, 2003)
    expected = [
        lengths.mean(),
        lengths.std() / lengths.mean(),
        *(mean(lengths, f) for f in (weight, mature, lambda x: weight(x) * mature(x))),
    ]
    np.testing.assert_allclose(
        row[["length", "length_cv", "weight", "maturity", "mature_weight"]], expected, rtol=1e-6
    )
    new = pd.DataFrame({"age": [3], "sex": "M", "Year": 2003})
    assert row.length_se == pytest.approx(fits[0].predict(new, statistic="mean").se[0], rel=1e-4)

    def by_hand(growth, condition):
        median, b = length_at_age(3, growth["Linf"], growth["K"], growth["t0"]), condition["b"]
        return (
            condition["a"]
            * (median / 100) ** b
            * np.exp((b**2 * growth["sigma"] ** 2 + condition["sigma"] ** 2) / 2)
        )

    assert list(row[["weight", "weight_se"]]) == pytest.approx(
        list(jg.derive(by_hand, *fits[:2], at=new).iloc[0, :2]), rel=1e-4
    )


def test_the_stock_synthesis_file_and_parameters(fits, tmp_path):
    with pytest.raises(jg.ModelError, match=r"zero or less at age -0\.75.*min_length="):
        stock_synthesis(*fits, **UNITS, sampled=0.75)
    found = stock_synthesis(
        *fits, **UNITS, sampled=0.75, min_length=20, fleets=[0.25, 0.9], fill_forward=True
    )
    found.write_wtatage(tmp_path / "wtatage.ss")
    oldest, *rows, last = (
        words
        for line in (tmp_path / "wtatage.ss").read_text().splitlines()
        if (words := line.partition("#")[0].split())
    )
    table = pd.DataFrame(rows, dtype=float).set_index([0, 2, 5])
    assert (oldest, last[0], len(last), np.shape(rows)) == (["6"], "-9999", 13, (5 * 2 * 5, 13))
    assert set(table.index.get_level_values(0)) == {2000, 2001, 2002, 2003, -2004}
    for sex, fleet, time in ((1, 0, 0), (2, -1, 0.5), (2, 2, 0.9)):
        lengths, weight, mature = truth(fits, 4 + time - 0.75, sex - 1, 2001)
        assert table[10][2001, sex, fleet] == pytest.approx(mean(lengths, weight) / 1000, rel=1e-5)
    lengths, weight, mature = truth(fits, 3.25, 0, 2001)
    assert table[10][2001, 1, -2] == pytest.approx(
        mean(lengths, lambda x: weight(x) * mature(x)) / 1000, rel=1e-5
    )
    assert table[6][2001, 1, -2] == table[10][2001, 2, -2] == 0

    values, old = found.parameters.estimate, truth(fits, 5.25, 1, None)[0]
    assert (values["L_at_Amax_Mal_GP_1"], values["CV_old_Mal_GP_1"]) == pytest.approx(
        (old.mean() / 10, old.std() / old.mean())
    )
    assert values["VonBert_K_Fem_GP_1"] == pytest.approx(fits[0].params.estimate["K"])
    assert values["Wtlen_1_Fem_GP_1"] * 30 ** values["Wtlen_2_Fem_GP_1"] == pytest.approx(weight(300) / 1000)
    assert 1 / (1 + np.exp(values["Mat_slope_Fem_GP_1"] * (30 - values["Mat50%_Fem_GP_1"]))) == pytest.approx(
        mature(300)
    )


def test_units_and_sexes_must_be_stated_and_plausible(fits):
    for changes, text in (
        ({"length_unit": "cm"}, "Check length_unit"),
        ({"weight_unit": "t"}, "choices"),
        ({"sexes": None}, "depend on sex"),
    ):
        with pytest.raises(jg.ModelError, match=text):
            stock_synthesis(*fits, **UNITS | changes)
    with pytest.raises(jg.ModelError, match="different units"):
        at_age(
            fits[0],
            jg.fit(jg.Model("weight ~ allometric(length)"), FISH.assign(length=FISH.length / 10)),
            ages=[1],
        )
