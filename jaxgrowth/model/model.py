"""The description of a model that users write."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from jaxgrowth.curves.custom import up_to_date
from jaxgrowth.errors import expect
from jaxgrowth.formula.options import specify
from jaxgrowth.io.columns import label
from jaxgrowth.model.prepared import prepare
from jaxgrowth.model.problem import Problem, bind
from jaxgrowth.observation.catalogue import OBSERVATIONS


class Model:
    """A curve, an error distribution, and a formula for any of their parameters.

    Args:
        formula: `response ~ curve(inputs)`, such as `"length ~ von_bertalanffy(age)"`.
        *formulas: `parameter ~ terms`, such as `"K ~ C(sex) + (1|cohort)"`, linear on the link scale.
        family: the distribution of the errors, such as `lognormal`. Each curve has a default.
        links: `identity`, `log` or `logit` by parameter, in place of the defaults.
        fixed: values to hold, by the names and on the scales of `fit.params`.
        start: starting values, likewise. None are needed.
        mature: the stage codes that count as mature, if the response holds stages.
        pinned: the levels whose random effects are zero, by grouping: `{"cohort": [1979, 1980]}`.
        truncation: size limits `below` or `above` which no fish is seen, each a number or `"estimate"`; for
            each gear as in `{"by": "gear", "below": {"angler": "estimate"}}`.
        birthday: for `cohort_growth`, a month and a day such as `"03-01"`, or a column. The default is 01-01.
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
        truncation: Mapping[str, Any] | None = None,
        birthday: str | None = None,
        curve: Callable[..., Any] | None = None,
    ) -> None:
        self._formulas = (formula, *formulas)
        self._spec = specify(
            self._formulas,
            family,
            links,
            fixed,
            start,
            curve,
            mature,
            pinned,
            birthday,
            truncation=truncation,
        )
        self._function, self._birthday = curve, birthday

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
        linkless = ("Amin", "Amax") if spec.curve.reference_ages else spec.curve.thresholds
        return {
            "family": self.family,
            "links": {name: link for name, link in self.links.items() if name not in linkless},
            "fixed": self.fixed,
            "start": dict(spec.start),
            "mature": None if spec.mature is None else [label(stage) for stage in spec.mature],
            "pinned": self.pinned,
            **{
                name: spec.observation.as_option() if type(spec.observation) is kind else None
                for name, kind in OBSERVATIONS.items()
            },
            "birthday": self._birthday,
        }

    def _with(self, **changes: Any) -> "Model":
        """The same model with other values of some options."""
        return Model(*self.formulas, **self._options() | changes, curve=self._function)

    def bind(
        self,
        data: pd.DataFrame,
        *,
        weights: str | None = None,
        environment: pd.DataFrame | None = None,
        at: pd.DataFrame | None = None,
    ) -> Problem:
        """The log-likelihood of `data` as a pure JAX function. `weights` and `environment` are as for `fit`.

        `at` holds the covariates, and any groupings, of the rows for which the problem gives its curve.
        """
        return bind(prepare(checked_model(self)._spec, data, weights, environment), at)

    def __repr__(self) -> str:
        return f"Model({', '.join(map(repr, self.formulas))}, family={self.family!r})"


def checked_model(model: Any) -> Model:
    """The model, with its curve up to date."""
    expect(model, Model, "The first argument must be a jg.Model")
    model._spec = dataclasses.replace(model._spec, curve=up_to_date(model._spec.curve))
    return model
