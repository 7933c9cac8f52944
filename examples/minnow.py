"""From rearing experiments to population growth in the sheepshead minnow, after Raimondo (2012).

The reared fish are simulated. The sites' temperatures are illustrative sine curves, not measurements.

Usage: python examples/minnow.py [PICTURE]
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxgrowth as jg
from jaxgrowth import population

SITES = {
    "northern": (11, 9),
    "mid-coast": (16, 10),
    "southern": (21, 8),
    "subtropical": (26, 4),
}  # mean, swing


def illustrative_temperatures():
    season = np.cos(2 * np.pi * (np.arange(1, 13) - 7.7) / 12)
    return pd.DataFrame([mean + swing * season for mean, swing in SITES.values()], list(SITES), range(1, 13))


def reared_fish():
    """Six weeks at five temperatures, and a longer trial at 25 degrees."""
    weekly = [(age, temperature) for age in range(7, 43, 7) for temperature in (15, 20, 25, 30, 35)]
    rows = pd.DataFrame(
        8 * (weekly + [(age, 25) for age in range(90, 660, 90)]), columns=["age", "temperature"]
    )
    model = jg.Model("length ~ thermal_growth(age, temperature)", family="lognormal")
    truth = {"Linf": 5.78, "Kmax": 0.013, "T50": 19.9, "width": 5.01, "t0": -10.14, "sigma": 0.12}
    return model, jg.simulate(model, jg.studies.Design(rows=rows), params=truth)


def main(picture="minnow.png"):
    minnow = population.sheepshead_minnow()
    print(population.vital_rates(minnow, [10, 17, 20, 25, 30, 35]).filter(regex="growth|days").round(3))
    print("Calibrated:", population.calibrate(minnow, 17, young=0.99, adult=0.54).mortality)
    print(sensitivity := population.sensitivity(minnow, 17).round(4))

    print(fit := jg.fit(*reared_fish()))
    fitted = minnow.replace(smooth=True).with_growth(fit)
    print(population.vital_rates(fitted, [15, 20, 25, 30])[["growth_rate", "lower", "upper"]].round(3))
    projection = population.project(minnow, illustrative_temperatures())
    print("With illustrative temperatures:", projection.summary.round(3).to_string(), sep="\n")

    figure = Figure((15, 9), layout="constrained")
    rates, sites, growth, ranks = figure.subfigures(2, 2, height_ratios=(3, 2)).flat
    jg.plots.vital_rates(minnow, figure=rates)
    jg.plots.projection(projection, figure=sites)
    sites.suptitle("Illustrative temperatures")
    jg.plots.growth_rate(fitted, ax=growth.subplots()).set_title("From simulated rearing trials")
    jg.plots.sensitivities(sensitivity, ax=ranks.subplots()).set_title("At 17 °C")
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
