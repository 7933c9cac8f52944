import contextlib
import re

import numpy as np
import pandas as pd
import pytest
from surveys import survey

import jaxgrowth as jg
from jaxgrowth.model.prepared import prepare

GROWTH = "length ~ von_bertalanffy(age)"


def prepared(*formulas, data=None):
    return prepare(jg.Model(GROWTH, *formulas)._spec, survey() if data is None else data, None)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("1", ["K"]),
        ("temp", ["K", "K[temp]"]),
        ("C(temp)", ["K", "K[temp=5]", "K[temp=6]", "K[temp=7]"]),
        ("sex * temp", ["K", "K[sex=M]", "K[temp]", "K[sex=M:temp]"]),
        ("sex:temp", ["K", "K[sex=F:temp]", "K[sex=M:temp]"]),
        ("0 + sex", ["K[sex=F]", "K[sex=M]"]),
        ("sex + (1|site) - 1", ["K[sex=F]", "K[sex=M]", "sd(K|site)"]),
        ("log(temp) + I(temp^2)", ["K", "K[log(temp)]", "K[I(temp**2)]"]),
        ("(1|site) + temp + ( 1 | site:year )", ["K", "K[temp]", "sd(K|site)", "sd(K|site:year)"]),
        ("(1|site/year)", ["K", "sd(K|site)", "sd(K|site:year)"]),
    ],
)
def test_parameter_names(terms, names):
    assert [name for name in prepared(f"K ~ {terms}").names if "K" in name] == names


def test_fixed_effects_equal_ordinary_least_squares():
    fish = survey()
    fit = jg.fit(jg.Model("weight ~ allometric(length)", "a ~ sex * scale(temp) + I(log(temp) / 2)"), fish)
    male, temp = fish.sex == "M", (fish.temp - fish.temp.mean()) / fish.temp.std()
    design = np.column_stack(
        [np.ones(600), male, temp, np.log(fish.temp) / 2, male * temp, np.log(fish.length)]
    )
    beta, (squares,), *_ = np.linalg.lstsq(design, np.log(fish.weight))
    se = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 600)

    np.testing.assert_allclose(
        fit.params.estimate, [np.exp(beta[0]), *beta[1:], np.sqrt(squares / 600)], 1e-5
    )
    np.testing.assert_allclose(fit.params.se[:-1], [np.exp(beta[0]) * se[0], *se[1:]], 1e-5)
    np.testing.assert_allclose(
        fit.params.loc["a", ["lower", "upper"]], np.exp(beta[0] + np.array([-1, 1]) * 1.959964 * se[0]), 1e-5
    )
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance)), fit.params.se)


def test_unusual_column_names():
    fish = survey().rename(columns={"temp": "Temp (°C)", "site": "class", "sex": "v0", "year": "année.x"})
    names = prepared("K ~ `Temp (°C)` + v0 + (1|class:année.x)", data=fish).names
    assert names == ("Linf", "K", "K[Temp (°C)]", "K[v0=M]", "t0", "sigma", "sd(K|class:année.x)")


def test_the_first_level_is_the_lowest_number_or_the_first_category():
    fish = survey()
    fish["code"] = np.where(fish.sex == "M", 10.0, 9.0)
    fish["sex"] = pd.Categorical(fish.sex, ["unused", "M", "F"])
    assert {"Linf[code=10]", "K[sex=F]"} < set(prepared("Linf ~ C(code)", "K ~ sex", data=fish).names)


def test_numbers_made_text_are_a_factor_but_decimal_commas_are_an_error():
    fish = survey()
    assert "K[temp=5]" in prepared("K ~ temp", data=fish.assign(temp=fish.temp.astype(int).astype(str))).names
    with pytest.raises(jg.DataError, match=",0': a number is needed"):
        prepared("K ~ temp", data=fish.assign(temp=fish.temp.astype(str).str.replace(".", ",")))


def test_dates_are_not_made_a_factor_unasked():
    with pytest.raises(jg.DataError, match=r"a number is needed.*C\(day\)"):
        prepared("K ~ day", data=survey().assign(day=pd.Timestamp("2020-05-01")))


def test_cohort_is_derived_from_whole_years_unless_it_is_a_column():
    fish = survey().rename(columns={"year": "YEAR"})
    expected = tuple(map(str, np.unique(fish.YEAR - fish.age)))
    derived = prepared("K ~ (1|cohort)", data=fish.assign(age=fish.age + 0.75))
    assert derived.components[0].levels == expected
    assert derived.notes == ("cohort is derived as YEAR minus the whole years of age.",)
    given = prepared("K ~ (1|cohort)", data=fish.assign(cohort=fish.site))
    assert (given.components[0].levels, given.notes) == (tuple("abcdef"), ())
    by_length = jg.Model("weight ~ allometric(length)", "a ~ (1|cohort)")
    assert prepare(by_length._spec, fish, None).components[0].levels == expected


@pytest.mark.parametrize(
    ("formulas", "text"),
    [
        (["length"], "needs one ~"),
        (["length ~ age"], "takes one curve"),
        (["log(weight) ~ allometric(length)"], "cannot be transformed"),
        (["length ~ von_bertalanffy(age) + log(temp)"], "takes one curve"),
        (["length ~ von_bertalanfy(age)"], "Did you mean 'von_bertalanffy'"),
        (["length ~ von_bertalanffy(age, temp)"], "takes 1 input"),
        (["total length ~ von_bertalanffy(age)"], "backticks"),
        ([GROWTH, "L50 ~ temp"], "are Linf, K, t0 and sigma"),
        ([GROWTH, "K ~ temp", "K ~ sex"], "two formulas"),
        ([GROWTH, "K ~ (1|site"], "brackets"),
        ([GROWTH, "K ~ 1|site"], "a term of its own"),
        ([GROWTH, "K ~ temp * (1|site)"], "a term of its own"),
        ([GROWTH, "K ~ (temp|site) + (1|site)"], "appears twice"),
        ([GROWTH, "K ~ (1|a|site)"], "only one term"),
        ([GROWTH, "K ~ ar1(year + 1)"], "ar1(year)"),
        (["length ~ schnute(age, 1, 10)"], "with fixed="),
        (["length ~ schnute(age)", "Amin ~ sex"], "reference ages"),
        ([GROWTH, "K ~ (1|site) + (1|site)"], "appears twice"),
        ([GROWTH, "K ~ temp^2"], "I(x^2)"),
        ([GROWTH, "K ~ 0 + (1|site)"], "no fixed term"),
        ([GROWTH, "K ~ temp +"], "cannot be read"),
        ([GROWTH, "K ~ " + "temp + " * 400], "at most 2,000 characters"),
        ([GROWTH, "K ~ I(" + "-" * 200 + "temp)"], "nested at most"),
        ([GROWTH, 7], "is a string"),
    ],
)
def test_a_bad_formula(formulas, text):
    with pytest.raises(jg.ModelError, match=re.escape(text)):
        jg.Model(*formulas)


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "I(__import__('os').mkdir('{}'))",
        "{{open('{}', 'w')}}",
        "np.log(temp)",
        "eval(temp)",
    ],
)
def test_a_formula_cannot_run_code(code, tmp_path):
    with pytest.raises(jg.ModelError):
        prepared("K ~ " + code.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_random_formulas_give_a_model_or_a_jaxgrowth_error():
    rng, fish, accepted = np.random.default_rng(0), survey(n=40), 0
    pieces = [
        *"++++**::()|/-^,~ 012`.",
        "temp",
        "sex",
        "site",
        "C(sex)",
        "(1|site)",
        "log(",
        "I(",
        "C(",
        "1e400",
    ]
    for _ in range(4000):
        with contextlib.suppress(jg.JaxgrowthError):
            prepared("K ~ " + "".join(rng.choice(pieces, rng.integers(1, 7))), data=fish)
            accepted += 1
    assert 50 < accepted < 2000


@pytest.mark.parametrize(
    ("formulas", "typed"),
    [
        (["Fork  Length mm ~ von_bertalanffy(age)"], "'Fork Length mm'"),
        (["length ~ von_bertalanffy(otolith age)"], "otolith age"),
        (["length ~ von_bertalanffy(age)", "K ~ (1|year class)"], "'year class'"),
        (["length ~ von_bertalanffy(age)", "K ~ C(area 2)"], "'area 2'"),
    ],
)
def test_an_error_quotes_names_with_spaces_as_they_were_typed(formulas, typed):
    with pytest.raises(jg.ModelError) as raised:
        jg.Model(*formulas)
    assert typed in str(raised.value).partition("': ")[2]


def test_a_tag_may_hold_a_space():
    model = jg.Model("length ~ von_bertalanffy(age)", "Linf ~ (1|my tag|site)", "K ~ (1|my tag|site)")
    assert {term.tag for term in model._spec.random} == {"my tag"}
