"""A model's formulas and options, checked and resolved without looking at any data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from jaxgrowth.curves.curve import Curve
from jaxgrowth.families.family import Family
from jaxgrowth.formula.expressions import Expression
from jaxgrowth.formula.parsing import ParameterFormula, RandomTerm
from jaxgrowth.links import Link
from jaxgrowth.observation.process import Observation

Role = Literal["growth", "condition", "maturity at length", "maturity at age"]
_ROLES: dict[tuple, Role] = {
    (("age",), "size"): "growth",
    (("size",), "size"): "condition",
    (("size",), "probability"): "maturity at length",
    (("age",), "probability"): "maturity at age",
}


@dataclass(frozen=True)
class Specification:
    """`formulas` and `links` have an entry per parameter: the curve's in order, then the family's."""

    response: str
    inputs: tuple[Expression, ...]
    curve: Curve
    family: type[Family]
    formulas: tuple[ParameterFormula, ...]
    links: tuple[Link, ...]
    fixed: dict[str, float]
    start: dict[str, float]
    mature: tuple[Any, ...] | None
    pinned: dict[str, tuple[str, ...]]
    observation: Observation
    birthday: float | str | None  # a share of the year, or a column

    def describes(self, role: Role) -> bool:
        """Whether the model is of that relationship. A user's curve passes for growth or condition."""
        if self.curve.inputs == ("any",):
            return role in ("growth", "condition") and not self.family.binary
        return _ROLES.get((self.curve.inputs, self.curve.response)) == role

    @property
    def of_age(self) -> bool:
        """Whether the curve is known to be a function of age alone."""
        return self.curve.inputs == ("age",)

    def reference_ages(self, youngest: Any, oldest: Any) -> dict[str, Any]:
        """Amin and Amax for fish of that range of ages, unless they are fixed."""
        # Fish of a single age get a status that says so, and not an error about ages that nobody gave.
        defaults = {"Amin": youngest, "Amax": oldest + (oldest == youngest)}
        return {name: self.fixed.get(name, age) for name, age in defaults.items()}

    @property
    def fish_formulas(self) -> tuple[ParameterFormula, ...]:
        """Those that read the table of fish. The properties for factors and groupings are of these alone."""
        return tuple(formula for formula in self.formulas if formula.parameter not in self.curve.timed)

    @property
    def curve_formulas(self) -> tuple[ParameterFormula, ...]:
        return tuple(formula for formula in self.fish_formulas if formula.parameter in self.curve.parameters)

    @property
    def timed_formulas(self) -> tuple[ParameterFormula, ...]:
        """Those that read the environment."""
        return tuple(formula for formula in self.formulas if formula.parameter in self.curve.timed)

    @property
    def hinges(self) -> tuple[Expression, ...]:
        return hinges_in(self.timed_formulas)

    @property
    def input_columns(self) -> tuple[str, ...]:
        names = [name for given in self.inputs for name in given.columns]
        return tuple(dict.fromkeys([*names, self.birthday] if isinstance(self.birthday, str) else names))

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(formula.parameter for formula in self.formulas)

    @property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for formula in self.fish_formulas for factor in formula.factors))

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns in the fixed terms of the curve's parameters."""
        factors = (factor for formula in self.curve_formulas for factor in formula.fixed.factors)
        return tuple(dict.fromkeys(name for factor in factors for name in factor.columns))

    @property
    def bent_by(self) -> list[str]:
        """The curve's input columns that also move its parameters, so that it has not its usual shape."""
        return [name for name in self.covariates if any(name in given.columns for given in self.inputs)]

    @property
    def random(self) -> tuple[RandomTerm, ...]:
        return tuple(term for formula in self.fish_formulas for term in formula.random)

    @property
    def grouping_columns(self) -> tuple[str, ...]:
        names = [name for term in self.random for name in term.columns]
        return tuple(dict.fromkeys([*names, *self.observation.columns]))


def hinges_in(formulas: Iterable[ParameterFormula]) -> tuple[Expression, ...]:
    factors = (factor for formula in formulas for factor in formula.fixed.factors)
    return tuple(dict.fromkeys(factor for factor in factors if factor.hinge))
