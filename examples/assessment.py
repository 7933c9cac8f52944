"""A state-space age-structured assessment that estimates growth along with the stock. All data are simulated.

A year's state is the log of the numbers at each age, and the log of fishing mortality. Recruitment scatters
about a Ricker curve of spawning biomass, survival is noisy, and fishing mortality is a random walk. The data
are the landings in tonnes, the ages of a sample of the catch, and a survey's numbers at age. One year meets
only the next, so `jg.laplace.ChainJoint` integrates the states out.

Growth, weight and maturity are jaxgrowth models, bound to a small sample of fish. They turn numbers into
landings and spawning biomass, and their log-likelihoods are added to the stock's. A second fit treats them as
known, as assessments usually do, to show how much of the uncertainty in spawning biomass that leaves out.

Usage: python assessment.py [PLOT.png]
"""

import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from matplotlib.figure import Figure

import jaxgrowth as jg

AGES = np.arange(1.0, 11)  # The last takes in all older fish.
# Natural mortality and the error of the log landings are taken as known.
NATURAL_MORTALITY, LANDINGS_SD = 0.25, 0.05
MODELS = {
    "growth": jg.Model("length ~ von_bertalanffy(age)", family="lognormal"),
    "condition": jg.Model("weight ~ allometric(length)"),
    "maturity": jg.Model("mature ~ maturity_at_length(length)"),
}


class Stock(NamedTuple):
    """The stock's parameters. Numbers are in thousands and weights in kg, so biomass is in tonnes."""

    productivity: float  # recruits for each unit of spawning biomass, in a small stock
    peak_biomass: float  # the spawning biomass that gives the most recruits
    recruitment_sd: float
    survival_sd: float
    fishing_sd: float
    fishery_a50: float  # the age at which the fishery's selectivity is a half
    fishery_slope: float
    catchability: float  # of the survey
    survey_a50: float  # the age at which the survey's selectivity is a half
    survey_sd: float


TRUTH = {
    "growth": {"Linf": 80.0, "K": 0.25, "t0": -0.4, "sigma": 0.1},
    "condition": {"a": 1e-5, "b": 3.0, "sigma": 0.12},
    "maturity": {"L50": 52.0, "slope": 0.2},
    "stock": Stock(2.5, 1200.0, 0.4, 0.1, 0.15, 3.0, 1.8, 0.3, 1.5, 0.25)._asdict(),
}
GUESS = Stock(1.5, 2000.0, 0.5, 0.2, 0.2, 2.5, 1.0, 0.2, 2.0, 0.4)
# A vague prior for the first year has this mean. The search for every year's state starts there too.
FIRST_STATE = np.append(np.log(1000.0) - NATURAL_MORTALITY * (AGES - 1), np.log(0.2))


class Expected(NamedTuple):
    """What follows from the states, with a row for each year."""

    biomass: jax.Array  # of spawners, at the start of the year
    catch: jax.Array  # in numbers at age
    log_survey: jax.Array  # at age, in the middle of the year
    next_state: jax.Array


def expect(stock, weight, mature, states):
    """The stock's dynamics without their noise: Baranov's catch, survival, and Ricker recruitment."""
    log_numbers, log_fishing = states[:, :-1], states[:, -1:]
    fishing = jnp.exp(log_fishing) * jax.nn.sigmoid(stock.fishery_slope * (AGES - stock.fishery_a50))
    numbers, mortality = jnp.exp(log_numbers), NATURAL_MORTALITY + fishing
    biomass = numbers @ (weight * mature)
    catch = numbers * fishing / mortality * (1 - jnp.exp(-mortality))
    seen = stock.catchability * jax.nn.sigmoid(2 * (AGES - stock.survey_a50))
    recruits = jnp.log(stock.productivity * biomass) - biomass / stock.peak_biomass
    survivors = log_numbers - mortality
    oldest = jnp.log(jnp.exp(survivors[:, -2]) + jnp.exp(survivors[:, -1]))
    next_state = jnp.column_stack([recruits, survivors[:, :-2], oldest, log_fishing])
    return Expected(biomass, catch, jnp.log(seen) + log_numbers - mortality / 2, next_state)


def process_sds(stock):
    return jnp.array([stock.recruitment_sd, *[stock.survival_sd] * (len(AGES) - 1), stock.fishing_sd])


def split(params, models):
    """The vector of each bound model, by name, and the stock, whose parameters are searched as logs."""
    *vectors, logs = jnp.split(params, np.cumsum([len(models[name].names) for name in MODELS]))
    return dict(zip(MODELS, vectors, strict=True)), Stock(*jnp.exp(logs))


def at_age(vectors, models):
    """The mean weight and the share mature."""
    growth, own = models["growth"], vectors["growth"]
    weight = growth.weight_at_age(own, AGES, models["condition"], vectors["condition"])
    return weight, growth.maturity_at_age(own, AGES, models["maturity"], vectors["maturity"])


def log_density(params, states, data):
    models, aged = data["models"], data["aged"]
    vectors, stock = split(params, models)
    weight, mature = at_age(vectors, models)
    expected = expect(stock, weight, mature, states)
    sampled = aged.sum(axis=1)
    return (
        sum(models[name].log_likelihood(vectors[name]) for name in MODELS)
        + norm.logpdf(states[0], FIRST_STATE, 2).sum()
        + norm.logpdf(states[1:], expected.next_state[:-1], process_sds(stock)).sum()
        + norm.logpdf(jnp.log(data["landings"]), jnp.log(expected.catch @ weight), LANDINGS_SD).sum()
        + norm.logpdf(jnp.log(data["survey"]), expected.log_survey, stock.survey_sd).sum()
        # The aged catch is multinomial.
        + jnp.sum(aged * jnp.log(expected.catch) - gammaln(aged + 1))
        + jnp.sum(gammaln(sampled + 1) - sampled * jnp.log(expected.catch.sum(axis=1)))
    )


def log_biomass(params, states, models):
    vectors, stock = split(params, models)
    return jnp.log(expect(stock, *at_age(vectors, models), states).biomass)


def simulate(rng, years=40, sampled=150):
    """A table of sampled fish, the stock's data, and its true spawning biomass."""

    def draw_fish(age):
        growth, condition, maturity = (TRUTH[name] for name in MODELS)
        median = growth["Linf"] * -np.expm1(-growth["K"] * (age - growth["t0"]))
        length = median * rng.lognormal(0, growth["sigma"], len(age))
        weight = condition["a"] * length ** condition["b"] * rng.lognormal(0, condition["sigma"], len(age))
        mature = length + rng.logistic(0, 1 / maturity["slope"], len(age)) > maturity["L50"]
        return pd.DataFrame({"age": age, "length": length, "weight": weight, "mature": mature.astype(int)})

    population = draw_fish(np.repeat(AGES, 100_000)).groupby("age").mean()
    stock, weight, mature = Stock(**TRUTH["stock"]), population.weight.values, population.mature.values
    # Fishing mortality keeps between 0.1 and 0.6, so that a long series does not lose its stock.
    step, sds, states = jax.jit(expect), np.asarray(process_sds(stock)), [FIRST_STATE]
    while len(states) < years:
        state = rng.normal(step(stock, weight, mature, states[-1][None]).next_state[0], sds)
        if 0.1 < np.exp(state[-1]) < 0.6:
            states.append(state)
    biomass, catch, log_survey, _ = map(np.asarray, step(stock, weight, mature, np.array(states)))
    data = {
        "landings": catch @ weight * rng.lognormal(0, LANDINGS_SD, years),
        "aged": rng.multinomial(200, catch / catch.sum(axis=1, keepdims=True)).astype(float),
        "survey": rng.lognormal(log_survey, stock.survey_sd),
    }
    return draw_fish(rng.choice(AGES, sampled, p=0.75**AGES / np.sum(0.75**AGES))), data, biomass


def prepare(fish, data):
    """The data with the bound models, and the starting parameters."""
    models = {name: model.bind(fish) for name, model in MODELS.items()}
    return data | {"models": models}, np.concatenate([*(own.start for own in models.values()), np.log(GUESS)])


def chain(data, function=log_density):
    return jg.laplace.ChainJoint(function, np.tile(FIRST_STATE, (len(data["landings"]), 1)), data)


@jax.jit
def fit(data, start, hold=False):
    return jg.laplace.maximise(chain(data), start, hold=hold)


@jax.jit
def spawning_biomass(data, solution):
    """Its log in each year, and the standard error, by the delta method over parameters and states.

    Adding tilt * log biomass to the density moves the mode's log biomass by tilt times its conditional
    variance. So one Jacobian gives both that variance and the slopes in the parameters.
    """

    def at_mode(params, tilt):
        def tilted(params, states, data):
            return log_density(params, states, data) + tilt @ log_biomass(params, states, data["models"])

        states = jg.laplace.marginal(chain(data, tilted), params, solution.mode).mode
        return log_biomass(params, states, data["models"])

    slopes, conditional = jax.jacfwd(at_mode, (0, 1))(solution.params, jnp.zeros(len(solution.mode)))
    variance = jnp.diag(conditional + slopes @ solution.covariance @ slopes.T)
    return log_biomass(solution.params, solution.mode, data["models"]), jnp.sqrt(variance)


@jax.jit
def estimates(models, solution):
    """Each parameter on its natural scale with its standard error, by model and name."""

    def natural(params):
        vectors, stock = split(params, models)
        parts = {name: models[name].constrain(vectors[name]) for name in MODELS} | {"stock": stock._asdict()}
        return {(part, name): value for part, values in parts.items() for name, value in values.items()}

    def with_error(value, slopes):
        return value, jnp.sqrt(slopes @ solution.covariance @ slopes)

    return jax.tree.map(with_error, natural(solution.params), jax.jacfwd(natural)(solution.params))


def assess(fish, data):
    """The joint fit, a table of its parameters, and one of spawning biomass under both fits."""
    data, start = prepare(fish, data)
    of_fish = np.arange(len(start)) < len(start) - len(GUESS)
    joint = fit(data, start, np.zeros_like(of_fish))
    # Holding growth, weight and maturity at their estimates treats them as known, and compiles nothing.
    known = fit(data, np.asarray(joint.params), of_fish)
    biomass = pd.DataFrame(index=pd.RangeIndex(1, len(joint.mode) + 1, name="year"))
    for name, solution in {"estimated": joint, "known": known}.items():
        print(f"Status   {jg.laplace.Status(int(solution.status)).name.lower()}, with growth {name}")
        logs, errors = map(np.asarray, spawning_biomass(data, solution))
        biomass[name], biomass[f"cv, {name}"] = np.exp(logs), errors
    found = estimates(data["models"], joint)
    rows = {(part, name): [TRUTH[part][name], *found[part, name]] for part in TRUTH for name in TRUTH[part]}
    return joint, pd.DataFrame(rows, ["truth", "estimate", "se"], dtype=float).T, biomass


def draw(biomass, path):
    figure = Figure(figsize=(8, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    for name, colour in {"estimated": "sandybrown", "known": "skyblue"}.items():
        estimate, cv, label = biomass[name], biomass[f"cv, {name}"], f"Growth, weight and maturity {name}"
        limits = estimate * np.exp(-1.96 * cv), estimate * np.exp(1.96 * cv)
        above.fill_between(biomass.index, *limits, color=colour, label=label)
        below.plot(100 * cv, color=colour, linewidth=2)
    above.plot(biomass["truth"], "k.", label="Simulated truth")
    above.set(ylabel="Spawning biomass (t), 95% interval", ylim=0, title="A simulated stock")
    below.set(xlabel="Year", ylabel="CV (%)", ylim=(0, 115 * biomass["cv, estimated"].max()))
    above.legend()
    figure.savefig(path, dpi=120)


def main(plot=None):
    with jax.enable_x64(True):
        fish, data, truth = simulate(np.random.default_rng(0))
        joint, table, biomass = assess(fish, data)
    biomass.insert(0, "truth", truth)
    wider, short = biomass["cv, estimated"] / biomass["cv, known"], "{:.4g}".format
    print(f"Log-likelihood {float(joint.log_likelihood):.4f}\n\n{table.to_string(float_format=short)}")
    print(f"\nSpawning biomass (t)\n{biomass.iloc[4::5].to_string(float_format=short)}\n")
    print(f"Growth's uncertainty makes the intervals {wider.min():.2f} to {wider.max():.2f} times as wide.")
    if plot:
        draw(biomass, plot)
    return joint, table, biomass


if __name__ == "__main__":
    main(*sys.argv[1:])
