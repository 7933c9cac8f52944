"""Wilkinson and Rogers's notation for fixed terms, and the columns that treatment contrasts give them."""

import ast
import itertools
import re
from collections.abc import Collection, Hashable, Sequence
from typing import TypeVar

Factor = TypeVar("Factor", bound=Hashable)
Product = tuple[str, ...]
INTERCEPT = ("1",)
_LEVELS = ("+-", "*/", ":")  # of operators, the loosest first


def expand(text: str) -> list[Product]:
    """The terms of a right-hand side, main effects first. Raises `SyntaxError` if it cannot be read.

    a*b is a + b + a:b, and a/b is a + a:b. There is an intercept unless it is taken out by - 1 or + 0.
    """
    tokens = _tokens(text)
    tokens = ["1", *([] if tokens[0] in ("+", "-") else ["+"]), *tokens]
    terms = _operations(tokens, 0)
    if tokens:
        raise SyntaxError(text)
    return sorted(terms, key=lambda term: 0 if term == INTERCEPT else len(term))


def _tokens(text: str) -> list[str]:
    """Operators, brackets and factors. A call, such as I(x + 1), is one factor."""
    tokens, depth = list[str](), 0
    for word in re.findall(r"[\w.]+\(?|\S", text):
        if depth:
            tokens[-1] += word
        elif word in ("+", "-") and tokens and tokens[-1] in ("+", "-"):
            tokens[-1] = "+" if tokens[-1] == word else "-"
        elif word == "0":
            sign = tokens.pop() if tokens and tokens[-1] in ("+", "-") else "+"
            tokens += ["-" if sign == "+" else "+", "1"]
        else:
            tokens.append(word)
        if depth or (len(word) > 1 and word.endswith("(")):
            depth += word.endswith("(") - (word == ")")
    return tokens


def _operations(tokens: list[str], level: int) -> list[Product]:
    """Read operands joined by the operators of one level, taking them off the front of `tokens`."""
    if level == len(_LEVELS):
        return _operand(tokens)
    signed = level == 0 and tokens and tokens[0] in ("+", "-")
    left = [] if signed else _operations(tokens, level + 1)
    while tokens and tokens[0] in _LEVELS[level]:
        operator, right = tokens.pop(0), _operations(tokens, level + 1)
        if operator == "-":
            left = [term for term in left if set(term) not in map(set, right)]
            continue
        outer = [sum(left, ())] if operator == "/" else left
        products = [] if operator == "+" else [a + b for a in outer for b in right]
        kept = {"+": left + right, "*": left + right, "/": left, ":": []}[operator]
        distinct: dict[frozenset, Product] = {}
        for term in (*kept, *products):
            distinct.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        left = list(distinct.values())
    return left


def _operand(tokens: list[str]) -> list[Product]:
    if not tokens or tokens[0] in "+-*/:),|":
        raise SyntaxError("an operand is missing")
    if (token := tokens.pop(0)) != "(":
        return [(ast.unparse(ast.parse(token)),)]
    terms = _operations(tokens, 0)
    if not tokens or tokens.pop(0) != ")":
        raise SyntaxError("a bracket is not closed")
    return terms


def contrasts(terms: Sequence[Sequence[Factor]], categorical: Collection[Factor]) -> list[dict[Factor, bool]]:
    """Blocks of columns that span the terms, with none repeated. An intercept is the empty term.

    A block is a product of factors, each with whether it leaves out its first level. All the levels of a
    factor span the same as those but the first together with a constant. So each term splits into pieces, one
    for each subset of its categorical factors. Pieces that earlier terms have are dropped, and the rest are
    joined.
    """
    seen, blocks = set[frozenset](), []
    for term in terms:
        choices = [(True, False) if factor in categorical else (True,) for factor in term]
        subsets = [list(itertools.compress(term, chosen)) for chosen in itertools.product(*choices)]
        fresh = (subset for subset in subsets if frozenset(subset) not in seen)
        pieces = [{factor: factor in categorical for factor in subset} for subset in fresh]
        seen.update(map(frozenset, subsets))
        blocks += _join(pieces)
    return blocks


def _join(pieces: list[dict[Factor, bool]]) -> list[dict[Factor, bool]]:
    """A piece with a factor's later levels, and the same without that factor, make one with all levels."""
    joined: list[dict[Factor, bool]] = []
    for piece in sorted(pieces, key=len):
        for other, factor in itertools.product(joined, piece):
            if piece[factor] and other | {factor: True} == piece and factor not in other:
                joined = _join([*(own for own in joined if own is not other), piece | {factor: False}])
                break
        else:
            joined.append(piece)
    return joined
