"""The life cycle, beside the paper's values, a plain NumPy version and finite differences."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from minnow import minnow
from scipy import stats
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth import population
from jaxgrowth.cli import app

MINNOW, SMOOTH = population.sheepshead_minnow(), population.sheepshead_minnow(smooth=True)
DEGREES = np.arange(10.0, 36)
SEASON = np.round(19 - 8 * np.cos(np.arange(12) / 12 * 2 * np.pi), 1)
SITES = pd.DataFrame(
    {
        "site": np.repeat(["north", "south"], 12),
        "month": [*range(1, 13)] * 2,
        "temperature": [*SEASON, *SEASON + 5],
    }
)
pytestmark = pytest.mark.usefixtures("float64")


def test_the_checked_values():
    table = population.vital_rates(MINNOW)
    np.testing.assert_allclose(
        table.growth_rate[[10, 17, 20, 25, 30, 35]], [0.987, 1.076, 1.215, 1.449, 1.590, 1.508], atol=5e-4
    )
    at = table.loc[17]
    assert (at.days_larva, at.days_juvenile) == (54, 63)
    assert (round(1 - at.survival_larva * at.survival_juvenile, 2), round(1 - at.survival_adult, 3)) == (
        0.99,
        0.545,
    )
    assert jg.plots.vital_rates(MINNOW, DEGREES, figure=Figure()).shape == (2, 2)


@pytest.mark.parametrize(
    ("sizes", "eggs"), [((1.5, 2.6), 203), ((2.6,), 0.5), ((1, 1.1, 2, 3), 203), ((1.5, 2.6), 0)]
)
def test_numpy_agrees_and_the_vectors_are_the_matrix_own(sizes, eggs):
    rates = jax.device_get(MINNOW.replace(sizes=sizes, eggs=eggs / 5).rates(DEGREES))
    for temperature, (rate, *found, stable, value) in zip(DEGREES, zip(*rates, strict=True), strict=True):
        for ours, expected in zip((rate, *found), minnow(temperature, sizes=sizes, eggs=eggs), strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-6)
        np.testing.assert_allclose(found[-1] @ stable, rate * stable, rtol=1e-10)
        np.testing.assert_allclose(value @ found[-1], rate * value, rtol=1e-10)
        assert (stable.sum(), value[-1]) == pytest.approx((1, 1))


def test_draws_and_vmap_agree_with_numpy():
    top = np.linspace(0.011, 0.015, 70)
    expected = [[minnow(temperature, top=own)[0] for temperature in (11, 22)] for own in top]
    np.testing.assert_allclose(MINNOW.growth_rate([11, 22], {"K.top": top}), expected, rtol=1e-8)
    mapped = jax.vmap(lambda own: MINNOW.with_parameters({"K.top": own}).growth_rate(jnp.array([11, 22])))(
        top
    )
    np.testing.assert_allclose(mapped, expected, rtol=1e-8)


def test_a_stage_whose_survival_equals_lambda_passes_on_an_even_share():
    rates = MINNOW.replace(mortality=0, eggs=0).rates(17)
    assert (rates.growth_rate, rates.matrix[2, 1]) == pytest.approx((1, 5 / 54))


def test_the_smooth_mode_has_the_closed_forms():
    K, x = 0.013 / (1 + np.exp(2.9 / 5.01)), np.array([1.5, 2.6]) / 5.78
    ages = np.array([0, *(-10.14 - np.log1p(-x) / K)])
    ages = np.append(ages, ages[-1] + 365)
    x, rates = -np.expm1(-K * (ages + 10.14)), SMOOTH.rates(17)
    integral = (np.log(x / (1 - x)) - 1 / x) / (K * 5.78**2)  # of 1 / length^2 over time
    np.testing.assert_allclose(rates.days[1:], np.diff(ages))
    np.testing.assert_allclose(
        rates.survival[1:], np.exp(-0.6 * np.exp(0.51) * 0.035 * np.diff(integral)), rtol=1e-11
    )


def test_elasticities_are_the_finite_differences():
    temperatures = [11, 17, 27]  # nothing hatches at the first
    found = population.elasticities(MINNOW, temperatures)
    for name, value in SMOOTH.parameters.items():
        up, down = (
            SMOOTH.with_parameters({name: value * np.exp(h)}).growth_rate(temperatures) for h in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(found[name], np.log(up / down) / 2e-6, atol=1e-8, err_msg=name)
    for temperature in temperatures:
        slopes = jax.grad(lambda cycle, at=temperature: jnp.log(cycle.growth_rate(at)))(SMOOTH)
        assert slopes.Linf * 5.78 == pytest.approx(found.Linf[temperature])
        assert np.isfinite(jax.tree.leaves(slopes)).all()
    with pytest.raises(jg.ModelError, match="smooth=True"):
        jax.grad(MINNOW.growth_rate)(17.0)


@pytest.mark.parametrize("cycle", [MINNOW, SMOOTH], ids=["whole days", "smooth"])
def test_it_lowers_for_cuda_with_no_library_call(cycle):
    exported = jax.export.export(jax.jit(lambda at: tuple(cycle.rates(at))), platforms=["cuda"])(DEGREES)
    assert not re.search("custom_call|callback", re.sub(r"^#loc.*", "", exported.mlir_module(), flags=re.M))


def test_calibration_meets_both_targets():
    found = population.calibrate(MINNOW, 17, young=0.99, adult=0.54).mortality
    survival = minnow(17, m1=found.m1, m2=found.m2)[2]
    assert (survival[1] * survival[2], survival[3]) == pytest.approx((0.01, 0.46))
    assert (found.m1, found.m2) == pytest.approx((0.035, -2), rel=0.03)
    with pytest.raises(jg.ModelError, match="between 0 and 1"):
        population.calibrate(MINNOW, 17, young=99, adult=54)


def test_k_matters_most():
    found = population.sensitivity(MINNOW, 17)
    assert (found.index[0], round(found.sensitivity["K"], 2), len(found)) == ("K", 0.29, 10)
    assert set(found.index[1:5]) == {"mortality.a", "mortality.m1", "mortality.m2", "sizes[1]"}
    assert found.equals(population.sensitivity(MINNOW, 17))
    assert not found.equals(population.sensitivity(MINNOW, 17, seed=1))
    assert len(jg.plots.sensitivities(found, ax=Figure().subplots()).patches) == 10


REARING = jg.Model(
    "length ~ thermal_growth(age, temperature)", family="lognormal", fixed={"Linf": 5.78, "t0": -10.14}
)


def reared(temperatures=(15, 20, 25, 30, 35)):
    design = jg.studies.Design(n=200, ages=range(7, 43, 7), rows={"temperature": temperatures})
    return jg.simulate(REARING, design, params={"Kmax": 0.013, "T50": 19.9, "width": 5.01, "sigma": 0.1})


def test_a_fit_or_a_posterior_gives_an_interval_on_lambda(tmp_path):
    fit = jg.fit(REARING, reared())
    cycle = SMOOTH.with_growth(fit)
    found = population.vital_rates(cycle, [22]).loc[22]
    assert found.lower < SMOOTH.growth_rate(22) < found.upper
    by_delta = jg.derive(
        lambda p: SMOOTH.replace(K=population.Logistic(p["Kmax"], p["T50"], p["width"])).growth_rate(22), fit
    )
    assert (found.growth_rate, found.se) == pytest.approx(tuple(by_delta.iloc[0, :2]), rel=0.05)
    assert (found.upper - found.lower) / found.se == pytest.approx(2 * stats.norm.ppf(0.975), rel=0.05)
    sampled = population.vital_rates(SMOOTH.with_growth(jg.sample(REARING, reared(), chains=2)), [22]).loc[22]
    assert (sampled.lower, sampled.upper) == pytest.approx((found.lower, found.upper), abs=found.se / 2)
    assert len(jg.plots.growth_rate(cycle, [20, 22], ax=Figure().subplots()).collections) == 1
    assert "K.top" not in cycle.replace(K=0.005).draws

    fit.save(tmp_path / "reared.fit")
    (tmp_path / "fish.toml").write_text(re.sub(r"K = .*\nLinf.*\nt0.*", 'growth = "reared.fit"', SPECIES))
    assert population.read_species(tmp_path / "fish.toml").K.top == fit.params.estimate["Kmax"]
    with pytest.warns(jg.FitWarning, match="three or more temperatures"):
        jg.fit(REARING, reared((20, 30)))


def test_projections_are_products_of_the_months_matrices():
    found = population.project(MINNOW, SITES, initial=[0, 0, 400, 600])
    months = pd.date_range("2021-04-01", periods=146, freq="5D").month - 1
    for scenario, temperatures in (
        ("seasonal", SEASON[months]),
        ("upper quartile", [np.quantile(SEASON, 0.75)] * 146),
    ):
        numbers = np.array([0, 0, 400, 600])
        for temperature in temperatures:
            numbers = minnow(temperature + 5)[3] @ numbers
        last = found.table[(found.table.site == "south") & (found.table.scenario == scenario)].iloc[-1]
        assert (last.day, last.total, last.adults) == pytest.approx(
            (730, numbers.sum(), numbers[-1]), rel=1e-5
        )
    wide = pd.DataFrame(
        [SEASON, SEASON + 5], ["north", "south"], pd.date_range("2020", periods=12, freq="MS").strftime("%b")
    )
    summary = population.project(MINNOW, wide).summary.set_index(["site", "scenario"])
    assert summary.growth_rate["north", "median"] == pytest.approx(minnow(np.median(SEASON))[0])
    assert jg.plots.projection(found, figure=Figure()).shape == (1, 2)


def test_a_long_projection_keeps_its_logarithm():
    with pytest.warns(jg.FitWarning, match="too large"):
        last = population.project(MINNOW, SITES.assign(temperature=30), months=1200).table.iloc[-1]
    assert (last.total, last.log10_total) == (np.inf, pytest.approx(3 + 7300 * np.log10(minnow(30)[0])))


def test_temperatures_outside_the_range_are_clamped_or_refused():
    with pytest.warns(jg.FitWarning, match="1 of 2 temperatures were below.*clamped to 10"):
        assert np.ptp(MINNOW.growth_rate([4, 10])) == 0
    with pytest.raises(jg.DataError, match=r"above the model's range of 10 to 35, and is refused"):
        MINNOW.growth_rate(37)
    assert np.isnan(jax.jit(lambda at: MINNOW.growth_rate(at))(37.0))
    with pytest.warns(jg.FitWarning, match="clamped to 35"):
        assert MINNOW.replace(outside="clamp").growth_rate(37) == MINNOW.growth_rate(35)


@pytest.mark.parametrize(
    ("changes", "table", "text"),
    [
        (
            {"outside": "clamp"},
            SITES.assign(temperature=SITES.temperature * 1.8 + 32),
            "'north'.*looks like Fahrenheit",
        ),
        ({}, SITES.drop([14, 15]), "'south' has no temperature for March and April"),
        ({}, SITES.drop(columns="site"), "same site and month"),
        ({}, SITES.assign(month=13), "from 1 to 12"),
        ({"sizes": (1.5, 5.5)}, SITES, "At 11 degrees the adult stage is never reached"),
        ({"sizes": (1.5, 6)}, SITES, "adult stage is never reached"),
        ({"K": 1.7}, SITES, "no time in the larva stage.*K is per day"),
        ({"embryo_survival": 87}, SITES, "embryo_survival is 87"),
        ({"mortality": lambda length, _: -length}, SITES, "mortality is negative"),
        ({"mortalty": 1}, SITES, "Did you mean 'mortality'"),
    ],
)
def test_the_cause_is_named(changes, table, text):
    with pytest.raises(jg.JaxgrowthError, match=text):
        population.project(MINNOW.replace(**changes), table)


SPECIES = """
K = { top = 0.013, midpoint = 19.9, width = 5.01 }
Linf = 5.78
t0 = -10.14
sizes = [2.6]
mortality = { m1 = 0.035, m2 = -2, a = 0.6, warming = 0.03 }
embryo_days = { scale = 67.3, power = -1.1 }
embryo_survival = { peak = 0.87, optimum = 25.5, reach = 13.5 }
eggs = { temperatures = [18, 20], values = [10, 30] }
fecund_share = 0.365
"""


def test_the_command(tmp_path):
    def run(species, *more):
        (tmp_path / "fish.toml").write_text(species)
        return CliRunner().invoke(
            app,
            [
                "project",
                str(tmp_path / "sites.csv"),
                "--species",
                str(tmp_path / "fish.toml"),
                "--no-cache",
                *more,
            ],
        )

    SITES.to_csv(tmp_path / "sites.csv", index=False)
    printed = json.loads(
        run(
            SPECIES, "--json", "--plot", str(tmp_path / "p.png"), "--output", str(tmp_path / "p.parquet")
        ).stdout
    )
    assert printed["summary"][2]["growth_rate"] == pytest.approx(minnow(19, sizes=(2.6,), eggs=100)[0])
    assert len(pd.read_parquet(tmp_path / "p.parquet")) == 8 * 147 and (tmp_path / "p.png").exists()
    for old, new, text in (
        ("top", "tip", "one of these sets"),
        ("Linf = 5.78", "", "needs K, Linf and t0"),
        ("5.78", '"x"', "Linf: "),
    ):
        result = run(SPECIES.replace(old, new))
        assert (result.exit_code, text in result.stderr) == (2, True)
