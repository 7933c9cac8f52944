"""`jaxgrowth fit`, and what `jaxgrowth sample` shares with it."""

import inspect
from collections.abc import Callable
from typing import Any

import typer

import jaxgrowth as jg
from jaxgrowth.cli import options
from jaxgrowth.cli.common import check_outputs, plain_errors, print_json, start_cache, tell
from jaxgrowth.cli.reading import Reading, read_fish, reads_tables, with_parameters
from jaxgrowth.errors import printable


def estimate(
    method: Callable[..., Any],
    reading: Reading,
    table: options.Table,
    formulas: options.Formulas,
    family: options.Family = None,
    link: options.Links = None,
    fixed: options.Fixed = None,
    start: options.Starts = None,
    pinned: options.Pinned = None,
    weights: options.Weights = None,
    mature: options.Mature = None,
    below: options.Below = None,
    above: options.Above = None,
    gear: options.Gear = None,
    environment: options.Environment = None,
    birthday: options.Birthday = None,
    random_effects: options.RandomEffects = False,
    report: options.Report = None,
    save: options.Save = None,
    output: options.Output = None,
    as_json: options.Json = False,
    device: options.Device = "auto",
    cache: options.Cache = True,
) -> None:
    """Run `method(model, fish, weights=, environment=, device=)` and give out its result."""
    settings = options.for_model(family, link, fixed, pinned, mature)
    settings["start"] = options.numbers("--start", start)
    settings["truncation"] = options.truncation(below, above, gear)
    outputs = {"--report": report, "--save": save, "--output": output}
    check_outputs({"the table": table, "the environment": environment}, outputs)
    with plain_errors():
        fish = read_fish(table, reading)
        conditions = environment and read_fish(environment, reading, main=False)
        start_cache(cache)
        model = jg.Model(*options.formulas(*formulas), **settings, birthday=birthday)
        result = method(model, fish, weights=weights, environment=conditions, device=device)
    tell("Note", *(result.notes if as_json else ()))
    tell("Warning", *result.warnings)
    many = isinstance(result, jg.Fits)
    if as_json:
        print_json(result.to_dict() if many else result.to_dict(random_effects=random_effects))
    elif many:
        _print_groups(result)
    else:
        typer.echo(result.summary(random_effects=random_effects))
    with plain_errors():
        if output:
            jg.write_table(result.table if many else result.params.assign(status=result.status), output)
        if save:
            result.save(save)
        if report:
            jg.write_report(result, report)
    raise typer.Exit(0 if (result.usable.all() if many else result.usable) else 1)


def _print_groups(fits: "jg.Fits") -> None:
    typer.echo(fits.summary(rows=None))
    for key, message in zip(fits, fits.table["message"], strict=True):
        if message:
            tell(f"Group {printable(str(key))}", message)


def with_model_arguments(command: Any) -> Any:
    """Show Typer the arguments of `estimate`, which `command` takes as keywords, before its own."""
    shared = list(inspect.signature(estimate).parameters.values())[1:]
    own = (entry for entry in inspect.signature(command).parameters.values() if entry.name != "arguments")
    return reads_tables(with_parameters(command, [*shared, *own]))


@with_model_arguments
def fit(*, by: options.By = None, scheduler: options.Scheduler = None, **arguments: Any) -> None:
    """Fit a curve to a table by Laplace maximum likelihood.

    The curves of age are von_bertalanffy and its forms von_bertalanffy_L0, von_bertalanffy_LminLmax,
    von_bertalanffy_L1Gp and von_bertalanffy_L1GLinf; somers, gompertz, logistic, richards, schnute,
    exponential and maturity_at_age. Those of length are allometric and maturity_at_length.
    cohort_growth(age, date) follows an environment, and thermal_growth(age, temperature) a rearing
    temperature. For tags there is fabens(length_at_release, years_at_large), or fabens(length_at_release,
    release_date, recapture_date).
    """
    for name in ("save", "report", "random-effects"):
        if by and arguments[name.replace("-", "_")]:
            raise typer.BadParameter("it is for one fit, not for --by.", param_hint=f"--{name}")
    if scheduler is not None and not by:
        raise typer.BadParameter("it is for the groups of --by, not for one fit.", param_hint="--scheduler")

    def method(model: Any, fish: Any, **named: Any) -> Any:
        return jg.fit_many(model, fish, by, client=scheduler, **named) if by else jg.fit(model, fish, **named)

    estimate(method, **arguments)
