"""Bad tables and bad options get an error that names the cause."""

import re

import numpy as np
import pandas as pd
import pytest
from surveys import survey

import jaxgrowth as jg

GROWTH, OGIVE = "length ~ von_bertalanffy(age)", "mature ~ maturity_at_length(length)"


def spoil(column, value):
    fish = survey().set_axis(range(100, 700))
    fish[column] = fish[column].astype(object)
    fish.loc[117, column] = value
    return fish


def refused(error, text, *formulas, data=None, weights=None, **options):
    with pytest.raises(error, match=re.escape(text)):
        jg.fit(jg.Model(*formulas, **options), survey() if data is None else data, weights=weights)


@pytest.mark.parametrize(
    ("formulas", "text"),
    [
        (["lenght ~ von_bertalanffy(age)"], "no column 'lenght'. Did you mean 'length'"),
        (["length ~ von_bertalanffy(agee)"], "no column 'agee'. Did you mean 'age'"),
        ([GROWTH, "K ~ (1|site_id)"], "Did you mean 'site'"),
        ([GROWTH, "K ~ depth"], "no column 'depth'"),
        ([GROWTH, "K ~ zzz"], "The choices are 'site', 'year'"),
    ],
)
def test_a_missing_column(formulas, text):
    refused(jg.DataError, text, *formulas)


@pytest.mark.parametrize(
    ("formulas", "column", "value", "text"),
    [
        ([GROWTH], "length", "35 cm", "Column 'length', row 117, holds '35 cm': a number is needed"),
        ([GROWTH], "age", "10+", "Column 'age', row 117, holds '10+'"),
        ([GROWTH], "length", 0, "Column 'length', row 117, holds 0: it must be above zero"),
        ([GROWTH], "length", -3.5, "Column 'length', row 117, holds -3.5"),
        ([GROWTH], "length", np.inf, "row 117, holds inf: a finite number"),
        ([GROWTH], "age", -9, "row 117, holds -9: an age cannot be negative"),
        (
            [GROWTH, "K ~ temp"],
            "temp",
            "warm",
            "row 117, holds 'warm': a number is needed. If the column holds labels, write C(temp)",
        ),
        ([GROWTH, "K ~ scale(log(temp))"], "temp", 0, "Column 'scale(log(temp))', row 117"),
        (["weight ~ allometric(length)"], "length", 0, "Column 'length', row 117, holds 0"),
        (["weight ~ allometric(length)"], "weight", -1, "Column 'weight', row 117, holds -1"),
        ([OGIVE], "length", -1, "Column 'length', row 117, holds -1"),
        ([OGIVE], "mature", 2, "row 117, holds 2: maturity must be 0/1"),
        ([GROWTH, "K ~ (1|cohort)"], "age", 730, "row 117, holds 730: deriving 'cohort' needs ages in years"),
    ],
)
def test_a_bad_value_is_named_with_its_column_and_row(formulas, column, value, text):
    refused(jg.DataError, text, *formulas, data=spoil(column, value))


@pytest.mark.parametrize("count", [-1, 0.5, np.inf])
def test_a_count_must_be_a_count(count):
    refused(
        jg.DataError, f"row 117, holds {count}: a count", GROWTH, data=spoil("temp", count), weights="temp"
    )


def test_tables_that_hold_nothing_to_fit():
    refused(jg.DataError, "no rows", GROWTH, data=survey()[:0])
    refused(
        jg.DataError,
        "None of the 600 rows can be used: missing age in 600",
        GROWTH,
        data=survey().assign(age=None),
    )
    refused(
        jg.DataError,
        "must be a pandas DataFrame, or a Polars or Arrow table, not str",
        GROWTH,
        data="fish.csv",
    )
    refused(jg.DataError, "2 columns named 'age'", GROWTH, data=survey().rename(columns={"temp": "age"}))
    refused(
        jg.DataError, "one column named 'year'", GROWTH, "K ~ (1|cohort)", data=survey().drop(columns="year")
    )
    refused(jg.DataError, "name of a column", GROWTH, weights=np.ones(600))


def test_stage_codes_that_cannot_be_right():
    refused(
        jg.DataError,
        "None of the mature stages (7) occurs in column 'mature', which holds 0 and 1",
        OGIVE,
        mature=[7],
    )
    refused(
        jg.DataError,
        "row 117, holds -9: that looks like a code for missing",
        OGIVE,
        mature=[1],
        data=spoil("mature", -9),
    )


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"family": "lognorm"}, "no family 'lognorm'. Did you mean 'lognormal'"),
        ({"family": "bernoulli"}, "bernoulli family does not suit von_bertalanffy"),
        ({"links": {"K": "sqrt"}}, "no link 'sqrt'"),
        ({"links": {"k": "log"}}, "are Linf, K, t0 and sigma"),
        ({"fixed": {"cv": 0.1}}, "fixed names 'cv'"),
        ({"fixed": {"K": 0}}, "must be above 0"),
        ({"fixed": {"K": "fast"}}, "not a finite number"),
        ({"fixed": ["t0"]}, "takes a dict"),
        ({"fixed": {"K[temp]": 0}}, "'K[temp]', which is not in the model"),
        ({"start": {"t0": np.nan}}, "not a finite number"),
        ({"start": {"sd(K|site)": 0}}, "must be above 0"),
        ({"start": {"t0": 0}, "fixed": {"t0": 0}}, "both fixed and given a start"),
        ({"mature": [3]}, "bernoulli family only"),
        ({"curve": 3}, "must be a Python function"),
        ({"curve": lambda age: age}, "and then its parameters"),
        ({"curve": lambda age, rate: np.exp(rate * age)}, "jax.numpy in place of numpy"),
    ],
)
def test_a_bad_option(options, text):
    refused(jg.ModelError, text, GROWTH, **options)


def test_models_too_large_are_refused_before_they_are_built():
    fish = pd.concat([survey()] * 10).assign(id=np.arange(6000))
    refused(jg.ModelError, "6,000 levels: make it a random effect, (1|id)", GROWTH, "K ~ C(id)", data=fish)


def test_rows_with_missing_values_are_dropped_and_counted():
    fish = survey().astype({"site": object})
    fish.loc[:9, "age"] = np.nan
    fish.loc[8:12, "length"] = np.nan
    fish.loc[20:22, "site"] = [None, "", " "]
    fish.loc[30:90, "weight"] = np.nan
    model = jg.Model(GROWTH, "K ~ site")
    fit = jg.fit(model, fish)

    assert fit.dropped == {"missing length": 5, "missing age": 8, "missing site": 3}
    assert (fit.n, fit.n_dropped) == (584, 16)
    assert "584 rows used, 16 dropped (5 missing length, 8 missing age, 3 missing site)" in fit.summary()
    assert "8 rows dropped: missing age." in fit.warnings
    assert fit.loglik == pytest.approx(jg.fit(model, fish.drop([*range(13), 20, 21, 22])).loglik)


def test_labels_that_differ_only_in_case_draw_a_warning():
    with pytest.warns(jg.FitWarning, match="'F' / 'f '"):
        jg.fit(jg.Model(GROWTH, "Linf ~ sex"), spoil("sex", "f "))


@pytest.mark.parametrize("mature", [None, ["Mature"]])
@pytest.mark.parametrize("word", ["unknown", "Not staged", "Unknown stage", "?", "undet."])
def test_a_fish_of_unknown_stage_is_missing_and_not_immature(word, mature):
    fish = survey().assign(stage=lambda own: np.where(own.mature, "mature", "immature"))
    fish.loc[fish.index[::7], "stage"] = word
    model = jg.Model("stage ~ maturity_at_length(length)", mature=mature)
    assert (fit := jg.fit(model, fish)).dropped == {"missing stage": 86}
    assert fit.loglik == pytest.approx(jg.fit(model, fish[fish.stage != word]).loglik)
    assert f"Stages taken as missing: {word}." in fit.notes


@pytest.mark.parametrize("code", ["U", "ND", "-"])
def test_a_code_that_may_be_a_real_stage_is_immature(code):
    fish = survey().assign(stage=lambda own: np.where(own.mature, "R", code))
    fit = jg.fit(jg.Model("stage ~ maturity_at_length(length)", mature=["R"]), fish)
    assert fit.loglik == pytest.approx(jg.fit(jg.Model("mature ~ maturity_at_length(length)"), fish).loglik)
