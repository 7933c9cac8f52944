"""`jaxgrowth demo`."""

import textwrap
from typing import Annotated

import typer

import jaxgrowth as jg
from jaxgrowth.cli.common import plain_errors, start_cache
from jaxgrowth.cli.options import Cache


def demo(
    fish: Annotated[int, typer.Option(min=1, help="How many fish to simulate.")] = 49_290,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the simulation.")] = 0,
    cache: Cache = True,
) -> None:
    """Fit growth, condition and maturity to a simulated Lake Erie walleye survey."""
    typer.echo(f"{fish:,} walleye, simulated from the Lake Erie estimates of Ma et al. (2020).")
    start_cache(cache)
    survey = jg.datasets.simulate_lake_erie(fish, seed)
    models = {
        "growth": jg.Model(
            "length_cm ~ von_bertalanffy(age)",
            "K ~ (1|sex) + (1|basin) + (1|cohort)",
            family="lognormal",
            links={"K": "identity"},
        ),
        "condition": jg.Model("weight_g ~ allometric(length_cm)", "a ~ (1|sex) + (1|basin) + (1|year)"),
        "maturity": jg.Model(
            "mature ~ maturity_at_length(length_cm)", "L50 ~ (1|sex) + (1|basin) + (1|year)"
        ),
    }
    usable = True
    for name, model in models.items():
        typer.echo(f"Fitting {name}...", err=True)
        with plain_errors():
            result = jg.fit(model, survey)
        truth = ", ".join(f"{key}={value:.5g}" for key, value in jg.datasets.LAKE_ERIE[name].items())
        typer.echo(f"\n== {name.capitalize()} ==\n{result.summary()}\n")
        typer.echo(textwrap.fill(f"Simulated with {truth}", 100))
        usable &= result.usable
    raise typer.Exit(0 if usable else 1)
