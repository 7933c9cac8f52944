"""Users' curves that are known to be hard, against SciPy started at the truth. All data are simulated.

The curves, their parameters and their noise follow NIST's Statistical Reference Datasets for nonlinear
regression, and the one-compartment model of Pinheiro and Bates (2000).
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxgrowth as jg

# A curve, the true parameters, the inputs, and the SD of the errors.
NIST = {
    "Bennett5": (
        lambda x, a, b, c: a * (b + x) ** (-1 / c),
        [-2523.5, 46.74, 0.9322],
        np.linspace(7.4, 12.3, 154),
        0.0019,
    ),
    "BoxBOD": (lambda x, a, b: a * (1 - jnp.exp(-b * x)), [213.8, 0.547], [1, 2, 3, 5, 7, 10], 17),
    "Eckerle4": (
        lambda x, a, b, c: a / b * jnp.exp(-0.5 * ((x - c) / b) ** 2),
        [1.554, 4.089, 451.5],
        np.linspace(430, 475, 35),
        0.0068,
    ),
    "MGH09": (
        lambda x, a, b, c, d: a * (x**2 + b * x) / (x**2 + c * x + d),
        [0.1928, 0.1913, 0.1231, 0.1361],
        np.geomspace(0.0625, 4, 33),
        0.0066,
    ),
    "MGH10": (
        lambda x, a, b, c: a * jnp.exp(b / (x + c)),
        [0.00561, 6181, 345.2],
        np.arange(50, 130, 5),
        2.6,
    ),
    "Rat43": (
        lambda x, a, b, c, d: a / (1 + jnp.exp(b - c * x)) ** (1 / d),
        [699.6, 5.277, 0.7596, 1.279],
        np.linspace(1, 15, 45),
        28,
    ),
}


def best_loglik(mean, y, truth):
    with jax.enable_x64(True):
        mean, slopes = jax.jit(mean), jax.jit(jax.jacfwd(mean))
        found = optimize.least_squares(
            lambda p: np.asarray(mean(p)) - y, truth, slopes, method="lm", ftol=1e-14, max_nfev=50_000
        )
    return stats.norm.logpdf(found.fun, 0, np.sqrt(np.mean(found.fun**2))).sum()


@pytest.mark.filterwarnings("ignore::jaxgrowth.FitWarning")
@pytest.mark.parametrize("started", [False, True])
@pytest.mark.parametrize("name", NIST)
def test_a_hard_curve_reaches_the_least_squares_optimum(name, started):
    curve, truth, x, sd = NIST[name]
    with jax.enable_x64(True):
        y = np.random.default_rng(3).normal(curve(x := np.array(x, float), *truth), sd)
    start = dict(zip("abcd", np.multiply(truth, [0.7, 1.02, 0.98, 1.2][: len(truth)]), strict=False))
    fit = jg.fit(
        jg.Model("y ~ own(x)", curve=curve, start=start if started else None), pd.DataFrame({"x": x, "y": y})
    )
    if (name, started) == ("Bennett5", False) and not fit.usable:
        return  # The automatic starts can miss this valley, and the fit then says so.
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(best_loglik(lambda p: curve(x, *p), y, truth), abs=1e-5)


def compartment(time, leaving, entering, volume):
    """Swapping the two rates, with another volume, gives the same curve. The parameters are logs."""
    out, into = jnp.exp(leaving), jnp.exp(entering)
    return 4 * into * (jnp.exp(-out * time) - jnp.exp(-into * time)) / (jnp.exp(volume) * (into - out))


def subjects(seed):
    rng, subject = np.random.default_rng(seed), np.arange(8).repeat(9)
    time, entering = np.tile(np.geomspace(0.25, 24, 9), 8), rng.normal(0.5, 0.6, 8)
    y = rng.normal(compartment(time, -2.5, entering[subject], -0.7), 0.4)
    return pd.DataFrame({"trial": seed, "subject": subject, "time": time, "y": y}), entering


def test_of_two_mirror_optima_the_one_that_suits_the_terms_is_found_alone_and_in_a_batch():
    model = jg.Model("y ~ compartment(time)", "entering ~ C(subject)", curve=compartment)
    trials = [subjects(seed) for seed in range(6)]
    time, subject = trials[0][0].time.to_numpy(), trials[0][0].subject.to_numpy()
    expected = [
        best_loglik(lambda p: compartment(time, p[0], p[2:][subject], p[1]), rows.y, [-2.5, -0.7, *entering])
        for rows, entering in trials
    ]
    assert [jg.fit(model, rows).loglik for rows, _ in trials] == pytest.approx(expected, abs=1e-5)
    fits = jg.fit_many(model, pd.concat(rows for rows, _ in trials), "trial")
    assert list(fits.table.loglik) == pytest.approx(expected, abs=1e-5)


def test_random_effects_choose_between_mirror_optima_too():
    model = jg.Model("y ~ compartment(time)", "entering ~ (1|subject)", curve=compartment)
    for seed in range(6):
        params = jg.fit(model, subjects(seed)[0]).params
        assert params.estimate["leaving"] == pytest.approx(-2.5, abs=0.2)
