"""The analysis of He et al. (2005): yearly increments, their trends and components, and growth by stages.

With no arguments it runs on simulated Oneida Lake walleye, by sex. Given back-calculated perch lengths, as in
`oneida.py perch_backcalc.csv`, it runs on those, by area.
"""

import sys

import jaxgrowth as jg


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}")


def analyse(name, annuli, first_year=None, **columns):
    print(f"\n== {name} ==")
    increments = jg.analysis.increments(annuli, **columns)
    table = increments.mean.loc[first_year:]
    show("Mean increments by year and age: the last five years", table.tail())
    show("Trends in the increments", jg.analysis.trends(table))
    show("Trends in length at age", jg.analysis.trends(increments.length.loc[first_year:]))

    components = jg.analysis.pca(table, standardise=False)
    first = components.scores.columns[:3]
    show("Components of the covariance matrix", components.variance.loc[first])
    show("Eigenvectors", components.loadings[first])
    show("Correlations with the increments", components.correlations[first])
    show("Trends in the scores", jg.analysis.trends(components.scores[first]))

    # A fish's annuli are not independent, so the curve is fitted to the yearly means.
    means = increments.length.loc[first_year:].melt(value_name="length").dropna()
    fit = jg.fit(jg.Model("length ~ von_bertalanffy_L1Gp(age)"), means)
    print(f"\n{fit}")
    return fit


def simulated_walleye():
    print("Simulated walleye, 1950 to 2000.")
    for sex, annuli in jg.datasets.simulate_oneida().groupby("sex"):
        fit = analyse(sex, annuli, first_year=1950)
        show("With Z = 0.29 and b = 3", jg.analysis.age_of_maximum_biomass(fit, 3, mortality=0.29))


def perch(path):
    for area, annuli in jg.read_table(path).groupby("area"):
        analyse(area, annuli, fish="ID", cohort="birth_year", ages=range(1, 5), min_fish=5)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        sys.exit(__doc__)
    perch(sys.argv[1]) if sys.argv[1:] else simulated_walleye()
