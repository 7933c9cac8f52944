"""Ages, annuli and tags, after Isely and Grabowski (2007). All the fish are simulated.

Usage: python examples/age_and_growth.py [PICTURE]
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxgrowth as jg
from jaxgrowth import ageing

GROWTH = jg.Model("length ~ von_bertalanffy(age)", family="normal_cv")
TRUTH = {"Linf": 500, "K": 0.35, "t0": -0.3, "cv": 0.07}


def length_at(age):
    return TRUTH["Linf"] * (1 - np.exp(-TRUTH["K"] * (age - TRUTH["t0"])))


def show(title, *results):
    print(f"\n== {title}", *results, sep="\n")


def survey(key_ax, mixture_ax, growth_ax):
    """Of 4,000 measured fish, ten in each 20 mm bin are aged."""
    design = jg.studies.Design(n=4000, ages=range(1, 6), mortality=0.5, per_bin=10, bin_width=20)
    fish = jg.simulate(GROWTH, design, params=TRUTH, seed=1)
    key = ageing.age_length_key(fish, bins=20)
    show("Ages from a key", key.apply().table.round(2).to_string(index=False))
    jg.plots.age_length_key(key, ax=key_ax).set_title("Age-length key")

    modes = ageing.mixture(fish, 5, curve="von_bertalanffy")
    show("Ages from the lengths alone", modes.components.round(2).to_string(index=False))
    jg.plots.mixture(modes, ax=mixture_ax).set_title("Length-frequency mixture")

    naive, corrected = jg.fit(GROWTH, fish.dropna()), ageing.stratified_growth(GROWTH, fish)
    estimates = {
        "truth": TRUTH,
        "aged fish alone": naive.params.estimate,
        "all fish": corrected.params.estimate,
    }
    show("Growth from a length-stratified subsample", corrected, pd.DataFrame(estimates).round(3))
    ages = pd.DataFrame({"age": np.linspace(1, 5, 50)})
    for label, fit in (("aged fish alone", naive), ("all fish", corrected)):
        error = fit.predict(ages).sub(length_at(ages.age), axis=0)
        growth_ax.plot(ages.age, error.estimate, label=label)
        growth_ax.fill_between(ages.age, error.lower, error.upper, alpha=0.2)
    growth_ax.axhline(0, color="0.4", linestyle="--", linewidth=0.8)
    growth_ax.set(xlabel="age", ylabel="fitted less true length", title="Bias from stratified ageing")
    growth_ax.legend()


def scales(rng, year_ax):
    """Scales form at 30 mm. Growth was slow in a drought from 2016 to 2017."""
    age, ages = rng.integers(1, 8, 300), np.arange(1, 8)
    drought = np.isin(2020 - age[:, None] + ages - 1, [2016, 2017])
    growth = np.diff(length_at(ages), prepend=0) * rng.lognormal(0, 0.08, (300, 1)) - 6 * drought
    radii = (np.cumsum(growth + rng.normal(0, 2, (300, 7)), axis=1) - 30) / 60
    table = pd.DataFrame(np.where(ages <= age[:, None], radii, np.nan), columns=[f"anu{i}" for i in ages])
    table = table.assign(age=age, year=2020, edge=table.max(axis=1) + 0.05)
    table["length"] = 30 + 60 * table.edge + rng.normal(0, 3, 300)

    annuli = ageing.back_calculate(
        table, "fraser_lee", length="length", radius="edge", radii="anu", age="age", year="year"
    )
    show(
        "Back-calculated lengths", ageing.mean_length_at_age(annuli).round(1), ageing.walford(annuli).round(3)
    )
    show("A check for Lee's phenomenon", ageing.lees_phenomenon(annuli).round(3))
    effects = ageing.increment_effects(annuli)
    show("Increments by age and year", effects.tests[["df", "df_error", "f", "p_value"]])
    year_ax.errorbar(effects.means.index, effects.means.estimate, 1.96 * effects.means.se, fmt="o")
    year_ax.set(xlabel="year of growth", ylabel="increment, averaged over ages", title="Year effects")
    show("Growth with an effect for each fish", jg.fit(jg.Model(*GROWTH.formulas, "Linf ~ (1|fish)"), annuli))


def tags(rng, tag_ax):
    first, years = rng.uniform(150, 470, 200), rng.uniform(0.2, 3, 200)
    growth = (TRUTH["Linf"] - first) * -np.expm1(-TRUTH["K"] * years) * rng.normal(1, 0.15, 200)
    table = pd.DataFrame({"first": first, "years": years, "second": first + growth + rng.normal(0, 6, 200)})
    table.loc[:3, "second"] += [90, -70, 120, -100]  # misread tags
    model = jg.Model("second ~ fabens(first, years)")
    fit = jg.fit(model, table)
    show(
        "Fabens, anchored by a fish of age 1",
        fit.least_squares().params.iloc[:, :4],
        ageing.anchor(fit, 1, length_at(1)),
    )
    show(
        "Francis",
        ageing.francis(table, release="first", recapture="second", time="years", lengths=(200, 400)),
    )
    aged = jg.simulate(GROWTH, jg.studies.Design(n=150, ages=[1, 2, 3]), params=TRUTH)
    show("Tags with young aged fish", ageing.joint_growth({"ages": (GROWTH, aged), "tags": (model, table)}))
    jg.plots.residuals(fit, "first", ax=tag_ax).set_title("Fabens residuals, with misread tags")


def readers(rng, bias_ax):
    known = rng.integers(1, 11, 150)
    read = {
        "otolith": known + rng.normal(0, 0.4, 150),
        "scale": np.minimum(known, 3 + 0.5 * known) + rng.normal(0, 0.5, 150),
    }
    found = ageing.reader_agreement(pd.DataFrame({"known": known} | read).round().clip(0), ["known", *read])
    show(
        "Agreement with known ages",
        found.pairs[["agreement", "ape", "cv", "difference", "bowker_p"]].round(3),
    )
    jg.plots.age_bias(found, ax=bias_ax).set_title("Age bias")


def main(picture="age_and_growth.png"):
    rng, figure = np.random.default_rng(0), Figure((15, 8), layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    survey(*axes[:3])
    scales(rng, axes[3])
    tags(rng, axes[4])
    readers(rng, axes[5])
    figure.suptitle("Simulated fish")
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
