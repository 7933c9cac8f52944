"""A small age-structured assessment that estimates growth along with the stock. All data are simulated.

Growth and condition are jaxgrowth models, bound to a few hundred sampled fish. The assessment adds their
log-likelihoods to those of a survey's biomass and length compositions, and `jg.laplace` integrates out the
recruitment deviations.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm
from scipy import stats

import jaxgrowth as jg

AGES, EDGES = np.arange(1.0, 11), np.arange(10.0, 84, 4)
FISHING = 0.3 * np.sin(np.linspace(0.2, 2.6, 25))  # by year, taken as known
NATURAL, INDEX_CV = 0.3, 0.1
GROWTH, CONDITION = {"Linf": 65.0, "K": 0.3, "t0": -0.4, "cv": 0.09}, {"a": 1e-5, "b": 3.0, "sigma": 0.1}
STOCK = {"recruits": 1000.0, "recruitment_sd": 0.5, "age_selected": 2.0}
COHORTS = len(FISHING) + len(AGES) - 1


def numbers_seen(stock, deviations):
    """[years, ages]: the fish that the survey sees. Those past the last age leave the model."""
    selected = jax.nn.sigmoid(2 * (AGES - stock["age_selected"]))
    recruits = stock["recruits"] * jnp.exp(stock["recruitment_sd"] * deviations)
    first = recruits[len(AGES) - 1 :: -1] * jnp.exp(-NATURAL * (AGES - 1))

    def year(numbers, now):
        fishing, young = now
        return jnp.append(young, (numbers * jnp.exp(-NATURAL - fishing * selected))[:-1]), numbers

    return jax.lax.scan(year, first, (FISHING, jnp.append(recruits[len(AGES) :], 0)))[1] * selected


def simulate(rng):
    deviations = rng.standard_normal(COHORTS)
    seen = np.asarray(numbers_seen(STOCK, deviations))
    mean = np.asarray(jg.curves.von_bertalanffy(AGES, GROWTH["Linf"], GROWTH["K"], GROWTH["t0"]))
    below = stats.norm.cdf([-np.inf, *EDGES[1:-1], np.inf], mean[:, None], GROWTH["cv"] * mean[:, None])
    shares = seen @ np.diff(below) / seen.sum(axis=1, keepdims=True)
    # The mean cube of a normal length, times the mean of a lognormal error.
    weight = CONDITION["a"] * mean**3 * (1 + 3 * GROWTH["cv"] ** 2) * np.exp(CONDITION["sigma"] ** 2 / 2)
    survey = {
        "biomass": seen @ weight * rng.lognormal(0, INDEX_CV, len(seen)),
        "lengths": rng.multinomial(500, shares),
    }
    aged = rng.choice(len(AGES), 200, p=seen.sum(axis=0) / seen.sum())
    fish = pd.DataFrame({"age": AGES[aged], "length": rng.normal(mean[aged], GROWTH["cv"] * mean[aged])})
    fish["weight"] = CONDITION["a"] * fish["length"] ** 3 * rng.lognormal(0, CONDITION["sigma"], len(fish))
    return fish, survey, deviations


def assess(fish, survey):
    """The estimates with their standard errors, and the recruitment deviations."""
    growth = jg.Model("length ~ von_bertalanffy(age)", family="normal_cv").bind(fish)
    condition = jg.Model("weight ~ allometric(length)").bind(fish)
    guess = {"recruits": np.log(500.0), "recruitment_sd": np.log(0.3), "age_selected": np.log(3.0)}
    start, unravel = ravel_pytree({"growth": growth.start, "condition": condition.start, "stock": guess})

    def joint(params, deviations, survey):
        p = unravel(params)
        seen = numbers_seen(jax.tree.map(jnp.exp, p["stock"]), deviations)
        weight = growth.weight_at_age(p["growth"], AGES, condition, p["condition"])
        shares = seen @ growth.transition_matrix(p["growth"], AGES, EDGES) / seen.sum(axis=1, keepdims=True)
        return (
            growth.log_likelihood(p["growth"])
            + condition.log_likelihood(p["condition"])
            + norm.logpdf(jnp.log(survey["biomass"]), jnp.log(seen @ weight), INDEX_CV).sum()
            + jnp.sum(survey["lengths"] * jnp.log(shares))
            + norm.logpdf(deviations).sum()
        )

    def report(params):
        p = unravel(params)
        stock = jax.tree.map(jnp.exp, p["stock"])
        return growth.constrain(p["growth"]) | condition.constrain(p["condition"]) | stock

    solution = jax.jit(
        lambda: jg.laplace.maximise(jg.laplace.DenseJoint(joint, np.zeros(COHORTS), survey), start)
    )()
    print("Status  ", jg.laplace.Status(int(solution.status)).name.lower())
    values, slopes = jax.jit(lambda at: (report(at), jax.jacfwd(report)(at)))(solution.params)
    rows = {
        name: (value, np.sqrt(slopes[name] @ solution.covariance @ slopes[name]))
        for name, value in values.items()
    }
    return pd.DataFrame(rows, ["estimate", "se"], dtype=float).T, np.asarray(solution.mode)


def main():
    with jax.enable_x64(True):
        fish, survey, deviations = simulate(np.random.default_rng(0))
        joint, found = assess(fish, survey)
    alone = jg.fit(jg.Model("length ~ von_bertalanffy(age)", family="normal_cv"), fish).params
    table = pd.Series(GROWTH | CONDITION | STOCK, name="truth").to_frame().join(joint)
    table["se from aged fish alone"] = alone["se"]
    correlation = np.corrcoef(deviations, found)[0, 1]
    print(table.to_string(float_format="{:.4g}".format, na_rep=""))
    print(f"Correlation of the estimated and the simulated recruitment deviations: {correlation:.2f}")
    return table, correlation


if __name__ == "__main__":
    main()
