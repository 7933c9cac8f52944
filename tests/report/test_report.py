"""What the plots draw, and what the page holds."""

import base64
import html.parser
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from scipy import special, stats
from surveys import length_at_age, survey

import jaxgrowth as jg
from jaxgrowth import plots

FISH = survey()
ODD = ["<script>alert(1)</script>", '"><img src=x>', r"$\frac{$", "{{ 7 * 7 }}", "_雄\x1b", "&amp;"]


@pytest.fixture(scope="module")
def growth():
    return jg.fit(jg.Model("length ~ von_bertalanffy(age)", "Linf ~ sex", "K ~ (1|site)"), FISH)


@pytest.fixture(scope="module")
def maturity():
    return jg.fit(jg.Model("mature ~ maturity_at_age(age)"), FISH)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def solid(ax):
    return [line.get_data() for line in ax.lines if line.get_linestyle() == "-"]


def test_a_curve_and_its_band_for_each_sex(growth):
    ax = plots.curve(growth)
    pyplot.close(ax.figure)
    Linf, male, K, t0 = growth.params.estimate.iloc[:4]
    for (age, length), effect in zip(solid(ax), (0, male), strict=True):
        np.testing.assert_allclose(length, length_at_age(age, Linf * np.exp(effect), K, t0))
    points, band, _ = ax.collections
    np.testing.assert_array_equal(points.get_offsets(), FISH[["age", "length"]])
    oldest = growth.predict(pd.DataFrame({"age": [10], "sex": "F"}))
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(oldest.upper.item())
    assert [text.get_text() for text in ax.get_legend().texts][:2] == ["sex=F", "sex=M"]


def test_a_curve_for_each_level_of_a_grouping(growth, ax):
    assert plots.curve(growth, by="site", ax=ax) is ax
    sex = FISH.sex.mode().item()
    expected = growth.predict(pd.DataFrame({"age": 1, "site": list("abcdef"), "sex": sex})).estimate
    np.testing.assert_allclose([length[0] for _, length in solid(ax)], expected)
    assert ax.get_title("right") == f"at sex={sex}"


def test_a_large_survey_is_binned_and_no_fish_is_lost(ax):
    fish = survey(n=50_000).assign(count=2)
    plots.curve(jg.fit(jg.Model("length ~ von_bertalanffy(age + 0.5)"), fish, weights="count"), ax=ax)
    assert isinstance(ax.collections[0], QuadMesh)
    assert ax.collections[0].get_array().sum() == 100_000


def test_an_ogive_over_shares_with_wilson_intervals(maturity, ax):
    bars, points, _ = plots.curve(maturity, ax=ax).collections
    by_age = FISH.groupby("age").mature
    np.testing.assert_allclose(points.get_offsets(), by_age.mean().reset_index())
    wilson = [stats.binomtest(part.sum(), len(part)).proportion_ci(method="wilson") for _, part in by_age]
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], wilson, atol=1e-12)
    ((age, share),), (A50, slope) = solid(ax), maturity.params.estimate
    np.testing.assert_allclose(share, special.expit(slope * (age - A50)))


def test_residuals_and_observed_against_predicted(growth):
    by_age, normal, observed = Figure().subplots(3)
    table = growth.residuals()
    points = plots.residuals(growth, "age", ax=by_age).collections[0].get_offsets()
    np.testing.assert_allclose(points.T, [FISH.age, table["quantile"]])
    points = plots.residuals(growth, "normal", ax=normal).collections[0].get_offsets()
    np.testing.assert_allclose(
        points.T, [stats.norm.ppf((np.arange(600) + 0.5) / 600), np.sort(table["quantile"])]
    )
    points = plots.observed_predicted(growth, ax=observed).collections[0].get_offsets()
    np.testing.assert_allclose(points.T, [growth.predict().estimate, FISH.length])


def test_random_effects_with_intervals(growth, ax):
    bars, effects = plots.random_effects(growth, ax=ax).collections[0], growth.random_effects
    np.testing.assert_allclose(
        np.array(bars.get_segments())[:, :, 1].T, stats.norm.interval(0.95, effects.estimate, effects.sd)
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abcdef")
    assert ax.get_ylabel() == "effect on log K"


def test_a_series_in_each_area_is_drawn_through_time(ax):
    fit = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ ar1(year|site)"), FISH)
    years, effects = np.concatenate(solid(plots.random_effects(fit, ax=ax)), axis=1)
    np.testing.assert_array_equal(
        [years, effects], [np.tile(range(2000, 2005), 6), fit.random_effects.estimate]
    )
    with pytest.raises(jg.ModelError, match="only as a part of site:year"):
        plots.curve(fit, by="site")


def test_ages_with_a_day_of_the_year_keep_their_classes():
    fish = FISH.assign(day=150 + 10 * FISH.index % 70)
    fit, (first, second) = (
        jg.fit(jg.Model("length ~ von_bertalanffy(day / 365 + age)"), fish),
        Figure().subplots(2),
    )
    assert plots.curve(fit, ax=first).get_xlabel() == "age"
    means = fish.groupby("age").length.mean().to_numpy()
    np.testing.assert_allclose(
        plots.ford_walford(fit, ax=second).collections[0].get_offsets().T, [means[:-1], means[1:]]
    )


def test_the_ford_walford_plot_shows_the_three_stages(ax):
    means = pd.DataFrame({"age": [1, 2, 3, 5, 6], "length": [168, 254, 321, 398, 420]})
    fit = jg.fit(jg.Model("length ~ von_bertalanffy(age)"), means)
    (Linf, K, t0, _), ((x, y),) = fit.params.estimate, solid(plots.ford_walford(fit, ax=ax))
    L1, L2 = length_at_age(np.array([1, 2]), Linf, K, t0)
    np.testing.assert_allclose([x, y], [[0, L1, Linf], [L1, L2, Linf]])
    np.testing.assert_allclose(np.diff(y) / np.diff(x), [(L2 - L1) / L1, np.exp(-K)])
    np.testing.assert_allclose(
        ax.collections[0].get_offsets(), [(0, 168), (168, 254), (254, 321), (398, 420)]
    )


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda growth, _: plots.ogive(growth), "needs a fit of maturity"),
        (lambda _, maturity: plots.ford_walford(maturity), "needs a von Bertalanffy fit"),
        (lambda _, maturity: plots.random_effects(maturity), "has no random effect"),
        (lambda growth, _: plots.curve(growth, by="sites"), "Did you mean 'site'"),
        (lambda growth, _: plots.curve(growth, by=["site", "sex"]), "would make 12 curves"),
        (lambda growth, _: plots.residuals(growth, "depth"), "The choices are"),
        (lambda growth, _: plots.curve(growth.model), "Expected a fit"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(growth, maturity, call, text):
    pyplot.close("all")
    with pytest.raises(jg.ModelError, match=text):
        call(growth, maturity)
    assert not pyplot.get_fignums()


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_labels_stay_text(tmp_path):
    fish = FISH.replace({"site": dict(zip("abcdef", ODD, strict=True)), "sex": {"M": "M<b>"}})
    fish = fish.rename(columns={"length": "<i>$L$"}, index="<u>{}".format)
    fish.loc["<u>3", "age"], fish.loc["<u>4", "<i>$L$"] = np.nan, 900
    fit = jg.fit(jg.Model("`<i>$L$` ~ von_bertalanffy(age)", "Linf ~ sex", "K ~ (1|site)"), fish)
    jg.write_report(fit, tmp_path / "fit.html")
    source = (tmp_path / "fit.html").read_text(encoding="utf-8")
    page, shown = Page(source), [label.replace("\x1b", r"\x1b") for label in ODD]

    assert not (page.tags | Page(fit._repr_html_()).tags) & {"script", "b", "i", "u", "link"}
    assert "Linf[sex=M<b>]" in Page(fit._repr_html_()).text
    for text in (*shown, "usable, with warnings", "1 row dropped: missing age", "<u>4", "sd(K|site)"):
        assert text in page.text
    assert not re.search("https?:", source)
    pictures = [base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")) for link in page.links]
    assert len(pictures) == 6
    texts = {text for picture in pictures for text in ElementTree.fromstring(picture).itertext()}
    assert {*shown, "<i>$L$", "sex=M<b>"} <= texts


def test_a_report_on_a_failed_fit_gives_the_reason_and_no_numbers(tmp_path):
    with pytest.warns(jg.FitWarning):
        fit = jg.fit(jg.Model("length ~ von_bertalanffy(age)"), FISH.assign(age=3))
    jg.write_report(fit, tmp_path / "fit.html")
    page = Page((tmp_path / "fit.html").read_text())
    assert "This fit cannot be trusted." in page.text
    assert "no asymptote" in page.text
    assert not page.links
    assert "std. error" not in page.text
