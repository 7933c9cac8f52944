"""The models whose released answers are in fixtures/released, and how those answers are taken from a result.

fixtures/released/generate.py ran this on release 0.1.0, and test_released.py runs it on the present code.
"""

import dataclasses
import inspect
import json
import typing
import warnings
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import typer
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.cli import app

FOLDER = Path(__file__).parent / "fixtures/released"
GROWTH, COHORTS = "length ~ von_bertalanffy(age)", "length ~ cohort_growth(age, date)"
# Each has the name of its simulated table, its formulas and its options.
FITS = {
    "crossed": ("survey", [GROWTH, "Linf ~ sex*gear", "K ~ (1|site) + (1|year)"], {"family": "lognormal"}),
    "correlated": ("survey", [GROWTH, "Linf ~ sex + (1|g|site)", "K ~ (1|g|site)"], {"family": "normal_cv"}),
    "ar1": ("survey", ["weight ~ allometric(length)", "a ~ scale(temp) + ar1(year)"], {}),
    "large_grouping": ("survey", ["weight ~ allometric(length)", "a ~ (1|haul) + (1|year)"], {}),
    "student_t": ("survey", ["rough ~ von_bertalanffy(age)"], {"family": "student_t", "fixed": {"t0": -0.5}}),
    "maturity": ("survey", ["stage ~ maturity_at_length(length)", "L50 ~ (1|site)"], {"mature": [3, 4]}),
    "cohort_limit": (
        "cohorts",
        [COHORTS, "Linf ~ (1|cohort)", "K ~ temp"],
        {"birthday": "03-01", "truncation": {"by": "gear", "below": {"angler": "estimate"}}},
    ),
    "cohort_steps": (
        "cohorts",
        [COHORTS, "K ~ temp + (1|year)", "increment ~ hinge(temp)"],
        {"birthday": "03-01"},
    ),
}
POSTERIOR = ("survey", ["weight ~ allometric(length)", "a ~ (1|site)"], {})
CASES = FITS | {"posterior": POSTERIOR}
# The classes that a user calls. The others are only ever returned.
MADE_BY_USERS = {
    *("Model", "Design", "Scenario", "DenseJoint", "LifeCycle"),
    *("Interpolated", "LogPower", "Logistic", "PowerMortality", "Quadratic"),
}
# They run in a copy of the folder.
COMMANDS = {
    "fit": ["fit", "survey.csv", GROWTH, "K ~ (1|site)", "--random-effects", "--no-cache"],
    "fit --by": ["fit", "survey.csv", GROWTH, "--by", "sex", "--no-cache"],
    "compare": ["compare", "survey.csv", GROWTH, f"{GROWTH}; K ~ (1|site)", "--folds", "2", "--no-cache"],
    "compare --groupings": [
        *("compare", "survey.csv", "--groupings", "year", "--length", "length", "--weight", "weight"),
        *("--pinned", "year=2001", "--folds", "2", "--no-cache"),
    ],
    "study": ["study", "study.toml", "--folder", "study", "--no-cache"],
    "key": ["key", "lengths.csv", "--bins", "100"],
    "back-calculate": [
        *("back-calculate", "radii.csv", "--method", "dahl_lea", "--length", "length"),
        *("--radius", "edge", "--radii", "r", "--age", "age", "--year", "year"),
    ],
    "project": ["project", "temperatures.csv", "--months", "2", "--no-cache"],
    "devices": ["devices"],
}


@contextmanager
def quietly():
    """Small samples draw warnings, which the results also hold."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jg.FitWarning)
        yield


def table(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def estimate(name, method=jg.fit, **settings):
    data, formulas, options = CASES[name]
    environment = table("environment") if data == "cohorts" else None
    with quietly():
        return method(jg.Model(*formulas, **options), table(data), environment=environment, **settings)


def study(folder):
    """The same study as in study.toml."""
    model = jg.Model(GROWTH, family="normal_cv")
    truth, survey = {"Linf": 500, "K": 0.3, "t0": -0.5, "cv": 0.1}, {"n": 100, "ages": [1, 2, 3, 5, 8, 12]}
    scenarios = {
        "exact": jg.studies.Scenario(model, jg.studies.Design(**survey), params=truth),
        "misread": jg.studies.Scenario(model, jg.studies.Design(**survey, ageing_error=0.1), params=truth),
    }
    return jg.studies.run(scenarios, {"standard": model}, 4, seed=3, chunk=2, folder=folder)


def columns(frame):
    """A table as lists by column, with its index, and with None for what is missing."""
    return {str(name): [plain(value) for value in column] for name, column in frame.reset_index().items()}


def plain(value):
    if pd.isna(value):
        return None
    return value if isinstance(value, bool | int | float) else str(value)


def answers(name, result):
    """What a user can take from a result. Of a table with a row for each fish, every 20th row is kept."""
    new = table(f"{CASES[name][0]}_new")
    intervals = ["confidence"] if name == "maturity" else ["confidence", "prediction"]
    with quietly():
        tables = {
            "params": result.params,
            "covariance": result.covariance,
            "random_effects": result.random_effects,
            "fitted": result.predict().iloc[::20],
            "residuals": result.residuals(seed=1).iloc[::20],
            "population": result.predict(new, effects=False),
            **{interval: result.predict(new, interval=interval) for interval in intervals},
        }
        for effects in ("new", "conditional"):
            simulated = jg.simulate(result, effects=effects, replicates=2, seed=5)
            tables[f"simulated with {effects} effects"] = simulated.iloc[::40]
        if name == "posterior":
            tables["check"] = result.check(50, seed=2)
        summary = result.to_dict()
    return {"summary": summary} | {key: columns(frame) for key, frame in tables.items()}


def signature(function):
    return [
        [entry.name, entry.kind.name, None if entry.default is entry.empty else repr(entry.default)]
        for entry in inspect.signature(function).parameters.values()
        if entry.name != "self"
    ]


def members(kind):
    """The public members of a class, each with its signature if it is a method."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxgrowth")]
    names = [name for base in own for name in (*vars(base), *inspect.get_annotations(base))]
    container = ("__getitem__", "__iter__", "__len__", "__contains__")
    return {
        name: signature(found) if inspect.isfunction(found) and name not in (*fields, *container) else None
        for name in [*fields, *getattr(kind, "__members__", names)]
        if name[0] != "_" or name in container
        for found in [getattr(kind, name, None)]
    }


def interface(module=jg, prefix="jg"):
    """A description of each public name."""
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(value):
            found |= interface(value, path)
        elif inspect.isclass(value):
            found[path] = {"members": members(value)}
            if name in MADE_BY_USERS:
                found[path]["signature"] = signature(value)
            if issubclass(value, BaseException):
                found[path]["bases"] = [base.__name__ for base in value.__mro__]
            if issubclass(value, tuple):
                found[path]["order"] = list(value._fields)
            if hasattr(value, "__members__"):
                found[path]["values"] = {member.name: member.value for member in value}
        else:
            found[path] = {"signature": signature(value)} if callable(value) else {"values": dict(value)}
    return found


def choices(entry):
    """Older releases of Typer keep them in Click's types, and newer ones in the annotation."""
    if hasattr(entry, "type"):
        return list(getattr(entry.type, "choices", []))
    annotation = entry.type_descriptor.annotation
    return list(typing.get_args(annotation)) if typing.get_origin(annotation) is typing.Literal else []


def flags():
    """For each command, its options by flag and its arguments by position."""
    main, found = typer.main.get_command(app), {}
    for name, command in {"jaxgrowth": main, **main.commands}.items():
        found[name], position = {}, 0
        for entry in command.params:
            position += (argument := entry.param_type_name == "argument")
            for flag in [f"argument {position}"] if argument else [*entry.opts, *entry.secondary_opts]:
                found[name][flag] = {
                    "default": repr(entry.default),
                    "required": entry.required,
                    "takes a value": not getattr(entry, "is_flag", False),
                    "repeats": entry.multiple or entry.nargs == -1,
                    "choices": choices(entry),
                }
    return found


def printed(arguments):
    result = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def keys(value, path=""):
    """The path of every key, at any depth. `[]` stands for the items of a list."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {
            key for name, item in value.items() for key in {f"{path}/{name}", *keys(item, f"{path}/{name}")}
        }
    return set()


# A small result of each class that has `to_dict`.
RESULTS = {
    "Fit": lambda: jg.load(FOLDER / "crossed.fit").to_dict(random_effects=True),
    "Posterior": lambda: jg.load(FOLDER / "posterior.fit").to_dict(random_effects=True),
    "Fits": lambda: jg.fit_many(jg.Model(GROWTH), table("survey"), "sex").to_dict(),
    "Study": lambda: jg.studies.load(FOLDER / "study").to_dict(),
    "Estimate": lambda: jg.ageing.joint_growth(
        {sex: (jg.Model(GROWTH), fish) for sex, fish in table("survey").groupby("sex")}
    ).to_dict(),
    "Mixture": lambda: jg.ageing.mixture(table("survey").query("age in (1, 6)"), 2).to_dict(),
    "StratifiedGrowth": lambda: jg.ageing.stratified_growth(jg.Model(GROWTH), table("lengths")).to_dict(),
}
