"""Small simulated surveys, and calculations on them that share no code with the package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

DATA = Path(__file__).parent / "fixtures"
# A table simulated by fixtures/peers.R, and R's answers for it.
SIMULATED = pd.read_csv(DATA / "simulated.csv")
PEERS = json.loads((DATA / "peers.json").read_text())


def length_at_age(age, Linf=500.0, K=0.3, t0=-0.5):
    return Linf * (1 - np.exp(-K * (age - t0)))


def survey(seed=0, n=600):
    """Growth, weight and maturity that vary by site and year, with a sex and a temperature effect."""
    rng = np.random.default_rng(seed)
    site, year, age = rng.integers(6, size=n), rng.integers(5, size=n), rng.integers(1, 11, size=n)
    male = rng.random(n) < 0.5
    by_site, by_year = rng.permutation(np.linspace(-1, 1, 6))[site], np.linspace(-1, 1, 5)[year]
    median = length_at_age(age, 500 * np.exp(-0.1 * male + 0.06 * by_year), 0.3 * np.exp(0.2 * by_site))
    length = np.round(median * rng.lognormal(0, 0.07, n))
    return pd.DataFrame(
        {
            "site": np.array(list("abcdef"))[site],
            "year": 2000 + year,
            "sex": np.where(male, "M", "F"),
            "temp": rng.integers(4, 8, size=n) * 1.0,
            "age": age,
            "length": length,
            "weight": 1e-5 * length**3 * rng.lognormal(0.1 * by_site + 0.08 * by_year, 0.1),
            "mature": (rng.logistic(size=n) < 0.03 * (length - 330 - 50 * by_site - 40 * by_year)) * 1,
        }
    )


def row_log_density(family, y, curve, spread):
    if family == "bernoulli":
        return special.xlogy(y, curve) + special.xlog1py(1 - y, -curve)
    if family == "lognormal":
        return stats.lognorm.logpdf(y, spread, scale=curve)
    return stats.norm.logpdf(y, curve, spread * curve if family == "normal_cv" else spread)


def numerical_gradient(function, x, step):
    return np.array([(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))])


def numerical_hessian(function, x, step):
    return numerical_gradient(lambda at: numerical_gradient(function, at, step), x, step)


def laplace_by_differences(log_likelihood, sds):
    """The marginal log-likelihood, modes and conditional SDs of normal effects with prior SDs `sds`."""

    def negative(z):
        return -log_likelihood(sds * z) - stats.norm.logpdf(z).sum()

    z = optimize.minimize(negative, np.zeros(len(sds)), method="BFGS").x
    hessian = numerical_hessian(negative, z, 1e-3)
    z = z - np.linalg.solve(hessian, numerical_gradient(negative, z, 1e-4))
    hessian = numerical_hessian(negative, z, 1e-3)
    value = -negative(z) + 0.5 * (len(z) * np.log(2 * np.pi) - np.linalg.slogdet(hessian)[1])
    return value, sds * z, sds * np.sqrt(np.diag(np.linalg.inv(hessian)))


def kalman(y, step_sd, error_sd):
    """For a random walk from N(0, 10²) with normal errors: the log-likelihood, smoothed means and SDs."""
    mean, variance, loglik, filtered = 0.0, 100.0, 0.0, []
    for seen in y:
        spread = variance + error_sd**2
        loglik -= 0.5 * (np.log(2 * np.pi * spread) + (seen - mean) ** 2 / spread)
        mean, variance = mean + variance / spread * (seen - mean), variance * error_sd**2 / spread
        filtered.append((mean, variance))
        variance += step_sd**2
    means, variances = np.transpose(filtered)
    for t in range(len(y) - 2, -1, -1):
        ahead = variances[t] + step_sd**2
        gain = variances[t] / ahead
        means[t] += gain * (means[t + 1] - means[t])
        variances[t] += gain**2 * (variances[t + 1] - ahead)
    return loglik, means, np.sqrt(variances)


def best_growth_loglik(family, age, length):
    """The highest von Bertalanffy log-likelihood that Nelder-Mead finds from starts of every shape."""
    position = (age - age.min()) / np.ptp(age)

    def negative(p):
        rate = np.exp(np.clip(p[2], -20, 10))
        curve = length.mean() * (p[0] + np.exp(p[1]) * np.expm1(-rate * position) / np.expm1(-rate))
        if curve.min() <= 0:
            return 1e30
        residual, scale = {
            "normal": (length - curve, np.ones(1)),
            "lognormal": (np.log(length / curve), length),
            "normal_cv": (length / curve - 1, curve),
        }[family]
        return len(age) / 2 * (np.log(2 * np.pi * np.mean(residual**2)) + 1) + np.log(scale).sum()

    youngest = length[position == 0].mean() / length.mean()
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 2000}
    return -min(
        optimize.minimize(negative, [youngest, -1, shape], method="Nelder-Mead", options=options).fun
        for shape in (-2, 0, 1, 2, 3)
    )
