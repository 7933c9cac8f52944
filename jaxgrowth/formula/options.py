"""From the arguments of `Model` to a specification, with errors for those that make no sense."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from jaxgrowth.curves.catalogue import CURVES
from jaxgrowth.curves.curve import Curve
from jaxgrowth.curves.custom import custom_curve
from jaxgrowth.errors import ModelError, check_known, listing, several, suggest
from jaxgrowth.families.catalogue import FAMILIES
from jaxgrowth.families.family import Family
from jaxgrowth.formula.parsing import CurveFormula, ParameterFormula, RandomTerm, parse_curve, parse_parameter
from jaxgrowth.formula.specification import Specification, hinges_in
from jaxgrowth.io.columns import label
from jaxgrowth.io.names import among
from jaxgrowth.io.times import read_birthday
from jaxgrowth.links import CORRELATION, IDENTITY, LINKS, LOG, Link
from jaxgrowth.observation.catalogue import OBSERVATIONS
from jaxgrowth.observation.process import Observation

_FAMILIES_IN_R = {"binomial": "bernoulli", "gaussian": "normal"}


def specify(
    texts: Sequence[str],
    family: str | None,
    links: Mapping[str, str] | None,
    fixed: Mapping[str, float] | None,
    start: Mapping[str, float] | None,
    function: Callable[..., Any] | None,
    mature: Iterable[Any] | None,
    pinned: Mapping[str, Iterable[Any]] | None,
    birthday: str | None,
    **observed: Any,
) -> Specification:
    """Resolve the arguments of `Model`, raising `ModelError` for any that make no sense.

    `observed` holds the options that select observation processes.
    """
    head, parsed = parse_curve(texts[0]), list(map(parse_parameter, texts[1:]))
    curve = _with_thresholds(_curve(head, function), head, parsed)
    if birthday is not None and not curve.timed:
        raise ModelError(f"birthday= is for cohort_growth, not {curve.name}.")
    distribution = _family(curve, family, mature)
    resolved = dict(zip(curve.parameters, curve.links, strict=True))
    for name in distribution.parameter_names():
        if name in resolved:
            shape = distribution.shape_parameter
            role = shape.role if shape and name != distribution.spread else "spread"
            raise ModelError(f"{name} is the {distribution.name} family's {role}: rename the curve's.")
        resolved[name] = LOG

    def known(name: str, where: str) -> str:
        if name not in resolved:
            raise ModelError(
                f"{where} names {name!r}, but the parameters of {curve.name} with the {distribution.name} "
                f"family are {listing(resolved)}."
            )
        return name

    for name, link in _mapping("links", links).items():
        if name in curve.thresholds and link != "identity":
            raise ModelError(f"{name} has the identity link, and no other.")
        resolved[known(name, "links")] = _choose("link", link, LINKS)
    formulas: dict[str, ParameterFormula] = {}
    for formula in parsed:
        if known(formula.parameter, "A formula") in formulas:
            raise ModelError(f"{formula.parameter} has two formulas. Join their terms with + in one.")
        formulas[formula.parameter] = formula

    held, begun = _numbers("fixed", fixed), _numbers("start", start)
    if both := held.keys() & begun.keys():
        raise ModelError(f"{listing(sorted(both))} cannot be both fixed and given a start.")
    for option, values in (("fixed", held), ("start", begun)):
        for name, value in values.items():
            # The names of coefficients depend on the data, and are checked against them later.
            if name.startswith("sd("):
                _check_range(option, name, value, LOG, closed=option == "fixed")
            elif name.startswith(("cor(", "rho(")):
                _check_range(option, name, value, CORRELATION, closed=option == "fixed")
            elif "[" not in name:
                link = LOG if known(name, option) in distribution.parameter_names() else resolved[name]
                _check_range(option, name, value, link)
    freed = formulas.keys() | begun.keys()
    if curve.reference_ages and (freed | _mapping("links", links).keys()) & {"Amin", "Amax"}:
        raise ModelError("Amin and Amax are reference ages, not estimates. Set them with fixed=.")
    level = formulas.get("increment", ParameterFormula("increment")).fixed.intercept
    if curve.timed and level and "increment" not in begun:
        held = {"increment": 1.0} | held  # its level can hardly be told from K's
    random = [term for formula in formulas.values() for term in formula.random]
    _check_tags(random)
    return Specification(
        response=head.response,
        inputs=head.inputs,
        curve=dataclasses.replace(curve, links=tuple(resolved[name] for name in curve.parameters)),
        family=distribution,
        formulas=tuple(formulas.get(name, ParameterFormula(name)) for name in resolved),
        links=tuple(resolved.values()),
        fixed={name: value for name, value in curve.held if name not in freed} | held,
        start=begun,
        mature=_stages(mature),
        pinned=_pinned(pinned, random),
        observation=_observation(observed, distribution),
        birthday=None if birthday is None else read_birthday(birthday),
    )


def _with_thresholds(curve: Curve, head: CurveFormula, formulas: Sequence[ParameterFormula]) -> Curve:
    """The curve with a parameter for each hinge."""
    timed = [formula for formula in formulas if formula.parameter in curve.timed]
    others = [formula for formula in formulas if formula not in timed]
    slopes = [factor for formula in timed for term in formula.random for factor in term.effects.factors]
    of_fish = [factor for formula in others for factor in formula.factors]
    if any(factor.hinge for factor in (*head.inputs, *slopes, *of_fish)):
        raise ModelError("hinge() can only be a fixed term of K or the increment, in cohort_growth.")
    tags = [{term.tag for formula in part for term in formula.random if term.tag} for part in (timed, others)]
    if tags[0] & tags[1]:
        raise ModelError("Effects over the environment's steps cannot be correlated with effects over fish.")
    names = tuple(f"threshold({hinge.inside})" for hinge in hinges_in(timed))
    parameters, links = curve.parameters + names, (*curve.links, *[IDENTITY] * len(names))
    return dataclasses.replace(curve, parameters=parameters, links=links, timed=curve.timed + names)


def _curve(head: CurveFormula, function: Callable[..., Any] | None) -> Curve:
    if function is not None:
        return custom_curve(head.curve, function, len(head.inputs))
    curve = _choose("curve", head.curve, CURVES, " To use a function of your own, pass it as curve=.")
    if len(head.inputs) != len(curve.inputs):
        raise ModelError(
            f"{curve.name} takes {len(curve.inputs)} input{'s' if len(curve.inputs) > 1 else ''}, but the "
            f"formula gives {len(head.inputs)}."
        )
    return curve


def _family(curve: Curve, name: str | None, mature: Iterable[Any] | None) -> type[Family]:
    if isinstance(name, str) and name in _FAMILIES_IN_R:
        raise ModelError(f"There is no family {name!r}. Here it is called {_FAMILIES_IN_R[name]!r}.")
    family = _choose("family", curve.family if name is None else name, FAMILIES)
    if curve.response != "any" and family.binary != (curve.response == "probability"):
        suited = [other.name for other in FAMILIES.values() if other.binary != family.binary]
        raise ModelError(
            f"The {family.name} family does not suit {curve.name}, which takes {listing(suited)}."
        )
    if mature is not None and not family.binary:
        raise ModelError(f"Mature stages apply to the bernoulli family only, not to {family.name}.")
    return family


def _observation(options: Mapping[str, Any], family: type[Family]) -> Observation:
    for option, given in options.items():
        if given is not None and not (isinstance(given, Mapping) and not given):
            return OBSERVATIONS[option].read(given, family)
    return Observation()


def _choose(kind: str, name: Any, choices: Mapping[str, Any], hint: str = "") -> Any:
    if not isinstance(name, str) or name not in choices:
        raise ModelError(f"There is no {kind} {name!r}. {suggest(str(name), choices)}{hint}")
    return choices[name]


def _mapping(option: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{option}= takes a dict by parameter name, not {given!r}.")
    return {} if given is None else {str(name): value for name, value in given.items()}


def _numbers(option: str, given: Mapping[str, float] | None) -> dict[str, float]:
    numbers = {}
    for name, value in _mapping(option, given).items():
        try:
            numbers[name] = float(value)
        except (TypeError, ValueError):
            numbers[name] = math.nan
        if not math.isfinite(numbers[name]):
            raise ModelError(f"{option} gives {name} the value {value!r}, which is not a finite number.")
    return numbers


def _check_range(option: str, name: str, value: float, link: Link, closed: bool = False) -> None:
    if not (link.low < value < link.high or (closed and value in (link.low, link.high))):
        allowed = "above 0" if math.isinf(link.high) else f"between {link.low:g} and 1"
        raise ModelError(f"{option} gives {name} the value {value:g}, but it must be {allowed}.")


def _check_tags(random: list[RandomTerm]) -> None:
    for tag in {term.tag for term in random if term.tag}:
        groupings = [term.grouping for term in random if term.tag == tag]
        if alone := [grouping for grouping in groupings if groupings.count(grouping) == 1]:
            raise ModelError(
                f"The tag |{tag}| is on only one term for {alone[0]}. To correlate effects, give the same "
                f"tag and grouping in each formula, as in 'Linf ~ (1|{tag}|{alone[0]})' and 'K ~ "
                f"(1|{tag}|{alone[0]})'."
            )


def _pinned(
    pinned: Mapping[str, Iterable[Any]] | None, random: list[RandomTerm]
) -> dict[str, tuple[str, ...]]:
    if pinned is not None and not hasattr(pinned, "items"):
        raise ModelError(
            f"pinned= takes lists of levels by grouping, as in {{'cohort': [1979]}}, not {pinned!r}."
        )
    groupings = dict.fromkeys(term.grouping for term in random)
    pinned = {among(groupings, name): levels for name, levels in (pinned or {}).items()}
    for name in pinned:
        problem = f"pinned names {name!r}, which is not a random effect's grouping."
        check_known(name, groupings, problem, "The model has no random effects.")
    return {name: tuple(dict.fromkeys(map(label, several(levels)))) for name, levels in pinned.items()}


def _stages(mature: Iterable[Any] | None) -> tuple[Any, ...] | None:
    stages = None if mature is None else several(mature)
    if stages == ():
        raise ModelError("The list of mature stages is empty.")
    return stages
