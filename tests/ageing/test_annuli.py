"""Back-calculation, the analyses of its output, and the small methods for rings and readers."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from surveys import length_at_age
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth import ageing
from jaxgrowth.cli import app

WIDE = {"length": "tl", "radius": "edge", "radii": "r", "age": "age"}


def scales(n=120, seed=0):
    """Simulated, with length = 30 + 50 radius, slower growth in dry years, and larger females."""
    rng = np.random.default_rng(seed)
    age, female, ages = rng.integers(1, 6, n), rng.random(n) < 0.5, np.arange(1, 6)
    dry = 2010 - age[:, None] + ages - 1 >= 2008
    growth = np.diff(length_at_age(ages), prepend=0) + 5 * female[:, None] - 8 * dry
    radii = (np.cumsum(growth + rng.normal(0, 4, (n, 1)) + rng.normal(0, 3, (n, 5)), axis=1) - 30) / 50
    edge = radii[np.arange(n), age - 1] + 0.2
    table = pd.DataFrame(np.where(ages <= age[:, None], radii, np.nan), columns=[f"r{i}" for i in ages])
    return table.assign(
        age=age, edge=edge, tl=30 + 50 * edge + rng.normal(0, 2, n), year=2010, sex=np.where(female, "F", "M")
    )


SCALES = scales()
ANNULI = ageing.back_calculate(SCALES, "fraser_lee", **WIDE, year="year")
ANNULI["period"] = np.where(ANNULI.year >= 2008, "dry", "wet")


def test_the_fish_of_box_5_2():
    fish = pd.DataFrame({"tl": [336], "r1": 5, "r2": 12.9, "r3": 16.3, "edge": 16.3, "age": 3})
    assert ageing.back_calculate(fish, "dahl_lea", **WIDE).length[0] == pytest.approx(103.07, abs=0.005)
    found = ageing.back_calculate(fish, "fraser_lee", **WIDE, intercept=35.5)
    assert list(found.length.round(2)) == [127.68, 273.32, 336]


def test_each_method_follows_its_formula():
    L, R, r = SCALES.tl, SCALES.edge, SCALES.r1
    (d, c), (b, a) = np.polyfit(R, L, 1), np.polyfit(L, R, 1)
    for method, options, expected in (
        ("fraser_lee", {}, c + (L - c) * r / R),
        ("biological", {"intercept": 12, "intercept_radius": 0.1}, L + (r - R) * (L - 12) / (R - 0.1)),
        ("scale_proportional", {}, -a / b + (L + a / b) * r / R),
        ("body_proportional", {}, L * (c + d * r) / (c + d * R)),
    ):
        found = ageing.back_calculate(SCALES, method, **WIDE, **options)
        np.testing.assert_allclose(found.length[found.age == 1], expected)
        np.testing.assert_allclose(
            found.groupby("fish").increment.sum() + found.groupby("fish").edge_growth.first(), L
        )
    by_sex, males = (
        ageing.back_calculate(own, "fraser_lee", **WIDE, by="sex")
        for own in (SCALES, SCALES[SCALES.sex == "M"])
    )
    np.testing.assert_allclose(by_sex.length[by_sex.sex == "M"], males.length)


@pytest.mark.parametrize("increments", [False, True])
@pytest.mark.parametrize("long", [False, True])
def test_every_layout_with_growth_at_the_edge_gives_the_same_lengths(long, increments):
    radii = np.column_stack([SCALES.filter(regex=r"r\d"), np.full(120, np.nan)])
    radii[np.arange(120), SCALES.age] = SCALES.edge
    radii = pd.DataFrame(
        np.diff(radii, prepend=0) if increments else radii, columns=[f"r{i}" for i in range(1, 7)]
    )
    table, options = radii.join(SCALES[["tl", "age"]]), WIDE | {"radius": None, "increments": increments}
    if long:
        table = (
            pd.wide_to_long(table.reset_index(), "r", "index", "ring")
            .dropna()
            .reset_index()
            .sample(frac=1, random_state=0)
        )
        options |= {"annulus": "ring", "fish": "index"}
    found = ageing.back_calculate(table, "fraser_lee", **options)
    pd.testing.assert_frame_equal(found.iloc[:, :4], ANNULI.iloc[:, :4])


def test_faulty_fish_are_named_and_kept():
    fish = pd.DataFrame(
        [[1, 2, 100], [2, 1, 100], [1, 4, 100], [None, None, 100], [None, 2, 100], [1, 2, None]],
        list("abcdef"),
        ["r1", "r2", "tl"],
    ).assign(edge=3, age=2)
    with pytest.warns(jg.FitWarning) as caught:
        found = ageing.back_calculate(fish, "dahl_lea", **WIDE)
    problems = [
        "a radius that shrinks",
        "a radius beyond the edge",
        "no radii",
        "a missing annulus",
        "no length at capture",
    ]
    assert list(found.groupby("fish").problem.last()) == ["", *problems]
    assert {str(w.message) for w in caught} == {
        f"1 fish with {p}: {name}." for p, name in zip(problems, "bcdef", strict=True)
    }


@pytest.mark.parametrize(
    ("method", "options", "text"),
    [
        ("lee", {}, "the choices are"),
        ("biological", {}, "intercept= is needed"),
        ("biological", {"intercept": 5}, "needs intercept_radius"),
        ("dahl_lea", {"radii": "anu"}, "no columns such as anu1"),
        ("dahl_lea", {"fish": "sex"}, "same fish"),
        ("dahl_lea", {"radii": "r1", "annulus": "age"}, "needs fish="),
    ],
)
def test_what_cannot_be_back_calculated_is_refused(method, options, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        ageing.back_calculate(SCALES, method, **WIDE | options)


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_real_scales_and_otoliths(shared):
    bass, reef = (jg.read_table(shared / f"data/{name}_radii.csv") for name in ("smallmouth", "reef_otolith"))
    capture = {"length": "lencap", "radius": "radcap", "age": "agecap"}
    found = ageing.back_calculate(bass, "dahl_lea", **capture, radii="anu", year="yearcap")
    assert (found.fish.nunique(), len(found), set(found.problem)) == (445, bass.agecap.sum(), {""})
    assert ageing.mean_length_at_age(found)["mean"][1] == pytest.approx(
        (bass.lencap * bass.anu2 / bass.radcap).mean()
    )
    assert jg.analysis.increments(found).count.sum(axis=None) == len(found)

    found = ageing.back_calculate(
        reef, "biological", **capture, radii="radi", annulus="agei", fish="id", intercept="l0p"
    )
    assert (found.id.nunique(), found.radius.count()) == (855, (reef.agei > 0).sum())
    assert (
        found.problem.str.contains("beyond the edge").sum()
        == ((reef.radi > reef.radcap * 1.000001) & (reef.agei > 0)).sum()
    )
    assert set(found.id[found.age.isna()]) == set(reef.id) - set(reef.id[reef.agei > 0])
    hatch, first = reef.iloc[0], reef.iloc[1]
    expected = first.lencap + (first.radi - first.radcap) * (first.lencap - first.l0p) / (
        first.radcap - hatch.radi
    )
    assert found.length[found.id == first.id].iloc[0] == pytest.approx(expected)


def test_the_command_writes_a_table_that_fit_reads(tmp_path):
    SCALES.to_csv(tmp_path / "scales.csv", index=False)
    arguments = ["back-calculate", str(tmp_path / "scales.csv"), "--method", "fraser_lee", "--year", "year"]
    arguments += [word for name, column in WIDE.items() for word in (f"--{name}", column)]
    printed = json.loads(
        CliRunner().invoke(app, [*arguments, "--json", "--output", str(tmp_path / "annuli.csv")]).stdout
    )
    np.testing.assert_allclose([row["mean"] for row in printed["means"]], ANNULI.groupby("age").length.mean())
    assert CliRunner().invoke(app, [*arguments, "--by", "sex"]).stdout.split()[:4] == [
        "sex",
        "age",
        "n",
        "mean",
    ]
    model = jg.Model("length ~ von_bertalanffy(age)", "Linf ~ (1|fish)")
    assert jg.fit(model, jg.read_table(tmp_path / "annuli.csv")).n == SCALES.age.sum()


def test_lees_phenomenon_and_walford():
    assert not ageing.lees_phenomenon(ANNULI[ANNULI.period == "wet"]).lee.any()
    selected = ANNULI.assign(length=ANNULI.length - 6 * ANNULI.age_at_capture)
    found, first = ageing.lees_phenomenon(selected), selected[selected.age == 1]
    line = stats.linregress(first.age_at_capture, first.length)
    assert list(found.loc[0, ["slope", "se", "p_value", "lee"]]) == pytest.approx(
        [line.slope, line.stderr, line.pvalue, True]
    )
    ages = np.array([1, 2, 3, 5, 6])
    exact = ageing.walford(pd.DataFrame({"age": ages, "length": length_at_age(ages)}))
    assert list(exact.loc[0, ["n", "Linf", "K", "t0"]]) == pytest.approx([3, 500, 0.3, -0.5])
    with pytest.warns(jg.FitWarning, match="growth that slows"):
        assert ageing.walford(pd.DataFrame({"age": ages, "length": ages**2})).Linf.isna().all()


def squares(y, *columns):
    x = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    return np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2)


def test_independent_annuli_give_the_tables_of_boxes_5_3_and_5_5():
    y, age, sex = ANNULI.length, ANNULI.age, np.where(ANNULI.sex == "F", 1, -1)
    columns, tests = (
        [sex, age, age**2, sex * age, sex * age**2],
        ageing.compare_groups(ANNULI, "sex", fish=None).tests,
    )
    left = squares(y, *columns)
    np.testing.assert_allclose(
        tests.sum_sq, [squares(y, *columns[:i], *columns[i + 1 :]) - left for i in range(5)], 1e-6
    )
    np.testing.assert_allclose(
        tests.sequential_sum_sq, -np.diff([squares(y, *columns[:i]) for i in range(6)]), 1e-6
    )
    np.testing.assert_allclose(
        tests.p_value, stats.f.sf(tests.sum_sq / left * (len(y) - 6), 1, len(y) - 6), 1e-5
    )

    # No fish of age 4 or 5 grew in the wet years, so cells are empty, as in the box.
    found = ageing.increment_effects(ANNULI, "period", interaction=True, fish=None)
    y, cells = ANNULI.increment, pd.get_dummies(ANNULI.period + age.astype(str))
    assert list(found.tests.df) == [4, 1, 2]
    assert found.tests.sum_sq.iloc[2] == pytest.approx(
        squares(y, pd.get_dummies(age), ANNULI.period == "dry") - squares(y, cells)
    )
    assert found.fit.params.estimate["sigma"] ** 2 * len(y) == pytest.approx(squares(y, cells), rel=1e-5)
    assert found.means.estimate.isna().to_dict() == {"dry": False, "wet": True}


def test_the_default_has_an_effect_for_each_fish():
    found, fish = ageing.increment_effects(ANNULI, "period"), ANNULI.fish.to_numpy()
    sigma, sd = found.fit.params.estimate.iloc[-2:]
    covariance = sigma**2 * np.eye(len(fish)) + sd**2 * (fish[:, None] == fish)
    x = np.column_stack([pd.get_dummies(ANNULI.age), ANNULI.period == "wet"]).astype(float)
    information = x.T @ np.linalg.solve(covariance, x)
    slopes = np.linalg.solve(information, x.T @ np.linalg.solve(covariance, ANNULI.increment))
    assert found.fit.loglik == pytest.approx(
        stats.multivariate_normal.logpdf(ANNULI.increment, x @ slopes, covariance)
    )
    np.testing.assert_allclose(found.means.estimate, slopes[:5].mean() + np.array([0, slopes[5]]))
    wet = found.differences.loc["wet"]
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    x, y = root @ x, root @ ANNULI.increment
    without = np.array([np.linalg.lstsq(x[fish != one], y[fish != one])[0][5] for one in np.unique(fish)])
    by_model = np.linalg.inv(information)[5, 5] * len(x) / (len(x) - 6)
    assert wet.se**2 == pytest.approx(max(by_model, np.sum((without - slopes[5]) ** 2)), rel=1e-4)
    assert wet.lower < 8 < wet.upper


def test_random_groups_of_real_perch_differ_no_more_often_than_chance(shared):
    perch = jg.read_table(shared / "data/perch_backcalc.csv").query("area == 'FM'")
    perch, rng = perch[perch.ID.isin(perch.ID.unique()[::20])], np.random.default_rng(0)
    fish = pd.factorize(perch.ID)[0]
    tests = [
        ageing.compare_groups(
            perch.assign(half=rng.integers(2, size=fish.max() + 1)[fish]), "half", fish="ID"
        ).tests
        for _ in range(60)
    ]
    assert (pd.concat(tests).filter(like="half", axis=0).p_value < 0.05).mean() < 0.1


def test_growth_rates():
    table = pd.DataFrame(
        {"a": [100, 50, 5], "b": [150, 40, 6], "from": "2020-02-20", "to": ["2020-03-01", "2020-03-11", None]}
    )
    with pytest.warns(jg.FitWarning, match="no rates: 1"):
        found = ageing.growth_rates(table, initial="a", final="b", time=("from", "to"), per="day")
    np.testing.assert_allclose(
        found[:2], [[50, 50, 5, 0.05, np.log(1.5) / 10], [-10, -20, -0.5, -0.01, np.log(0.8) / 20]]
    )


def test_marginal_increments_fall_when_the_annulus_forms():
    month = np.repeat(np.arange(1, 13), 8)
    share = (month - 5) % 12 / 12 + np.tile(np.linspace(0, 0.07, 8), 12)
    table = pd.DataFrame({"month": month, "edge": 5 + 2 * share, "last": 5, "before": 3})
    found = ageing.marginal_increments(table, date="month", radius="edge", last="last", previous="before")
    assert found.table["mean"][5] == pytest.approx(1 / 12 + 0.035)
    assert list(found.tests.iloc[0, 1:]) == pytest.approx([stats.kruskal(*share.reshape(12, 8)).pvalue, 4, 5])


def test_hatch_dates_allow_for_mortality():
    """Three weeks of equal hatching, of which a half and a quarter as many of the older fish are left."""
    table = pd.DataFrame({"date": "2021-06-30", "rings": [12, 19, 26], "n": [40, 20, 10]})
    for mortality in (np.log(2) / 7, lambda age: np.where(age > 14, np.log(2) / 7, 9)):
        found = ageing.hatch_dates(
            table, date="date", rings="rings", delay=2, mortality=mortality, weights="n"
        )
        assert list(found.fish.hatch_date.astype(str)) == ["2021-06-16", "2021-06-09", "2021-06-02"]
        assert list(found.table.hatch_date.astype(str)) == ["2021-05-31", "2021-06-07", "2021-06-14"]
        np.testing.assert_allclose(found.table[["n", "adjusted"]].T, [[10, 20, 40], [40, 40, 40]])


def test_reader_agreement_by_hand():
    table = pd.DataFrame({"a": [0, 2, 2, 3, 4, 4, 5], "b": [0, 3, 3, 2, 5, 6, None]})
    with pytest.warns(jg.FitWarning, match="fewer than two readings"):
        found = ageing.reader_agreement(table, ["a", "b"])
    ape = 100 * np.mean([0, 0.2, 0.2, 0.2, 1 / 9, 0.2])
    assert (found.n, found.agreement, found.ape, found.cv) == pytest.approx((6, 100 / 6, ape, ape * 2**0.5))
    pair = found.pairs.loc["a", "b"]
    assert list(pair[["bowker", "bowker_df", "evans_hoenig", "evans_hoenig_df", "mcnemar"]]) == pytest.approx(
        [7 / 3, 3, 2, 2, 9 / 5]
    )
    assert pair.bowker_p == pytest.approx(stats.chi2.sf(7 / 3, 3))


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
def test_shad_readers_underage_old_fish(shared):
    shad = jg.read_table(shared / "data/shad_readers.csv")
    found = ageing.reader_agreement(shad, list(shad.columns[1:]))
    cross = (
        pd.crosstab(shad.trueAge, shad.agerC1)
        .reindex(index=range(12), columns=range(12), fill_value=0)
        .to_numpy()
    )
    used = np.triu(cross + cross.T, 1) > 0
    pair = found.pairs.loc["trueAge", "agerC1"]
    assert pair.bowker == pytest.approx(np.sum((cross - cross.T)[used] ** 2 / (cross + cross.T)[used]))
    assert (len(found.pairs), pair.difference < 0, pair.mcnemar_p < 0.05) == (21, True, True)
    assert len(jg.plots.age_bias(found, ax=Figure().subplots()).containers) == 6


def test_a_warning_points_to_the_callers_line():
    fish = pd.DataFrame({"age": [1, 2, None], "length": [10, 20, 30]})
    with pytest.warns(jg.FitWarning, match="left out") as caught:
        jg.ageing.mean_length_at_age(fish)
    assert caught[0].filename == __file__
