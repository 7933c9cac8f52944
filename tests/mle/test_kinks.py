"""Hinges with correlated effects, whose SDs and angles have mirror images. The fish are simulated."""

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.mle import kinks

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
CURVE, HINGE = "length ~ cohort_growth(age, date)", "increment ~ hinge(temp)"
CORRELATED = jg.Model(CURVE, HINGE, "Linf ~ (1|both|cohort)", "cv ~ (1|both|cohort)")


def lake(seed, size_sd, spread_sd):
    rng = np.random.default_rng(seed)
    environment = pd.DataFrame({"year": np.arange(1990, 2008), "temp": rng.normal(size=18)})
    left = 1 - 0.3 * np.exp(-0.35 * environment.temp.clip(lower=0).to_numpy())
    cohort, age = (part.ravel().repeat(5) for part in np.mgrid[:12, :6])
    size, spread = np.exp(rng.normal(size=(2, 12)) * [[size_sd], [spread_sd]])[:, cohort]
    mean = 400 * size * [1 - left[c : c + a + 1].prod() for c, a in zip(cohort, age, strict=True)]
    length = rng.normal(mean, 0.07 * spread * mean)
    return pd.DataFrame({"age": age, "date": 1990.999 + cohort + age, "length": length}), environment


@pytest.mark.parametrize("seed", [0, 2, 53])
def test_correlated_effects_that_vanish_leave_the_fit_without_them(seed):
    fish, environment = lake(seed, 0, 0)
    fit, plain = (jg.fit(own, fish, environment=environment) for own in (CORRELATED, jg.Model(CURVE, HINGE)))
    assert (fit.status, fit.loglik) == ("boundary", pytest.approx(plain.loglik, abs=1e-5))


@pytest.mark.parametrize(
    ("signs", "turn"), [((1, -1, -1), 0), ((-1, 1, -1), 0), ((-1, -1, 1), 0), ((1, 1, -1), np.pi)]
)
def test_the_covariance_is_the_same_if_the_exact_search_ends_at_a_mirror_image(signs, turn, monkeypatch):
    fish, environment = lake(0, 0.05, 0.3)
    expected, optimise = jg.fit(CORRELATED, fish, environment=environment), kinks.optimise

    first = {}

    def mirrored(data, *arguments):
        found = optimise(data, *arguments)
        if not data.rounding and np.allclose(
            found.point[-3:], first.setdefault(0, found.point[-3:].copy()), 0.2
        ):
            found.point[-3:] = found.point[-3:] * signs + [0, 0, turn]
        return found

    monkeypatch.setattr(kinks, "optimise", mirrored)
    fit = jg.fit(CORRELATED, fish, environment=environment)
    assert expected.status == fit.status == "converged"
    pd.testing.assert_frame_equal(fit.covariance, expected.covariance, rtol=1e-2, atol=1e-8)
