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
from jaxgrowth.batch import run
from jaxgrowth.cli import app
from jaxgrowth.laplace.kernels import BlockSums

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
    # The batch's own search must have found some of these, or the test compares `fit` with itself.
    assert (fits.usable & ~fits._outcomes.alone).sum() >= 10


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


def test_other_sizes_ages_and_levels_compile_nothing(compiles):
    model = jg.Model(GROWTH, "K ~ (1|cohort)", family="lognormal")
    jg.fit_many(model, regular(3), "lake")
    compiles()
    others = [survey(g, 70 * g).assign(lake=g, age=lambda d: d.age + d.index % 3 / 4) for g in range(1, 12)]
    assert jg.fit_many(model, pd.concat(others), "lake").usable.all()
    assert compiles() == 0


@pytest.mark.parametrize(
    "formulas",
    [
        ("K ~ temp", "Linf ~ (1|cohort)"),
        ("K ~ temp + (1|year)", "Linf ~ (1|cohort)"),
        ("K ~ temp", "increment ~ level + hinge(temp)"),
    ],
    ids=["plain", "effects on the steps", "hinge"],
)
def test_cohort_growth_is_batched(formulas):
    fish, environment = jg.datasets.simulate_crappie(3000)
    fish = fish.assign(lake=np.minimum(fish.index % 5, 2))
    model = jg.Model("length ~ cohort_growth(age, date)", *formulas, birthday="03-01")
    fits = jg.fit_many(model, fish, "lake", environment=environment)
    assert fits.usable.all()
    assert not fits._outcomes.alone.any()
    assert_same_as_fit(fits, model, fish, environment=environment)


@pytest.mark.parametrize(
    "formulas", [("Linf ~ (1|haul)",), ("Linf ~ (1|haul) + ar1(year)", "K ~ (1|haul) + (1|site)")]
)
def test_groups_with_hundreds_of_effects_are_batched(formulas):
    sizes = 600, 1500, 900
    fish = pd.concat([survey(g, n).assign(lake=g, haul=np.arange(n) // 4) for g, n in enumerate(sizes)])
    fish["length"] *= np.exp(0.05 * np.sin(7.1 * fish.haul + fish.lake))
    fits = jg.fit_many(model := jg.Model(GROWTH, *formulas), fish, "lake")
    assert fits.usable.all()
    assert not fits._outcomes.alone.any()
    assert_same_as_fit(fits, model, fish)


@pytest.mark.parametrize("fixed", [{}, {"K[sex=M]": 0.1}])
@pytest.mark.parametrize("formula", ["Linf ~ site + temp", "Linf ~ 0 + site", "Linf ~ site * sex"])
def test_a_group_pays_only_for_its_own_levels(formula, fixed, monkeypatch):
    stacks, stack = [], run.stack
    monkeypatch.setattr(run, "stack", lambda *arguments: stacks.append(stack(*arguments)) or stacks[-1])
    fish = regular(8, 400).query("lake % 2 == 0 or site < 'd'")
    fish = fish.assign(site=fish.site + fish.lake.astype(str))
    fits = jg.fit_many(model := jg.Model(GROWTH, formula, "K ~ sex", fixed=fixed), fish, "lake")
    assert fits.usable.all()
    assert not fits._outcomes.alone.any()
    assert_same_as_fit(fits, model, fish)
    assert max(len(own.names) for own in stacks) == len(fits[0].params)


def test_groups_that_cannot_identify_the_curve_get_their_verdict_in_the_batch():
    fish = regular(6, 200).query("lake < 4 or age <= lake - 3")
    fits = jg.fit_many(jg.Model(GROWTH, "K ~ (1|site)", family="lognormal"), fish, "lake")
    assert fits.table["status"].tolist() == ["converged"] * 4 + ["unidentified"] * 2
    assert not fits._outcomes.alone.any()
    for lake in (4, 5):
        assert fits.table["message"][lake] == fits[lake].message
        assert fits.table["K_se"][lake] == np.inf


def test_groups_that_are_fitted_one_at_a_time_are_counted():
    model, fish = jg.Model(WEIGHT, "a ~ sex", start={"a[sex=M]": 0.1}), regular(24, 30)
    assert not any("one at a time" in note for note in jg.fit_many(model, fish, "lake").notes)
    few = jg.fit_many(model, fish.query("lake > 1 or sex == 'F'"), "lake")
    assert "2 of 24 groups had to be fitted one at a time" in few.summary()
    with pytest.warns(jg.FitWarning, match="22 of 24 data sets had to be fitted one at a time"):
        jg.fit_many(model, fish.query("lake < 2 or sex == 'F'"), "lake")


@pytest.fixture
def passes(monkeypatch):
    """The number of data sets in each pass of a kernel over a stack's cells."""
    seen, call = [], BlockSums.__call__
    monkeypatch.setattr(
        BlockSums, "__call__", lambda own, *rest: seen.append(own.shape[0]) or call(own, *rest)
    )
    return seen


def test_the_number_of_steps_does_not_grow_with_the_groups(passes):
    model, fish, counts = jg.Model(GROWTH, "K ~ (1|site)"), regular(4, 150), []
    for copies in (1, 40):
        passes.clear()
        assert jg.fit_many(model, pd.concat([fish.assign(copy=i) for i in range(copies)]), ["lake", "copy"])
        counts.append(len(passes))
    assert counts[0] == counts[1] < 60


def test_a_slow_group_goes_on_without_the_others(passes):
    rng = np.random.default_rng(0)
    straight = survey(n=80).assign(lake=-1, length=lambda d: 5 * d.age**1.5 + 100 + rng.normal(0, 3, 80))
    fits = jg.fit_many(PLAIN, pd.concat([regular(40), straight]), "lake")
    assert fits.table["status"].tolist() == ["unidentified"] + ["converged"] * 40
    assert 1 <= passes.count(41) <= 3 < passes.count(1)


def test_unequal_groups_are_stacked_apart_and_within_the_memory(monkeypatch):
    stacks, stack = [], run.stack
    monkeypatch.setattr(run, "stack", lambda *arguments: stacks.append(arguments[1]) or stack(*arguments))
    fish = pd.concat([regular(24, 30), survey(n=3000).assign(lake=99)], ignore_index=True)
    fish["age"] += np.random.default_rng(0).random(len(fish))
    fits = jg.fit_many(PLAIN, fish, "lake", memory=3e-4)
    assert [24] in [own.tolist() for own in stacks]
    assert max(map(len, stacks)) <= 10  # which have the 300 cells that this memory allows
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
