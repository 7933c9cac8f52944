"""Reading formulas: `response ~ curve(inputs)` and `parameter ~ fixed terms + random terms`."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

from jaxgrowth.errors import ModelError
from jaxgrowth.formula.expressions import Expression, Names, check_functions

MAX_LENGTH = 2000
_MAX_CROSSINGS = 10

Term = tuple[Expression, ...]


@dataclass(frozen=True)
class CurveFormula:
    response: str
    curve: str
    inputs: tuple[Expression, ...]


@dataclass(frozen=True)
class Linear:
    """A linear predictor: an intercept or none, and `terms` that are products of factors."""

    intercept: bool = True
    terms: tuple[Term, ...] = ()

    @property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))


@dataclass(frozen=True)
class Random:
    """Coefficients that vary between the levels of a grouping, which are the combinations of `columns`.

    They are correlated with each other unless `independent`, and with those of any term with the same `tag`.
    A `serial` term is an AR1 series along its last column.
    """

    columns: tuple[str, ...]
    effects: Linear = Linear()
    independent: bool = False
    tag: str | None = None
    serial: bool = False

    @property
    def grouping(self) -> str:
        return ":".join(self.columns)


@dataclass(frozen=True)
class ParameterFormula:
    parameter: str
    fixed: Linear = Linear()
    random: tuple[Random, ...] = ()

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
        if "|" in fixed or "ar1(" in fixed:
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
    try:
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
    except ModelError as error:
        raise ModelError(f"In the formula {text!r}: {error}") from None


def _balanced(text: str) -> bool:
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth < 0:
            return False
    return depth == 0


def _separate(masked: str) -> tuple[str, list[str]]:
    """The fixed part of a right-hand side, and its random terms."""
    pieces, depth = [""], 0
    for character in masked:
        depth += (character == "(") - (character == ")")
        # A sign after a digit and an e belongs to a number.
        if character in "+-" and depth == 0 and not re.search(r"\d[eE]$", pieces[-1]):
            pieces.append("")
        pieces[-1] += character
    fixed, random = "", []
    for piece in pieces:
        found = re.fullmatch(r"\+?\s*((ar1)?\((.*)\))\s*", piece)
        if found and _balanced(found[3]) and (found[2] or "|" in found[3]):
            random.append(found[1])
        else:
            fixed += piece
    return fixed, random


def _random(names: Names, masked: str) -> Iterator[Random]:
    """`a:b` is one grouping; `a/b` is `a` and `a:b`."""
    left, *rest = (part.strip() for part in masked[masked.index("(") + 1 : -1].split("|"))
    if masked.startswith("ar1"):
        if len(rest) > 1 or not re.fullmatch(r"v\d+", left):
            raise ModelError("Write an AR1 term as ar1(year), or ar1(year|area) for a series in each area.")
        within = [names.column(name) for group in rest for name in group.split(":")]
        time = names.column(left)
        yield Random((*dict.fromkeys(name for name in within if name != time), time), serial=True)
        return
    if len(rest) > 2 or not left or not all(map(_balanced, (left, *rest))):
        raise ModelError("Write a random term as (1|site), (1 + x|site), (1 + x||site) or (1|tag|site).")
    effects, tag = _linear(names, left), rest[0] if len(rest) == 2 else None
    columns: list[str] = []
    for level in rest[-1].split("/"):
        columns += [names.column(name) for name in level.split(":")]
        yield Random(tuple(dict.fromkeys(columns)), effects, tag == "", names.unmask(tag) if tag else None)


def _check_repeats(random: tuple[Random, ...]) -> None:
    seen = set()
    for term in random:
        for effect in [()] * term.effects.intercept + list(term.effects.terms):
            if (key := (frozenset(term.columns), frozenset(effect))) in seen:
                raise ModelError(
                    f"A random effect appears twice for {term.grouping}. Each bracket has an intercept "
                    "unless it begins with 0 +, and so has ar1()."
                )
            seen.add(key)


def _linear(names: Names, masked: str) -> Linear:
    check_functions(masked)
    if masked.strip() in ("", "1"):
        return Linear()
    # formulaic takes a third of a second to import, and many models have no fixed terms.
    from formulaic.errors import FormulaicError
    from formulaic.formula import SimpleFormula

    outside_calls = _outside_calls(masked)
    if "**" in outside_calls:
        raise ModelError("Write a power as I(x^2), and interactions as a:b or a*b.")
    if len(re.findall(r"[*/]|:\s*\(|\)\s*:", outside_calls)) > _MAX_CROSSINGS:
        raise ModelError(f"A formula may cross terms at most {_MAX_CROSSINGS} times.")
    try:
        parsed = [
            [factor.expr for factor in term.factors] for term in SimpleFormula.from_spec(masked.strip())
        ]
    except (FormulaicError, SyntaxError, RecursionError, MemoryError, TypeError):
        raise ModelError(
            "Its fixed terms cannot be read. Join them with +, : or *, put arithmetic inside I(), and put a "
            "column name that holds spaces in `backticks`."
        ) from None
    if not parsed:
        raise ModelError("It leaves no fixed term. To hold the intercept at a value, use fixed=.")
    terms = tuple(tuple(map(names.expression, term)) for term in parsed if term != ["1"])
    return Linear(["1"] in parsed, terms)


def _outside_calls(masked: str) -> str:
    """`masked` without the arguments of its transforms."""
    kept, depth = "", 0
    for previous, character in zip(" " + masked, masked, strict=False):
        if depth or (character == "(" and previous.isalnum()):
            depth += (character == "(") - (character == ")")
        else:
            kept += character
    return kept
