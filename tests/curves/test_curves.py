"""Each curve against its textbook equation, fitted by SciPy from the values that it was simulated with."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from surveys import length_at_age, numerical_hessian

import jaxgrowth as jg


def somers(t, Linf, K, t0, C, ts):
    now, then = (C * K / (2 * np.pi) * np.sin(2 * np.pi * (at - ts)) for at in (t, t0))
    return Linf * (1 - np.exp(-K * (t - t0) - now + then))


def schnute(t, Lmin, Lmax, a, b):
    return (Lmin**b + (Lmax**b - Lmin**b) * (1 - np.exp(-a * (t - 1))) / (1 - np.exp(-a * 9))) ** (1 / b)


def two_lengths(t, Lmin, Lmax, K):
    Linf = Lmin + (Lmax - Lmin) / (1 - np.exp(-K * 9))
    return Linf + (Lmin - Linf) * np.exp(-K * (t - 1))


CURVES = {
    "gompertz": (lambda t, Linf, K, ti: Linf * np.exp(-np.exp(-K * (t - ti))), [500, 0.5, 2]),
    "logistic": (lambda t, Linf, K, ti: Linf / (1 + np.exp(-K * (t - ti))), [500, 0.8, 3]),
    "richards": (
        lambda t, Linf, K, ti, H: Linf / (1 + H * np.exp(-K * (t - ti))) ** (1 / H),
        [500, 0.9, 4, 2],
    ),
    "schnute": (schnute, [100, 480, 0.4, 0.4]),
    "exponential": (lambda t, L0, K: L0 * np.exp(K * t), [60, 0.2]),
    "somers": (somers, [500, 0.4, -0.2, 0.8, 0.3]),
    "von_bertalanffy_L0": (lambda t, Linf, K, L0: Linf - (Linf - L0) * np.exp(-K * t), [500, 0.3, 60]),
    "von_bertalanffy_LminLmax": (two_lengths, [170, 470, 0.3]),
    "von_bertalanffy_L1Gp": (lambda t, L1, G, p: L1 + G * (1 - p ** (t - 1)) / (1 - p), [170, 90, 0.7]),
    "von_bertalanffy_L1GLinf": (
        lambda t, L1, G, Linf: Linf - (Linf - L1) * (1 - G / (Linf - L1)) ** (t - 1),
        [170, 90, 480],
    ),
}
AGE = np.repeat(np.arange(8, 81) / 8, 4)
NOISE = np.random.default_rng(0).normal(0, 10, len(AGE))
VON_BERTALANFFY = pd.DataFrame({"age": AGE, "length": length_at_age(AGE) + NOISE})


@pytest.mark.parametrize("name", CURVES)
def test_automatic_starts_reach_the_least_squares_fit_in_any_units(name):
    equation, truth = CURVES[name]
    length = equation(AGE, *truth) + NOISE
    expected, covariance = optimize.curve_fit(equation, AGE, length, truth, xtol=1e-13, ftol=1e-13)
    loglik = stats.norm.logpdf(
        errors := length - equation(AGE, *expected), 0, np.sqrt(np.mean(errors**2))
    ).sum()

    model = jg.Model(f"length ~ {name}(age)")
    fit, metres = (jg.fit(model, pd.DataFrame({"age": AGE, "length": length / unit})) for unit in (1, 1000))
    assert (fit.status, metres.status) == ("converged", "converged")
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    assert metres.loglik - len(AGE) * np.log(1000) == pytest.approx(loglik, abs=1e-5)
    assert fit.n_params == len(truth) + 1
    found, se = fit.least_squares().params, np.sqrt(np.diag(covariance))
    assert np.abs((found.estimate - expected) / se).max() < 0.01
    np.testing.assert_allclose(found.se, se, rtol=1e-3)


@pytest.mark.parametrize("name", [name for name in CURVES if name.startswith("von")])
def test_every_form_reports_the_others_with_their_own_errors(name):
    standard = jg.fit(jg.Model("length ~ von_bertalanffy(age)"), VON_BERTALANFFY)
    other = jg.fit(jg.Model(f"length ~ {name}(age)"), VON_BERTALANFFY)
    assert other.loglik == pytest.approx(standard.loglik, abs=1e-6)
    for source, target in ((standard, other), (other, standard)):
        direct = target.params.iloc[:3][["estimate", "se"]]
        np.testing.assert_allclose(source.forms().loc[direct.index, direct.columns], direct, rtol=1e-3)
    assert "Other forms" in other.summary()
    assert other.to_dict()["forms"]["t0"]["se"] > 0


def test_reference_ages_can_be_chosen():
    model = jg.Model("length ~ von_bertalanffy_LminLmax(age)", fixed={"Amin": 2, "Amax": 7})
    standard = jg.fit(jg.Model("length ~ von_bertalanffy(age)"), VON_BERTALANFFY)
    expected = length_at_age(np.array([2, 7]), *standard.params.estimate.iloc[:3])
    np.testing.assert_allclose(jg.fit(model, VON_BERTALANFFY).params.estimate.iloc[:2], expected, rtol=1e-5)
    np.testing.assert_allclose(standard.forms(ages=(2, 7)).estimate[["Lmin", "Lmax"]], expected)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("gompertz", lambda t, v: v.Linf * np.exp(-v.k * np.exp(-v.g * t))),
        ("logistic", lambda t, v: v.Linf * v.A / (v.A + (v.Linf - v.A) * np.exp(-v.k * t))),
    ],
)
def test_the_sigmoid_curves_as_isely_and_grabowski_write_them(name, other):
    fit = jg.fit(jg.Model(f"length ~ {name}(age)"), VON_BERTALANFFY)
    values = pd.concat([fit.params.estimate[["Linf"]], fit.forms().estimate])
    np.testing.assert_allclose(other(AGE, values), CURVES[name][0](AGE, *fit.params.estimate.iloc[:3]))


def test_the_flexible_curves_pass_smoothly_through_their_special_cases(float64):
    curves, age = jg.curves, np.array([1.0, 2.5, 10])
    gompertz = CURVES["gompertz"][0](age, 500, 0.5, 2)
    np.testing.assert_allclose(curves.richards(age, 500, 0.5, 2, 0.0), gompertz)
    np.testing.assert_allclose(curves.richards(age, 500, 0.3, -0.5, -1.0), length_at_age(age))
    np.testing.assert_allclose(curves.schnute(age, gompertz[0], gompertz[2], 0.5, 0.0, 1, 10), gompertz)
    np.testing.assert_allclose(curves.schnute(age, 100, 400, 0.0, 1.0, 1, 10), [100, 150, 400])
    slope = jax.grad(lambda b: curves.schnute(2.5, 100, 400, 0.4, b, 1, 10))(0.0)
    assert slope == pytest.approx(
        (schnute(2.5, 100, 400, 0.4, 1e-4) - schnute(2.5, 100, 400, 0.4, -1e-4)) / 2e-4
    )


@pytest.mark.parametrize(
    ("name", "fish", "text"),
    [
        ("somers", VON_BERTALANFFY.assign(age=np.floor(AGE)), "season"),
        ("gompertz", VON_BERTALANFFY.assign(length=40 * np.exp(0.3 * AGE) + NOISE), "asymptote"),
        ("von_bertalanffy_L0", VON_BERTALANFFY.assign(age=11 - AGE), "does not increase"),
        ("von_bertalanffy_L0", VON_BERTALANFFY.assign(length=300 + 99 / AGE + NOISE), "does not increase"),
        ("schnute", VON_BERTALANFFY.assign(age=1 + (AGE > 5)), "ages"),
    ],
)
def test_a_curve_that_the_data_do_not_determine_says_why(name, fish, text):
    with pytest.warns(jg.FitWarning, match=text):
        assert jg.fit(jg.Model(f"length ~ {name}(age)"), fish).status == "unidentified"


def test_student_t_matches_scipy_and_has_normal_quantile_residuals():
    length = np.round(length_at_age(AGE) + 8 * np.random.default_rng(1).standard_t(3, len(AGE)))
    model = jg.Model("length ~ von_bertalanffy(age)", family="student_t")
    fit = jg.fit(model, VON_BERTALANFFY.assign(length=length))
    scale = np.array([500, 0.3, -0.5, 8, 3])

    def errors(p):
        return stats.t(p[4], length_at_age(AGE, *p[:3]), p[3])

    def negative(relative):
        return -errors(relative * scale).logpdf(length).sum()

    best = optimize.minimize(
        negative, np.ones(5), method="Nelder-Mead", options={"xatol": 1e-7, "maxfev": 5000}
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    se = np.abs(scale) * np.sqrt(np.diag(np.linalg.inv(numerical_hessian(negative, best.x, 1e-4))))
    np.testing.assert_allclose(fit.params.se, se, rtol=5e-3)
    quantiles = stats.norm.ppf(errors(fit.params.estimate.to_numpy()).cdf(length))
    np.testing.assert_allclose(fit.residuals()["quantile"], quantiles, atol=1e-6)


def test_student_t_becomes_normal_when_the_tails_are_light():
    fish = VON_BERTALANFFY.assign(length=length_at_age(AGE) + np.clip(NOISE, -12, 12))
    with pytest.warns(jg.FitWarning, match="df is infinite"):
        fit = jg.fit(jg.Model("length ~ von_bertalanffy(age)", family="student_t"), fish)
    normal = jg.fit(jg.Model("length ~ von_bertalanffy(age)"), fish)
    assert fit.status == "boundary"
    assert fit.loglik == pytest.approx(normal.loglik, abs=1e-4)
    np.testing.assert_allclose(
        fit.predict(interval="prediction"), normal.predict(interval="prediction"), 1e-4
    )
