"""Simulated surveys, against the answers of TMB that fixtures/tmb/answers.R stores."""

import json

import pandas as pd
import pytest
from surveys import DATA

import jaxgrowth as jg

FISH = pd.read_csv(DATA / "tmb/simulated.csv")
ANSWERS = json.loads((DATA / "tmb/answers.json").read_text())


@pytest.mark.parametrize("case", ANSWERS["cases"], ids=lambda case: case["name"])
def test_matches_tmb(case):
    model = jg.Model(*case["formulas"], family=case["family"], truncation=case["truncation"])
    fit = jg.fit(model, FISH.dropna(subset=case["response"]))

    assert (fit.status, fit.n, fit.n_dropped) == ("converged", case["n"], 0)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert fit.aic == pytest.approx(2 * len(case["params"]) - 2 * case["loglik"], abs=2e-3)
    # A known size limit is listed with the parameters, but TMB takes it as data.
    assert [name for name in fit.params.index if name != "limit_below"] == list(case["params"])
    for name, expected in case["params"].items():
        assert fit.params.estimate[name] == pytest.approx(expected["estimate"], abs=0.02 * expected["se"])
        assert fit.params.se[name] == pytest.approx(expected["se"], rel=0.01)

    effects = {(row.parameter, row.grouping, str(row.level)): row for row in fit.random_effects.itertuples()}
    modes = {
        (term["parameter"], term["grouping"], level): mode
        for term in case["effects"]
        for level, mode in term["modes"].items()
    }
    assert effects.keys() == modes.keys()
    for key, mode in modes.items():
        assert effects[key].estimate == pytest.approx(mode, abs=0.02 * effects[key].sd), key
