"""The analysis of Matthias et al. (2018) on simulated black crappie, by maximum likelihood and by NUTS.

Given NOAA's eastern Bering Sea pollock and temperatures, as in `crappie.py pollock_ebs.csv
ebs_temperature.csv`, it fits their growth with bottom temperature instead.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from numpyro import distributions as dist

import jaxgrowth as jg

FORMULAS = (
    "length ~ cohort_growth(age, date)",
    "Linf ~ (1|cohort)",
    "K ~ temp",
    "increment ~ density + chlorophyll + level + hinge(temp)",
    "cv ~ (1|cohort)",
)
OPTIONS = {"links": {"Linf": "identity", "K": "identity"}, "birthday": "03-01"}
MODEL = jg.Model(*FORMULAS, **OPTIONS, truncation={"by": "gear", "below": {"angler": "estimate"}})

# The paper's priors. It writes variances, and gives each SD a Gamma(1, 1) precision.
VAGUE = dist.Normal(0.0, 100.0)
SD = dist.TransformedDistribution(dist.Gamma(1.0, 1.0), dist.transforms.PowerTransform(-0.5))
PRIORS = dict.fromkeys(jg.datasets.CRAPPIE["growth"], VAGUE) | {
    "K": dist.Gamma(1.0, 1.0),
    "threshold(temp)": dist.TruncatedNormal(0.49, 300**-0.5, low=0.0),
    "cv": dist.LogNormal(0.0, 100.0),
    "sd(Linf|cohort)": SD,
    "sd(cv|cohort)": SD,
}


def side_by_side(fits, truth=None):
    table = pd.concat({name: fit.params[["estimate", "se"]] for name, fit in fits.items()}, axis=1)
    if truth is not None:
        table = table.loc[list(truth)]
        table["simulated", ""] = list(truth.values())
    print(f"\n{table.to_string(float_format='{:.4g}'.format)}")


def crappie():
    print("6,195 black crappie in 16 cohorts, simulated from the paper's Table 1.")
    fish, environment = jg.datasets.simulate_crappie()
    with warnings.catch_warnings():
        # An estimated size limit is always a boundary.
        warnings.filterwarnings("ignore", "boundary: limit_below", jg.FitWarning)
        fit = jg.fit(MODEL, fish, environment=environment)
    naive = jg.fit(jg.Model(*FORMULAS, **OPTIONS), fish, environment=environment)
    # Where the threshold is high, few months lie above it and the hinge's slope is free to be steep. Steps of
    # the default size occasionally diverge there.
    posterior = jg.sample(MODEL, fish, environment=environment, priors=PRIORS, target_accept=0.97)
    print(posterior)
    side_by_side({"ML": fit, "NUTS": posterior, "ML, limit ignored": naive}, jg.datasets.CRAPPIE["growth"])

    yearlings = fish.query("gear == 'angler' and age == 1").assign(
        cohort=lambda f: f.date.dt.year - 1 - (f.date.dt.month < 3)
    )
    bias = naive.predict(yearlings).estimate / fit.predict(yearlings).estimate - 1
    print(
        f"\nIgnoring the limit makes the anglers' age-1 fish {bias.mean():.1%} longer, and adds "
        f"{naive.aic - fit.aic:.0f} to AIC."
    )

    # Condition: the year before capture moves the exponent, differently at age 0.
    weighed = fish.dropna(subset="weight").reset_index(drop=True)
    weighed = weighed.join(
        jg.analysis.preceding_means(weighed, environment, ["chlorophyll", "level", "temp"])
    )
    survey = environment.groupby("year").first().loc[weighed.date.dt.year]
    young, old = (
        (survey[name] - survey[name].mean()) / survey[name].std() for name in ("density_age_0", "density")
    )
    weighed["density"] = np.where(weighed.age == 0, young, old)
    weighed["age_class"] = np.where(weighed.age == 0, "0", "1+")
    slopes = "b ~ age_class:(density + scale(chlorophyll) + scale(level) + scale(temp))"
    condition = jg.fit(jg.Model("weight ~ allometric(length)", slopes, family="normal_cv"), weighed)
    print(f"\n{condition}")
    return {"ML": fit, "NUTS": posterior, "naive": naive, "condition": condition}


def pollock(survey, temperatures):
    print("Walleye pollock, from the NOAA Alaska Fisheries Science Center.")
    fish, environment = jg.read_table(survey).dropna(subset="age"), jg.read_table(temperatures)
    early = fish.year - fish.age < environment.YEAR.min()
    print(f"{early.sum():,} fish that hatched before the temperatures begin are left out.")
    # The survey runs through June and July. Pooling its days makes a tenth as many cells.
    fish = fish[~early].assign(date=fish.year + fish.groupby("year").day_of_year.transform("mean") / 365)
    model = jg.Model(
        "length_mm ~ cohort_growth(age, date)",
        "Linf ~ (1|cohort)",
        "K ~ MEAN_GEAR_TEMPERATURE",
        "cv ~ (1|cohort)",
        birthday="03-01",
    )
    fits = {
        "ML": jg.fit(model, fish, environment=environment),
        "NUTS": jg.sample(model, fish, environment=environment),
    }
    print(fits["NUTS"])
    side_by_side(fits)
    return fits


if __name__ == "__main__":
    if len(sys.argv) not in (1, 3):
        sys.exit(__doc__)
    results = pollock(*sys.argv[1:]) if sys.argv[1:] else crappie()
