"""The bootstrap, beside sandwich and mixed-model formulas for a straight line on log scales."""

import numpy as np
import pandas as pd
import pytest
from surveys import survey

import jaxgrowth as jg
from jaxgrowth.batch.datasets import divide
from jaxgrowth.batch.resampling import Resampler

WEIGHT = "weight ~ allometric(length)"


def hauls(count=60, size=10):
    rng = np.random.default_rng(1)
    haul = np.repeat(np.arange(count), size)
    length = np.exp(rng.normal(0, 0.3, count)[haul] + rng.normal(0, 0.1, len(haul)))
    weight = length**3 * np.exp(rng.normal(0, 0.15, count)[haul] + rng.normal(0, 0.05, len(haul)))
    return pd.DataFrame({"haul": haul, "length": length, "weight": weight})


FISH = hauls()


def sandwich_se(cluster):
    x = np.column_stack([np.ones(len(FISH)), np.log(FISH.length)])
    residuals = np.log(FISH.weight) - x @ np.linalg.lstsq(x, np.log(FISH.weight))[0]
    influence = pd.DataFrame(x * residuals.to_numpy()[:, None]).groupby(cluster).sum() @ np.linalg.inv(
        x.T @ x
    )
    return np.linalg.norm(influence[1])


@pytest.fixture(scope="module")
def plain():
    return jg.fit(jg.Model(WEIGHT), FISH)


def test_cases_and_clusters_give_their_sandwich_errors(plain):
    cases, clusters = plain.bootstrap(1000), plain.bootstrap(1000, method="clusters", by=FISH["haul"])
    assert cases.params["se"]["b"] == pytest.approx(sandwich_se(FISH.index), 0.08)
    assert clusters.params["se"]["b"] == pytest.approx(sandwich_se(FISH.haul), 0.1)
    assert clusters.params["se"]["b"] > 2 * cases.params["se"]["b"]
    ordered = np.sort(cases.replicates["b"])
    assert cases.params["lower"]["b"] in ordered[24:26]
    assert cases.params["upper"]["b"] == ordered[974]


def test_the_parametric_bootstrap_gives_the_exact_error_of_a_slope(plain):
    found = plain.bootstrap(1000, method="parametric").params
    exact = plain.params["estimate"]["sigma"] / np.sqrt(len(FISH) * np.log(FISH.length).var(ddof=0))
    assert found["se"]["b"] == pytest.approx(exact, 0.08)
    assert abs(found["bias"]["b"]) < 3 * exact / np.sqrt(1000)


def test_a_replicate_depends_on_its_seed_and_index_alone(plain):
    few, more = (plain.bootstrap(count, seed=3).replicates for count in (5, 20))
    pd.testing.assert_frame_equal(few, more[:5])
    assert not few.equals(plain.bootstrap(5, seed=4).replicates)


def test_counted_rows_are_resampled_as_fish():
    fit = jg.fit(jg.Model(WEIGHT), FISH.assign(count=4), weights="count")
    assert fit.bootstrap(1000).params["se"]["b"] == pytest.approx(sandwich_se(FISH.index) / 2, 0.08)


@pytest.mark.optimised
def test_random_effects_are_drawn_anew_and_a_repeated_cluster_is_a_new_level():
    fit = jg.fit(jg.Model(WEIGHT, "a ~ (1|haul)"), FISH)
    a, sd = fit.params["estimate"][["a", "sd(a|haul)"]]
    for options in ({"method": "parametric"}, {"method": "clusters", "by": "haul"}):
        found = fit.bootstrap(400, **options).params
        assert found["se"]["a"] == pytest.approx(a * sd / np.sqrt(60), 0.12)
    assert found["se"]["sd(a|haul)"] == pytest.approx(sd / np.sqrt(120), 0.25)
    given, chunk = Resampler(fit._estimates, "clusters", "haul").replicates(0, range(3))
    datasets = divide(given, *chunk)
    assert datasets.level_counts.tolist() == [[60]] * 3
    with pytest.warns(jg.FitWarning, match="too narrow"):
        fit.bootstrap(2)


def test_failed_replicates_are_kept_and_counted():
    fish = survey(n=60).assign(sex=["F"] + ["M"] * 59)
    with pytest.warns(jg.FitWarning, match="of 200 replicates have no usable fit"):
        found = jg.fit(jg.Model(WEIGHT, "a ~ sex"), fish).bootstrap(200)
    # The one female is left out of a share of (59/60)^60 of the replicates.
    assert found.n_failed == pytest.approx(200 * 0.365, abs=20)
    assert (len(found.replicates), found.params["n"]["b"]) == (200, 200 - found.n_failed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "wild"}, "the choices are"),
        ({"method": "clusters"}, "go together"),
        ({"method": "clusters", "by": "haul"}, "Pass the column"),
        ({"method": "clusters", "by": FISH["haul"] * 0}, "one cluster"),
        ({"replicates": 1}, "2 or more"),
        ({"confidence": 95}, "between 0 and 1"),
    ],
)
def test_bad_input(plain, options, message):
    with pytest.raises(jg.JaxgrowthError, match=message):
        plain.bootstrap(**options)
