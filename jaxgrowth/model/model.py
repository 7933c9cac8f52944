"""The description of a model that users write."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from jaxgrowth.model.columns import label
from jaxgrowth.model.problem import Problem, bind
from jaxgrowth.model.specification import specify
from jaxgrowth.model.survey import prepare


class Model:
    """A curve, an error distribution, and a formula for any of their parameters.

    Args:
        formula: `response ~ curve(inputs)`, such as `"length ~ von_bertalanffy(age)"`.
        *formulas: `parameter ~ terms`, such as `"K ~ C(sex) + (1|cohort)"`, linear on the link scale.
        family: `normal`, `lognormal`, `normal_cv`, `student_t` or `bernoulli`. Each curve has a default.
        links: `identity`, `log` or `logit` by parameter, in place of the defaults.
        fixed: values to hold, by the names and on the scales of `fit.params`.
        start: starting values, likewise. None are needed.
        mature: the stage codes that count as mature, if the response holds stages.
        pinned: the levels whose random effects are zero, by grouping: `{"cohort": [1979, 1980]}`.
        curve: a JAX function `f(*inputs, *parameters)` to serve as the curve that `formula` names.

    Raises:
        ModelError: if a formula or an option makes no sense.
    """

    def __init__(
        self,
        formula: str,
        *formulas: str,
        family: str | None = None,
        links: Mapping[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        start: Mapping[str, float] | None = None,
        mature: Iterable[Any] | None = None,
        pinned: Mapping[str, Iterable[Any]] | None = None,
        curve: Callable[..., Any] | None = None,
    ) -> None:
        self._formulas = (formula, *formulas)
        self._spec = specify(self._formulas, family, links, fixed, start, curve, mature, pinned)
        self._function = curve

    @property
    def formulas(self) -> tuple[str, ...]:
        return self._formulas

    @property
    def family(self) -> str:
        return self._spec.family.name

    @property
    def links(self) -> dict[str, str]:
        """The link of every parameter, the spread included."""
        return {name: link.name for name, link in zip(self._spec.parameters, self._spec.links, strict=True)}

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self._spec.fixed)

    @property
    def pinned(self) -> dict[str, list[str]]:
        return {grouping: list(levels) for grouping, levels in self._spec.pinned.items()}

    def _options(self) -> dict[str, Any]:
        """The keyword arguments that make this model again, but for `curve`, as plain data."""
        spec = self._spec
        ages = ("Amin", "Amax") if spec.curve.reference_ages else ()
        return {
            "family": self.family,
            "links": {name: link for name, link in self.links.items() if name not in ages},
            "fixed": self.fixed,
            "start": dict(spec.start),
            "mature": None if spec.mature is None else [label(stage) for stage in spec.mature],
            "pinned": self.pinned,
        }

    def bind(self, data: pd.DataFrame, *, weights: str | None = None) -> Problem:
        """The log-likelihood of `data` as a pure JAX function. `weights` names a column of counts."""
        return bind(prepare(self._spec, data, weights))

    def __repr__(self) -> str:
        return f"Model({', '.join(map(repr, self.formulas))}, family={self.family!r})"
