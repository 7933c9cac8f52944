"""Usage: explore.py DEVICE POLLOCK HAKE

Twelve models in the order in which a scientist might try them; peers/explore.R fits the same ones. It prints
each model's estimates and standard errors, and last the seconds and log-likelihoods as JSON.
"""

import sys

from time_formulas import time_fits

import jaxgrowth as jg

GROWTH = "length_mm ~ von_bertalanffy(age)"
CONDITION = "weight_g ~ allometric(length_mm)"
MATURITY = "functional_maturity ~ maturity_at_length(length_cm)"
MODELS = (
    ("pollock", "lognormal", GROWTH),
    ("pollock", "lognormal", GROWTH, "Linf ~ C(sex)", "K ~ C(sex)"),
    ("pollock", "lognormal", GROWTH, "Linf ~ C(sex)", "K ~ (1|area_id) + (1|cohort)"),
    ("pollock", "normal_cv", GROWTH, "Linf ~ C(sex)", "K ~ (1|area_id) + (1|cohort)"),
    ("pollock", "lognormal", CONDITION),
    ("pollock", "lognormal", CONDITION, "a ~ C(sex)", "b ~ C(sex)"),
    ("pollock", "lognormal", CONDITION, "a ~ C(sex) + (1|year) + (1|area_id)"),
    ("pollock", "lognormal", CONDITION, "a ~ C(sex) + (1|year) + (1|hauljoin)"),
    ("hake", "bernoulli", MATURITY),
    ("hake", "bernoulli", MATURITY, "L50 ~ C(n_or_s_of_34_44)"),
    ("hake", "bernoulli", MATURITY, "L50 ~ C(n_or_s_of_34_44) + (1|yr)"),
    ("hake", "bernoulli", MATURITY, "L50 ~ C(n_or_s_of_34_44) + (1|yr) + (1|month)"),
)


def main(device: str, pollock: str, hake: str) -> None:
    tables = {"pollock": jg.read_table(pollock), "hake": jg.read_table(hake)}
    time_fits(((tables[source], *model) for source, *model in MODELS), device, show=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
