"""A batch gives what `fit` gives, group by group."""

import json
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from surveys import length_at_age, survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.batch import machine
from jaxgrowth.cli import app

GROWTH, WEIGHT = "length ~ von_bertalanffy(age)", "weight ~ allometric(length)"
PLAIN = jg.Model(GROWTH)
pytestmark = pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")


def awkward():
    """Groups of unequal size, some without old fish, young fish, a first level, a year or a sex."""
    filters = ["age <= 4", "age >= 7", "site != 'a'", "sex == 'M'", "year != 2002", "age > 0"]
    sizes = [2, 12, 40, 150, 90]
    parts = [survey(g, sizes[g % 5]).query(filters[g % 6]).assign(lake=g) for g in range(30)]
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


FISH = awkward()


def regular(groups, n=80):
    return pd.concat([survey(g, n).assign(lake=g) for g in range(groups)], ignore_index=True)


def assert_same_as_fit(fits, model, fish, **options):
    table, params = fits.table.set_index("lake"), fits.params.set_index(["lake", "parameter"])
    for lake, own in fish.groupby("lake"):
        row = table.loc[lake]
        try:
            fit = jg.fit(model, own, **options)
        except jg.JaxgrowthError as error:
            assert (row["status"], row["message"]) == ("too_few_data", str(error))
            continue
        assert (row["n"], row["n_dropped"]) == (fit.n, fit.n_dropped)
        if not fit.usable and "not_converged" in (fit.status, row["status"]):
            # Where a search runs away, rounding decides which of the two it ends as.
            assert row["status"] in ("not_converged", "unidentified")
            continue
        assert row["status"] == fit.status, lake
        if fit.usable:
            cautions = [text for text in fit._remarks if "only one level" not in text]
            assert row["message"] == " ".join([fit.message, *cautions]).strip()
            assert (row["loglik"], row["aic"]) == pytest.approx((fit.loglik, fit.aic), abs=1e-6)
            found, expected = params.loc[lake].drop(columns="status"), fit.params
            assert list(found.index) == list(expected.index)
            np.testing.assert_allclose(found["estimate"], expected["estimate"], 1e-3, 1e-5)
            np.testing.assert_allclose(found["se"], expected["se"], 5e-3, 1e-6)
            named = expected["se"].notna()
            np.testing.assert_allclose(
                found[named][["lower", "upper"]], expected[named][["lower", "upper"]], 1e-2, 1e-4
            )


def own_curve(age, top, half):
    return top * age / (half + jnp.abs(age))


MODELS = {
    "plain": PLAIN,
    "factors": jg.Model(WEIGHT, "a ~ sex * site", "b ~ scale(temp)"),
    "reference ages": jg.Model(
        "length ~ von_bertalanffy_LminLmax(age)", "Lmax ~ 0 + sex", family="lognormal"
    ),
    "tails": jg.Model("length ~ gompertz(age)", family="student_t"),
    "limit": jg.Model(WEIGHT, truncation={"by": "sex", "below": {"F": "estimate"}}),
    "own curve": jg.Model("length ~ own_curve(age)", curve=own_curve),
    "cohorts": jg.Model(GROWTH, "K ~ (1|cohort)", fixed={"t0": -0.5}, pinned={"cohort": [1996]}),
    "maturity": jg.Model("mature ~ maturity_at_length(length)", "L50 ~ (1|site)"),
    "series and slopes": jg.Model(WEIGHT, "a ~ ar1(year) + (1 + center(temp)|site)"),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_group_gets_the_result_of_fit(name):
    fits = jg.fit_many(MODELS[name], FISH, "lake")
    assert_same_as_fit(fits, MODELS[name], FISH)
    assert not fits.usable.all()
    # The batch's own programs must have found some of these, or the test compares `fit` with itself.
    assert (fits.usable & ~fits._outcomes.alone).sum() >= (3 if "series" in name else 10)


def test_a_faint_sd_with_two_maxima_gets_the_higher():
    fish, options = FISH[FISH.lake == 3], {"pinned": {"cohort": [1996]}}
    formulas = GROWTH, "K ~ (1|cohort)"
    profile = [
        jg.fit(jg.Model(*formulas, fixed={"t0": -0.5, "sd(K|cohort)": sd}, **options), fish).loglik
        for sd in (0.04, 0.11, 0.155)
    ]
    assert profile[0] > profile[2] > profile[1]
    assert jg.fit(jg.Model(*formulas, fixed={"t0": -0.5}, **options), fish).loglik >= profile[0]


def test_plain_fits_agree_with_scipy_and_need_no_further_compile(compiles):
    fish = regular(40)
    jg.fit_many(PLAIN, regular(3), "lake")
    compiles()
    fits = jg.fit_many(PLAIN, fish, "lake")
    assert (compiles(), fits._outcomes.alone.sum()) == (0, 0)
    assert list(fits.table)[:8] == ["lake", "status", "n", "n_dropped", "loglik", "aic", "Linf", "Linf_se"]
    expected = [
        optimize.curve_fit(length_at_age, g.age, g.length, [500, 0.3, 0], ftol=1e-14)[0]
        for _, g in fish.groupby("lake")
    ]
    np.testing.assert_allclose(fits.table[["Linf", "K", "t0"]], expected, 1e-4, 1e-5)


def test_hopeless_groups_neither_raise_nor_alter_the_others():
    good = regular(5)
    extra = [
        survey(n=2).assign(lake=-1),
        survey(n=9).assign(lake=2.5, length=np.nan),
        survey(n=30).assign(lake=7, age=3),
        survey(n=4).assign(lake=np.nan),
    ]
    fish = pd.concat([good, *extra], ignore_index=True)
    before = fish.copy()
    with pytest.warns(
        jg.FitWarning, match="3 of 8 groups have no usable fit: 2 too_few_data and 1 unidentified"
    ) as caught:
        fits = jg.fit_many(PLAIN, fish, "lake")
    assert len(caught) == 1
    pd.testing.assert_frame_equal(fish, before)
    table = fits.table.set_index("lake")
    pd.testing.assert_frame_equal(
        table.loc[range(5)].reset_index(drop=True),
        jg.fit_many(PLAIN, good, "lake").table.drop(columns="lake"),
        check_exact=True,
    )
    assert table.loc[[-1, 2.5, 7], ["n", "n_dropped"]].to_numpy().tolist() == [[2, 0], [0, 9], [30, 0]]
    assert "one age" in table["message"][7]
    assert (fits.n_dropped, fits.warnings[1]) == (13, "4 rows dropped: missing lake.")
    with pytest.raises(jg.DataError, match="None of the 9 rows"):
        fits[2.5]


def test_a_group_comes_out_as_a_full_fit_after_the_table_has_changed():
    fish = survey().assign(count=lambda d: d.index % 3)
    expected = jg.fit(PLAIN, fish.query("site == 'b' and sex == 'F'"), weights="count")
    fits = jg.fit_many(PLAIN, fish, ["site", "sex"], weights="count")
    fish.loc[:, "length"] = 1.0
    assert (len(fits), next(iter(fits))) == (12, ("a", "F"))
    pd.testing.assert_frame_equal(fits["b", "F"].predict(), expected.predict())
    assert fits.table.loc[2, ["n", "loglik"]].tolist() == pytest.approx([expected.n, expected.loglik])
    with pytest.raises(KeyError, match="no group"):
        fits["z", "F"]


def test_cohort_growth_is_fitted_group_by_group():
    fish, environment = jg.datasets.simulate_crappie()
    fish, model = (
        fish.assign(lake=fish.index % 2),
        jg.Model("length ~ cohort_growth(age, date)", "K ~ temp", birthday="03-01"),
    )
    assert_same_as_fit(
        jg.fit_many(model, fish, "lake", environment=environment), model, fish, environment=environment
    )


@pytest.fixture
def calls(monkeypatch):
    """The name, the items and the budget of every call of a program."""
    seen, run = [], machine.Machine.map

    def record(self, program, items, width, budget=0):
        seen.append((program.function.__name__, items, width, budget))
        return run(self, program, items, width, budget)

    monkeypatch.setattr(machine.Machine, "map", record)
    return seen


def test_a_slow_group_goes_on_without_the_others(calls):
    rng = np.random.default_rng(0)
    straight = survey(n=80).assign(lake=-1, length=lambda d: 5 * d.age**1.5 + 100 + rng.normal(0, 3, 80))
    fits = jg.fit_many(PLAIN, pd.concat([regular(40), straight]), "lake")
    assert fits.table["status"].tolist() == ["unidentified"] + ["converged"] * 40
    for name in ("_improve", "_by_newton"):
        (everyone, brief), (slow, long) = (
            (len(items[1].hold if "newton" in name else items[1]), budget)
            for program, items, _, budget in calls
            if program == name
        )
        assert (everyone, slow) == (41, 1)
        assert 4 * brief <= long


def test_unequal_groups_are_bucketed_and_chunked_to_the_memory(calls, monkeypatch):
    monkeypatch.setattr(buckets, "_COMPILE", (1000, 1000))
    monkeypatch.setattr(machine, "cores", lambda: 2)  # The threads share the memory.
    fish = pd.concat([regular(24, 30), survey(n=3000).assign(lake=99)], ignore_index=True)
    fish["age"] += np.random.default_rng(0).random(len(fish))
    fits = jg.fit_many(PLAIN, fish, "lake", memory=3e-4)
    stacks = [
        (items[0].cells[0].shape, width) for name, items, width, budget in calls if name == "_by_newton"
    ]
    assert {np.prod(shape[1:]) for shape, _ in stacks} == {32, 3072}
    assert all(shape[0] < 24 and width <= 8 for shape, width in stacks)
    assert_same_as_fit(fits, PLAIN, fish)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"by": "lakes"}, jg.DataError, "Did you mean 'lake'"),
        ({"by": []}, jg.ModelError, "by= takes"),
        ({"by": ["lake", "lake"]}, jg.ModelError, "different names"),
        ({"memory": 0}, jg.ModelError, "memory must be a number above 0"),
        ({"data": FISH.assign(lake=np.nan)}, jg.DataError, "Every row lacks"),
        ({"data": FISH.assign(length=-FISH.length)}, jg.DataError, "must be above zero"),
        ({"data": FISH[:0]}, jg.DataError, "no rows"),
        ({"model": jg.Model(GROWTH, fixed={"K[sex=M]": 0})}, jg.ModelError, "not in the model"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        jg.fit_many(**{"model": PLAIN, "data": FISH, "by": "lake"} | options)


def test_the_command_and_the_bar(tmp_path, capsys):
    fish = pd.concat([regular(3), survey(n=2).assign(lake=9)])
    with warnings.catch_warnings(action="ignore"):
        fits = jg.fit_many(PLAIN, fish, "lake", progress=True)
    assert "4/4" in capsys.readouterr().err
    fish.to_csv(tmp_path / "fish.csv", index=False)

    def run(*options):
        return CliRunner().invoke(
            app, ["fit", str(tmp_path / "fish.csv"), GROWTH, "--no-cache", "--by", *options]
        )

    printed, text = run("lake", "--json"), run("lake")
    assert (printed.exit_code, text.exit_code, run("sex").exit_code) == (1, 1, 0)
    groups = json.loads(printed.stdout, parse_constant=pytest.fail)["groups"]
    assert [group["by"] for group in groups] == [{"lake": lake} for lake in (0, 1, 2, 9)]
    assert groups[1]["params"]["K"]["se"] == pytest.approx(fits.table["K_se"][1])
    assert "3 converged and 1 too_few_data" in text.stdout
    assert "Group 9: 2 fish cannot determine 4 parameters" in text.stderr
    assert "not for --by" in run("lake", "--save", str(tmp_path / "x")).stderr
