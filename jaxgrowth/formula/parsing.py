"""Reading formulas: `response ~ curve(inputs)` and `parameter ~ fixed terms + random terms`."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from jaxgrowth.errors import ModelError, errors_begin
from jaxgrowth.formula.algebra import INTERCEPT, expand
from jaxgrowth.formula.expressions import Expression, Names, check_functions
from jaxgrowth.terms.catalogue import TERMS
from jaxgrowth.terms.grouped import Correlated, Independent
from jaxgrowth.terms.term import Term

MAX_LENGTH = 2000
_MAX_CROSSINGS = 10

_NAMED = {kind.keyword: kind for kind in TERMS if kind.keyword}


@dataclass(frozen=True)
class CurveFormula:
    response: str
    curve: str
    inputs: tuple[Expression, ...]


@dataclass(frozen=True)
class Linear:
    """A linear predictor: an intercept or none, and `terms` that are products of factors."""

    intercept: bool = True
    terms: tuple[tuple[Expression, ...], ...] = ()

    @property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))


@dataclass(frozen=True)
class RandomTerm:
    """Coefficients that vary between the levels of a grouping, which are the combinations of `columns`.

    If their `kind` is a joint one, they are correlated with each other and with those of the same `tag`.
    """

    columns: tuple[str, ...]
    effects: Linear = Linear()
    kind: type[Term] = Correlated
    tag: str | None = None

    @property
    def grouping(self) -> str:
        return ":".join(self.columns)


@dataclass(frozen=True)
class ParameterFormula:
    parameter: str
    fixed: Linear = Linear()
    random: tuple[RandomTerm, ...] = ()

    @property
    def factors(self) -> tuple[Expression, ...]:
        parts = (self.fixed, *(term.effects for term in self.random))
        return tuple(dict.fromkeys(factor for part in parts for factor in part.factors))


def parse_curve(text: str) -> CurveFormula:
    with _sides(text, "length ~ von_bertalanffy(age)") as (names, response, right):
        call = re.fullmatch(r"([^\W\d][\w.]*)\((.*)\)", right)
        if call is None or not _balanced(call[2]) or not call[2].strip():
            raise ModelError(
                "The first formula takes one curve, as in 'length ~ von_bertalanffy(age)'. Effects go in a "
                "further formula for a parameter, as in 'K ~ (1|year)'."
            )
        check_functions(call[2])
        if re.search(r",\s*[\d.]+\s*(,|$)", call[2]):
            raise ModelError(
                "A curve's inputs are columns. Set a reference age or other constant with fixed=."
            )
        # Every transform takes one argument, so each comma separates two inputs.
        arguments = call[2].split(",")
        if call[1] == "fabens" and len(arguments) == 3:  # the dates of release and of recapture
            arguments[1:] = [f"{arguments[2]} - {arguments[1]}"]
        inputs = tuple(map(names.expression, arguments))
        if len(arguments) <= call[2].count(",") and not inputs[1].difference:
            raise ModelError("The dates of release and recapture must be plain columns.")
        if any(expression.categorical for expression in inputs):
            raise ModelError("A curve's inputs are numbers, so C() does not apply to them.")
        return CurveFormula(response, call[1], inputs)


def parse_parameter(text: str) -> ParameterFormula:
    with _sides(text, "K ~ C(sex) + (1|cohort)") as (names, parameter, right):
        fixed, bracketed = _separate(right)
        if "|" in fixed or any(f"{keyword}(" in fixed for keyword in _NAMED):
            raise ModelError(
                "Write each random effect as a term of its own, such as + (1|cohort), + (1|a:b) or + "
                "ar1(year)."
            )
        random = tuple(term for masked in bracketed for term in _random(names, masked))
        _check_repeats(random)
        return ParameterFormula(parameter, _linear(names, fixed), random)


@contextlib.contextmanager
def _sides(text: str, example: str) -> Iterator[tuple[Names, str, str]]:
    """The name on the left and the masked right-hand side. Errors raised within quote the formula."""
    if not isinstance(text, str):
        raise ModelError(f"A formula is a string such as {example!r}, not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise ModelError(f"A formula may have at most {MAX_LENGTH:,} characters; this one has {len(text):,}.")
    with errors_begin(f"In the formula {text!r}"):
        names = Names()
        sides = [side.strip() for side in names.mask(text).split("~")]
        if len(sides) != 2 or not all(sides):
            raise ModelError(f"It needs one ~ with something on each side, as in {example!r}.")
        if not _balanced(sides[1]):
            raise ModelError("Its brackets do not pair up.")
        if "(" in sides[0] and sides[0].startswith(("log", "sqrt", "exp", "I(")):
            raise ModelError("Its left side cannot be transformed. Choose a link, or the lognormal family.")
        if "+" in sides[0]:
            raise ModelError(
                "Its left side takes one name. Give each parameter a formula of its own, or put a column "
                "name that holds symbols in `backticks`."
            )
        yield names, names.column(sides[0]), sides[1]


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character."""
    return list(itertools.accumulate((character == "(") - (character == ")") for character in text))


def _balanced(text: str) -> bool:
    depths = [0, *_depths(text)]
    return min(depths) == 0 == depths[-1]


def _separate(masked: str) -> tuple[str, list[str]]:
    """The fixed part of a right-hand side, and its random terms."""
    pieces = [""]
    for character, depth in zip(masked, _depths(masked), strict=True):
        # A sign after a digit and an e belongs to a number.
        if character in "+-" and depth == 0 and not re.search(r"\d[eE]$", pieces[-1]):
            pieces.append("")
        pieces[-1] += character
    fixed, random = "", []
    for piece in pieces:
        found = re.fullmatch(rf"\+?\s*(({'|'.join(_NAMED)})?\((.*)\))\s*", piece)
        if found and _balanced(found[3]) and (found[2] or "|" in found[3]):
            random.append(found[1])
        else:
            fixed += piece
    return fixed, random


def _random(names: Names, masked: str) -> Iterator[RandomTerm]:
    """`a:b` is one grouping; `a/b` is `a` and `a:b`."""
    left, *rest = (part.strip() for part in masked[masked.index("(") + 1 : -1].split("|"))
    if kind := _NAMED.get(masked.partition("(")[0]):
        if len(rest) > 1 or not re.fullmatch(r"v\d+", left):
            raise ModelError(
                f"Write the term as {kind.example}, or {kind.keyword}(year|area) for a series in each area."
            )
        within = [names.column(name) for group in rest for name in group.split(":")]
        time = names.column(left)
        yield RandomTerm((*dict.fromkeys(name for name in within if name != time), time), kind=kind)
        return
    if len(rest) > 2 or not left or not all(map(_balanced, (left, *rest))):
        raise ModelError("Write a random term as (1|site), (1 + x|site), (1 + x||site) or (1|tag|site).")
    effects, tag = _linear(names, left), rest[0] if len(rest) == 2 else None
    columns: list[str] = []
    for level in rest[-1].split("/"):
        columns += [names.column(name) for name in level.split(":")]
        kind = Independent if tag == "" else Correlated
        yield RandomTerm(tuple(dict.fromkeys(columns)), effects, kind, names.unmask(tag) if tag else None)


def _check_repeats(random: tuple[RandomTerm, ...]) -> None:
    seen = set()
    for term in random:
        for effect in ([()] if term.effects.intercept else []) + list(term.effects.terms):
            if (key := (frozenset(term.columns), frozenset(effect))) in seen:
                raise ModelError(
                    f"A random effect appears twice for {term.grouping}. Each bracket has an intercept "
                    "unless it begins with 0 +, and so has a series such as ar1()."
                )
            seen.add(key)


def _linear(names: Names, masked: str) -> Linear:
    check_functions(masked)
    if masked.strip() in ("", "1"):
        return Linear()
    outside_calls = _outside_calls(masked)
    if "**" in outside_calls:
        raise ModelError("Write a power as I(x^2), and interactions as a:b or a*b.")
    if len(re.findall(r"[*/]|:\s*\(|\)\s*:", outside_calls)) > _MAX_CROSSINGS:
        raise ModelError(f"A formula may cross terms at most {_MAX_CROSSINGS} times.")
    try:
        parsed = expand(masked)
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError(
            "Its fixed terms cannot be read. Join them with +, : or *, put arithmetic inside I(), and put a "
            "column name that holds spaces in `backticks`."
        ) from None
    if not parsed:
        raise ModelError("It leaves no fixed term. To hold the intercept at a value, use fixed=.")
    terms = tuple(tuple(map(names.expression, term)) for term in parsed if term != INTERCEPT)
    return Linear(INTERCEPT in parsed, terms)


def _outside_calls(masked: str) -> str:
    """`masked` without the arguments of its transforms."""
    kept, depth = "", 0
    for previous, character in zip(" " + masked, masked, strict=False):
        if depth or (character == "(" and previous.isalnum()):
            depth += (character == "(") - (character == ")")
        else:
            kept += character
    return kept
