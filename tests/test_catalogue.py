"""Every family, term and observation process works everywhere. A new one joins by being in its catalogue."""

import itertools
import os

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.families.catalogue import FAMILIES
from jaxgrowth.observation.catalogue import OBSERVATIONS
from jaxgrowth.terms.catalogue import TERMS

pytestmark = pytest.mark.filterwarnings("ignore:boundary")
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "site": RNG.integers(14, size=1500),
        "year": 2000 + RNG.integers(14, size=1500),
        "x": RNG.choice([-1.0, 1.0], 1500),
        "age": RNG.integers(1, 11, size=1500),
    }
)
OPTIONS = [None, *OBSERVATIONS]


def build(family, term, option):
    """A model with the term on its first parameter, and the values from which its fish are simulated."""
    observed = {option: OBSERVATIONS[option].example} if option else {}
    if family.binary:
        formulas, truth, sd = ("y ~ maturity_at_age(age)", "A50"), {"A50": 5, "slope": 1.2}, 0.6
    else:
        formulas, truth, sd = ("y ~ von_bertalanffy(age)", "Linf"), {"Linf": 500, "K": 0.3, "t0": -0.8}, 0.06
        truth[family.spread] = 0.08 if family.positive else 25
    if family.shape_parameter:
        truth[family.shape_parameter.name] = 4
    model = jg.Model(formulas[0], f"{formulas[1]} ~ {term.example}", family=family.name, **observed)
    names = model.bind(ROWS.assign(y=1 if family.binary else 300)).names
    return model, {name: sd if name.startswith("sd(") else 0.4 for name in names} | truth


def refused(family, option):
    try:
        return option and not OBSERVATIONS[option].read(OBSERVATIONS[option].example, family)
    except jg.ModelError:
        return True


def label(case):
    return "-".join([case[0].name, case[1].__name__, case[2] or "all_seen"])


EVERY = list(itertools.product(FAMILIES.values(), TERMS, OPTIONS))
CASES = [case for case in EVERY if not refused(case[0], case[2])]


def covering(cases):
    """A few cases among which every part appears, for the uses that compile a program for each model."""
    chosen, seen = [], set()
    while left := [case for case in cases if set(case) - seen]:
        new = max(left, key=lambda case: (len(set(case) - seen), case[2] is None))
        chosen.append(new)
        seen.update(new)
    return chosen


COMPILED = CASES if os.environ.get("JAXGROWTH_WHOLE_MATRIX") else covering(CASES)


def fitted(case, replicates=1):
    model, truth = build(*case)
    fish = jg.simulate(model, jg.studies.Design(rows=ROWS), params=truth, replicates=replicates, seed=1)
    return model, pd.Series(truth), fish, jg.fit(model, fish[fish.replicate == 0])


def test_only_what_cannot_be_calculated_is_refused_and_by_name():
    assert {(family.name, option) for family, _, option in set(EVERY) - set(CASES)} == {
        ("student_t", "truncation"),
        ("bernoulli", "truncation"),
    }
    with pytest.raises(jg.ModelError, match="family, not student_t"):
        build(FAMILIES["student_t"], TERMS[0], "truncation")


@pytest.mark.parametrize("case", CASES, ids=label)
def test_simulating_fitting_predicting_and_saving(case, tmp_path):
    _, truth, fish, fit = fitted(case)
    assert fit.usable
    coefficients = truth.index[~truth.index.str.contains(r"\(")]
    assert ((fit.params.estimate - truth) / fit.params.se)[coefficients].abs().max() < 4
    residuals = fit.residuals()["quantile"]
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.1)

    new = fish.head(2).assign(site=[3, 99], year=[2003, 2020], age=5)
    seen, unseen = fit.predict(new).itertuples()
    assert seen.lower < seen.estimate < seen.upper
    assert seen.se < unseen.se
    if not case[0].binary and not case[2]:
        limits = fit.predict(interval="prediction")
        assert fish.y.between(limits.lower, limits.upper).mean() == pytest.approx(0.95, abs=0.025)

    fit.save(tmp_path / "case.fit")
    loaded = jg.load(tmp_path / "case.fit")
    assert loaded.summary(random_effects=True) == fit.summary(random_effects=True)
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
    again = jg.simulate(loaded, effects="conditional")
    assert again.y.mean() == pytest.approx(fish.y.mean(), abs=4 * fish.y.std() / np.sqrt(len(fish)))


@pytest.mark.parametrize("case", COMPILED, ids=label)
def test_binding_batches_and_the_report(case, float64, tmp_path):
    model, _, fish, fit = fitted(case, replicates=2)
    problem = model.bind(fish[fish.replicate == 0])
    fixed = {name: float(value) for name, value in problem.constrain(problem.start).items()}
    held = jg.Model(*model.formulas, **model._options() | {"fixed": fixed})
    value, gradient = jax.value_and_grad(problem.log_likelihood)(problem.start)
    assert value == pytest.approx(jg.fit(held, fish[fish.replicate == 0]).loglik, abs=1e-7)
    assert np.isfinite(gradient).all()

    fits = jg.fit_many(model, fish, "replicate")
    assert not fits._outcomes.alone.all()
    for key, row in zip(fits, fits.table.itertuples(), strict=True):
        assert (row.status, row.loglik) == (fits[key].status, pytest.approx(fits[key].loglik, abs=1e-6))

    jg.write_report(fit, tmp_path / "case.html")
    assert (tmp_path / "case.html").read_text().count("<img") >= 4


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")  # The chains are too short to pass every check.
@pytest.mark.parametrize("case", COMPILED, ids=label)
def test_sampling(case):
    model, truth, fish, fit = fitted(case)
    posterior = jg.sample(model, fish, chains=1, draws=300, warmup=150)
    coefficients = truth.index[~truth.index.str.contains(r"\(")]
    gaps = (posterior.params.estimate - fit.params.estimate) / posterior.params.se
    assert gaps[coefficients].abs().max() < 1
    assert posterior.params.ess_bulk[coefficients].min() > 30
