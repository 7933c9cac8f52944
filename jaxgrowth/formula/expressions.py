"""Arithmetic on columns inside a formula. Only the functions listed here run; nothing is passed to eval."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from jaxgrowth.errors import ModelError, listing
from jaxgrowth.terms.catalogue import TERMS

# The names of functions in NumPy and in JAX.
_ELEMENTWISE = {"I": "positive", **{name: name for name in ("log", "log10", "exp", "sqrt", "abs")}}
_FUNCTIONS = ("C", *_ELEMENTWISE, "center", "scale")
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
}
_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[^\W\d][\w.]*)(?P<call>\s*\()?|(?P<symbol>[-+*/^:|(),~\s])|(?P<other>.)",
    re.DOTALL,
)
_MAX_DEPTH = 50

# What each call of center() or scale() subtracts and divides by.
Moments = dict[str, tuple[Any, Any]]


@dataclass(frozen=True)
class Expression:
    """A column, arithmetic on columns, or `C(column)`. `label` is how it appears in parameter names."""

    label: str
    columns: tuple[str, ...]
    categorical: bool
    tree: ast.expr = field(compare=False, repr=False)
    hinge: bool = False  # whether it is wrapped in hinge(); `tree` is then what is inside

    @property
    def inside(self) -> str:
        return self.label.removeprefix("hinge(")[:-1] if self.hinge else self.label

    @property
    def bare(self) -> bool:
        """Whether this is a column as it stands."""
        return isinstance(self.tree, ast.Name) and not self.hinge

    @property
    def difference(self) -> bool:
        """Whether this is one column minus another."""
        match self.tree:
            case ast.BinOp(ast.Name(), ast.Sub(), ast.Name()):
                return True
        return False

    def evaluate(
        self,
        columns: Mapping[str, np.ndarray],
        fish: np.ndarray,
        moments: Moments,
        fit: np.ndarray | None = None,
        xp: ModuleType = np,
    ) -> np.ndarray:
        """The value in each row, NaN or infinite where undefined.

        `center` and `scale` use their entries in `moments`, or else add them, weighting rows by `fish`. Given
        each row's `fit`, they work on the rows of each apart.
        """

        def value(node: ast.expr) -> Any:
            match node:
                case ast.Name(id=name):
                    return columns[name]
                case ast.BinOp(left, operator, right):
                    return getattr(xp, _OPERATORS[type(operator)])(value(left), value(right))
                case ast.UnaryOp(operator, operand):
                    return getattr(xp, _OPERATORS[type(operator)])(value(operand))
                case ast.Call(ast.Name(id=name), [argument]) if name in _ELEMENTWISE:
                    return getattr(xp, _ELEMENTWISE[name])(value(argument))
                case ast.Call(ast.Name(id=name), [argument]):
                    inner, key = value(argument), ast.dump(node)
                    if key not in moments:
                        moments[key] = _moments(inner, fish, fit, scale=name == "scale")
                    return (inner - moments[key][0]) / moments[key][1]
            return float(ast.literal_eval(node))

        with np.errstate(all="ignore"):
            return value(self.tree)


def _moments(values: np.ndarray, fish: np.ndarray, fit: np.ndarray | None, scale: bool) -> tuple[Any, Any]:
    def total(terms: np.ndarray) -> Any:
        return terms.sum() if fit is None else np.bincount(fit, terms)[fit]

    # Undefined rows stay undefined without spoiling the rest, so that an error can name them.
    weight = np.where(np.isfinite(values), fish, 0)
    mean = total(weight * np.nan_to_num(values)) / total(weight)
    if not scale:
        return mean, 1
    variance = total(weight * np.where(weight > 0, values - mean, 0) ** 2) / (total(weight) - 1)
    return mean, np.sqrt(np.where(variance > 0, variance, 1))


class Names:
    """Swaps column names for placeholders, so that any name can pass through the parsers."""

    def __init__(self) -> None:
        self._names: list[str] = []

    def mask(self, text: str) -> str:
        """`text` with a placeholder for each name that is not called as a function."""

        def replace(token: re.Match[str]) -> str:
            if token["other"]:
                raise ModelError(
                    f"{token[0]!r} has no meaning here. Put an unusual column name in `backticks`."
                )
            if token["call"]:
                return f" {token['name']}("
            if name := token["quoted"] or token["name"]:
                if name not in self._names:
                    self._names.append(name)
                return f" v{self._names.index(name)} "
            return "**" if token[0] == "^" else " " if token[0].isspace() else token[0]

        masked = _TOKEN.sub(replace, text).strip()
        # The parser drops spaces, which would join placeholders. A tag between two bars is only a label.
        untagged = re.sub(r"\|[v\d\s]+\|", "|", masked)
        if words := re.search(r"\bv\d+(\s+(v\d+\b|[\d.]+))+", untagged):
            raise self._not_one_name(words[0])
        return masked

    def unmask(self, masked: str) -> str:
        """With the names put back, and without spaces except between two names or numbers."""
        close = re.sub(r"(?<!\w) | (?!\w)", "", " ".join(masked.split()))
        return re.sub(r"\bv(\d+)\b", lambda found: self._names[int(found[1])], close)

    def column(self, masked: str) -> str:
        """The one column that `masked` names."""
        if not re.fullmatch(r"\s*v\d+\s*", masked):
            raise self._not_one_name(masked)
        return self.unmask(masked)

    def _not_one_name(self, masked: str) -> ModelError:
        return ModelError(
            f"Expected one name but found {self.unmask(masked)!r}. "
            "Put a column name that holds spaces or symbols in `backticks`."
        )

    def expression(self, masked: str) -> Expression:
        if found := re.fullmatch(r"\s*C\((.*)\)\s*", masked):
            name = self.column(found[1])
            return Expression(name, (name,), True, ast.Name(name))
        label, columns = self.unmask(masked), list[str]()
        if found := re.fullmatch(r"\s*hinge\((.*)\)\s*", masked):
            inner = self.expression(found[1])
            if inner.categorical or inner.hinge:
                raise ModelError("hinge() takes a numeric column, or arithmetic on columns.")
            return Expression(label, inner.columns, False, inner.tree, hinge=True)

        def check(node: ast.expr, depth: int) -> None:
            if depth > _MAX_DEPTH:
                raise ModelError(f"An expression may be nested at most {_MAX_DEPTH} deep.")
            match node:
                case ast.Name(id=name) if re.fullmatch(r"v\d+", name):
                    node.id = self.unmask(name)
                    columns.append(node.id)
                case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                    pass
                case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                    check(left, depth + 1)
                    check(right, depth + 1)
                case ast.UnaryOp(_, operand):
                    check(operand, depth + 1)
                case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS[1:]:
                    check(argument, depth + 1)
                case _:
                    raise ModelError(f"{label} is not arithmetic on columns.")

        try:
            tree = ast.parse(masked.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise ModelError(
                f"Cannot read {label!r}. Put a column name that holds spaces or symbols in `backticks`."
            ) from None
        check(tree, 0)
        if not columns:
            raise ModelError(f"{label} names no column.")
        return Expression(label, tuple(dict.fromkeys(columns)), False, tree)


def check_functions(masked: str) -> None:
    """Refuse a call to anything but a listed transform."""
    for name in re.findall(r"([^\W\d][\w.]*)\(", masked):
        if name in ("factor", "as.factor"):
            raise ModelError(f"A factor is written with C(), as in C(sex), and not with {name}().")
        if name not in (*_FUNCTIONS, "hinge"):
            raise ModelError(
                f"{name}() cannot be used in a formula. The transforms are {listing(_FUNCTIONS)}. "
                f"Random terms include {listing(kind.example for kind in TERMS)}. "
                "Put a column name that holds brackets in `backticks`."
            )
