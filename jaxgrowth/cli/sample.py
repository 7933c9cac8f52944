"""`jaxgrowth sample`."""

import re
from typing import Annotated, Any

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.fit import estimate, with_model_arguments
from jaxgrowth.cli.options import Texts
from jaxgrowth.errors import listing

# Each with the numbers of arguments that it takes.
_PRIORS = {
    **dict.fromkeys(("Normal", "LogNormal", "Cauchy", "Gamma", "InverseGamma", "Beta", "Uniform"), 2),
    **dict.fromkeys(("HalfNormal", "HalfCauchy", "Exponential"), 1),
    "StudentT": 3,
}


@with_model_arguments
def sample(
    *,
    prior: Annotated[
        Texts, options.value("NAME=PRIOR", "A NumPyro distribution, as in 'K=Gamma(2, 5)'. Repeat for more.")
    ] = None,
    chains: Annotated[int, typer.Option(min=1, help="How many chains.")] = 4,
    draws: Annotated[int, typer.Option(min=10, help="The draws that each chain keeps.")] = 1000,
    warmup: Annotated[int, typer.Option(min=0, help="The draws before those, which tune it.")] = 300,
    seed: Annotated[int, typer.Option(min=0, help="On a CPU, a seed repeats its draws.")] = 0,
    target_accept: Annotated[float, typer.Option(help="Nearer to 1 takes smaller steps.")] = 0.9,
    marginal: Annotated[
        bool, typer.Option("--marginal", help="Integrate the random effects out by Laplace.")
    ] = False,
    prior_only: Annotated[bool, typer.Option("--prior-only", help="Draw from the priors alone.")] = False,
    **arguments: Any,
) -> None:
    """Sample a curve's posterior by NUTS. The model and its options are those of fit."""
    written = {name: _parse(text) for name, text in options.pairs("--prior", prior).items()}

    def method(model: Any, fish: Any, **named: Any) -> Any:
        priors = {name: _build(name, *parts) for name, parts in written.items()}
        named |= {"chains": chains, "draws": draws, "warmup": warmup, "seed": seed, "priors": priors}
        named |= {"target_accept": target_accept, "marginal": marginal, "prior_only": prior_only}
        return jg.sample(model, fish, **named)

    estimate(method, **arguments)


def _parse(text: str) -> tuple[str, list[float]]:
    found = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    if not found or found[1] not in _PRIORS:
        problem = f"{text!r} is none of {listing(_PRIORS)}, with its numbers."
        raise typer.BadParameter(problem, param_hint="--prior")
    numbers = [options.number("--prior", word) for word in options.listed([found[2]])]
    if len(numbers) != _PRIORS[found[1]]:
        raise typer.BadParameter(f"{found[1]} takes {_PRIORS[found[1]]} numbers.", param_hint="--prior")
    return found[1], numbers


def _build(name: str, kind: str, numbers: list[float]) -> Any:
    from numpyro import distributions

    try:
        return getattr(distributions, kind)(*numbers, validate_args=True)
    except ValueError as error:
        raise jg.ModelError(f"The prior for {name} makes no sense: {error}") from None
