"""Reading formulas: `response ~ curve(inputs)` and `parameter ~ fixed terms + (1|grouping)`."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

from jaxgrowth.errors import ModelError
from jaxgrowth.model.expressions import Expression, Names, check_functions

MAX_LENGTH = 2000
_MAX_CROSSINGS = 10
_RANDOM_TERM = re.compile(r"(?:^|\+)\s*\(([^()|]*)\|([^()|]*)\)\s*(?=[-+]|$)")

Term = tuple[Expression, ...]


@dataclass(frozen=True)
class CurveFormula:
    response: str
    curve: str
    inputs: tuple[Expression, ...]


@dataclass(frozen=True)
class ParameterFormula:
    """`terms` are products of factors; each grouping is the columns whose combinations are its levels."""

    parameter: str
    intercept: bool = True
    terms: tuple[Term, ...] = ()
    groupings: tuple[tuple[str, ...], ...] = ()

    @property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))


def parse_curve(text: str) -> CurveFormula:
    with _sides(text, "length ~ von_bertalanffy(age)") as (names, response, right):
        call = re.fullmatch(r"([^\W\d][\w.]*)\((.*)\)", right)
        if call is None or not _balanced(call[2]) or not call[2].strip():
            raise ModelError("The first formula takes one curve, as in 'length ~ von_bertalanffy(age)'.")
        check_functions(call[2])
        # Every transform takes one argument, so each comma separates two inputs.
        inputs = tuple(names.expression(argument) for argument in call[2].split(","))
        if any(expression.categorical for expression in inputs):
            raise ModelError("A curve's inputs are numbers, so C() does not apply to them.")
        return CurveFormula(response, call[1], inputs)


def parse_parameter(text: str) -> ParameterFormula:
    with _sides(text, "K ~ C(sex) + (1|cohort)") as (names, parameter, right):
        check_functions(right)
        groupings = [
            grouping
            for left, group in _RANDOM_TERM.findall(right)
            for grouping in _groupings(names, left, group)
        ]
        if len({frozenset(grouping) for grouping in groupings}) < len(groupings):
            raise ModelError("A random effect appears twice.")
        fixed = _RANDOM_TERM.sub("", right).strip()
        if "|" in fixed:
            raise ModelError(
                "Write each random effect as a term of its own, such as + (1|cohort) or + (1|a:b)."
            )
        intercept, terms = (True, ()) if fixed in ("", "1") else _fixed_terms(names, fixed)
        return ParameterFormula(parameter, intercept, terms, tuple(groupings))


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


def _groupings(names: Names, left: str, group: str) -> Iterator[tuple[str, ...]]:
    """`a:b` is one grouping; `a/b` is `a` and `a:b`."""
    if left.strip() != "1":
        raise ModelError("Only random intercepts, (1|grouping), are supported.")
    columns: list[str] = []
    for level in group.split("/"):
        columns += [names.column(name) for name in level.split(":")]
        yield tuple(dict.fromkeys(columns))


def _fixed_terms(names: Names, masked: str) -> tuple[bool, tuple[Term, ...]]:
    # formulaic takes a third of a second to import, and many models have no fixed terms.
    from formulaic.errors import FormulaicError
    from formulaic.formula import SimpleFormula

    outside_calls = _outside_calls(masked)
    if "**" in outside_calls:
        raise ModelError("Write a power as I(x^2), and interactions as a:b or a*b.")
    if len(re.findall(r"[*/]|:\s*\(|\)\s*:", outside_calls)) > _MAX_CROSSINGS:
        raise ModelError(f"A formula may cross terms at most {_MAX_CROSSINGS} times.")
    try:
        parsed = [[factor.expr for factor in term.factors] for term in SimpleFormula.from_spec(masked)]
    except (FormulaicError, SyntaxError, RecursionError, MemoryError, TypeError):
        raise ModelError(
            "Its fixed terms cannot be read. Join them with +, : or *, put arithmetic inside I(), and put a "
            "column name that holds spaces in `backticks`."
        ) from None
    if not parsed:
        raise ModelError("It leaves no fixed term. To hold the intercept at a value, use fixed=.")
    return ["1"] in parsed, tuple(tuple(map(names.expression, term)) for term in parsed if term != ["1"])


def _outside_calls(masked: str) -> str:
    """`masked` without the arguments of its transforms."""
    kept, depth = "", 0
    for previous, character in zip(" " + masked, masked, strict=False):
        if depth or (character == "(" and previous.isalnum()):
            depth += (character == "(") - (character == ")")
        else:
            kept += character
    return kept
