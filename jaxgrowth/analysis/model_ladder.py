"""Ma, Jiao, Zhou and Ren's ladder of random effects, and their check of thinly sampled cohorts."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.analysis.arguments import effects_of
from jaxgrowth.data.same_rows import read_same_rows
from jaxgrowth.errors import FitWarning, ModelError, expect
from jaxgrowth.inference.compare import compare
from jaxgrowth.inference.fit import Fit, fit_prepared
from jaxgrowth.io.columns import find
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.progress import progress_lines
from jaxgrowth.mle.folds import choose_folds
from jaxgrowth.model.model import Model
from jaxgrowth.model.prepared import Prepared, assemble, prepare
from jaxgrowth.results.verdict import FitStatus

_SCENARIO_COLUMNS = ["relationship", "model", "aic", "aic_pinned", "correlation", "difference", "p_value"]


@dataclass(frozen=True, eq=False)
class Ladder:
    """Models with more and more random effects, for `weight`, `length` and `maturity`.

    Attributes:
        table: by relationship and model: `effects`, the columns of `jg.compare`, and `log_aic`, which is the
            AIC of the log response. The paper gives `log_aic` and `log_mse` for weight and length.
        fits: by relationship and then by model, as in `fits["length"]["M8"]`.
        dropped: by relationship, the rows left out of all its models, counted by reason.
        scenarios: if levels were pinned, a summary of `cohort_scenarios` for each model that has them.
    """

    table: pd.DataFrame
    fits: dict[str, dict[str, Fit]]
    dropped: dict[str, dict[str, int]]
    scenarios: pd.DataFrame

    @property
    def best(self) -> dict[str, str]:
        """The model with the lowest AIC, for each relationship that has a usable one."""
        return dict(self.table.index[self.table["delta_aic"] == 0].tolist())


@takes_tables
def ladder(
    data: pd.DataFrame,
    groupings: Sequence[str],
    *,
    length: str,
    weight: str | None = None,
    age: str | None = None,
    maturity: str | None = None,
    mature: Iterable[Any] | None = None,
    weights: str | None = None,
    pinned: Mapping[str, Iterable[Any]] | None = None,
    folds: int | None = 10,
    by: str | pd.Series | None = None,
    seed: int = 0,
    progress: bool | Callable[[str], object] | None = None,
) -> Ladder:
    """Fit and compare a ladder of models for each relationship whose columns are named.

    The effects are crossed intercepts on log a, on K itself, and on L50. `["sex", "basin", "year", "cohort"]`
    gives M1 to M8: none; sex; basin; both; year; cohort; both with year; both with cohort. In general,
    groupings named year or cohort are alternatives, and the others enter singly and then together.

    Args:
        length, weight, age, maturity: the names of columns.
        mature, weights: the mature stages, as for `Model`, and the column of counts, as for `fit`.
        pinned: one grouping's levels to pin in a second scenario, as in `{"cohort": [1979, 1980]}`.
        folds, by, seed: of the cross-validation, as for `jg.compare`; None skips it. `by` is any column.
        progress: whether to name each step on standard error, by default only on a terminal; or a function
            that is given those lines.
    """
    effect_sets, tell = _effect_sets(groupings), progress if callable(progress) else progress_lines(progress)
    on_K = {"family": "lognormal", "links": {"K": "identity"}}
    named = {
        "weight": _Relationship(weight, "allometric", length, "a", {}),
        "length": _Relationship(length, "von_bertalanffy", age, "K", on_K),
        "maturity": _Relationship(maturity, "maturity_at_length", length, "L50", {"mature": mature}),
    }
    given = {"weight": weight, "length": age, "maturity": maturity}
    if not (relationships := {name: own for name, own in named.items() if given[name] is not None}):
        raise ModelError("Besides length, name at least one of the columns for weight, age and maturity.")

    # Everything is read first, so that bad input is refused before minutes of fitting.
    prepared_models, dropped, units = {}, {}, {}
    for name, relationship in relationships.items():
        fullest = relationship.model(groupings, pinned)
        rows, pinned = prepare(fullest._spec, data, weights).frame, fullest.pinned
        dropped[name], units[name] = rows.tally.dropped, find(data, by) if isinstance(by, str) else by
        choose_folds([(rows, np.arange(len(rows.kept)))], folds, units[name], seed)
        models = {label: relationship.model(effects) for label, effects in effect_sets.items()}
        prepared_models[name] = {
            label: (model, assemble(model._spec, read_same_rows(model._spec, data, weights, rows)))
            for label, model in models.items()
        }
    if pinned and len(pinned) > 1:
        raise ModelError("pinned= takes the levels of one grouping.")

    fits, tables = {}, {}
    for name, own in prepared_models.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            fits[name] = _fit_all(name, own, tell)
            tell(f"{name}: comparing" + (f" by {folds}-fold cross-validation" if folds else ""))
            tables[name] = _compare(fits[name], effect_sets, folds=folds, by=units[name], seed=seed)
        for message, kind in dict.fromkeys((str(warning.message), warning.category) for warning in caught):
            warnings.warn(f"{name}: {message}", kind, stacklevel=2)
    scenarios = _scenarios(fits, effect_sets, pinned)
    return Ladder(pd.concat(tables, names=["relationship"]), fits, dropped, scenarios)


def _effect_sets(groupings: Sequence[str]) -> dict[str, tuple[str, ...]]:
    names = [] if isinstance(groupings, str) or not isinstance(groupings, Iterable) else list(groupings)
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ModelError(
            f"groupings takes different columns' names, as in ['sex', 'year'], not {groupings!r}."
        )
    times = [name for name in names if name.casefold() in ("year", "cohort")]
    others = tuple(name for name in names if name not in times)
    sets = [(), *zip(others), others, *zip(times), *((*others, time) for time in times)]
    return {f"M{i}": effects for i, effects in enumerate(dict.fromkeys(sets), 1)}


class _Relationship(NamedTuple):
    """A curve between two columns, and its one parameter that takes the random effects."""

    response: str | None
    curve: str
    given: str | None
    parameter: str
    options: dict[str, Any]

    def model(self, groupings: Sequence[str], pinned: Mapping[str, Iterable[Any]] | None = None) -> Model:
        terms = " + ".join(f"(1|{_quoted(name)})" for name in groupings)
        head = f"{_quoted(self.response)} ~ {self.curve}({_quoted(self.given)})"
        return Model(head, *([f"{self.parameter} ~ {terms}"] if terms else []), pinned=pinned, **self.options)


def _quoted(name: str | None) -> str:
    if not isinstance(name, str) or "`" in name:
        raise ModelError(f"A column is named by a string without backticks, not by {name!r}.")
    return name if name.isidentifier() else f"`{name}`"


def _fit_all(
    name: str, models: dict[str, tuple[Model, Prepared]], tell: Callable[[str], object]
) -> dict[str, Fit]:
    fits = {}
    for label, (model, prepared) in models.items():
        tell(f"{name}: fitting {label}")
        with warnings.catch_warnings():
            # A boundary shows in the table, and `compare` warns of a fit that is not usable.
            warnings.filterwarnings("ignore", f"({'|'.join(get_args(FitStatus))}): ", FitWarning)
            fits[label] = fit_prepared(model, prepared)
    return fits


def _compare(
    fits: dict[str, Fit], effect_sets: dict[str, tuple[str, ...]], **validation: Any
) -> pd.DataFrame:
    table, prepared = compare(fits, **validation), fits["M1"]._estimates.prepared
    table.insert(0, "effects", [" + ".join(effects) or "none" for effects in effect_sets.values()])
    if not prepared.spec.family.binary:
        table["log_aic"] = table["aic"] - 2 * prepared.frame.fish @ np.log(prepared.frame.response)
    return table


def _scenarios(
    fits: dict[str, dict[str, Fit]], effect_sets: dict[str, tuple[str, ...]], pinned: Mapping[str, Any] | None
) -> pd.DataFrame:
    rows = []
    for (grouping, levels), name, label in itertools.product((pinned or {}).items(), fits, effect_sets):
        if grouping in effect_sets[label] and (fit := fits[name][label]).usable:
            second = cohort_scenarios(fit, levels, grouping)
            aic = second.fit.aic if second.fit.usable else np.nan
            rows.append((name, label, fit.aic, aic, second.correlation, second.difference, second.p_value))
    return pd.DataFrame(rows, columns=_SCENARIO_COLUMNS).set_index(_SCENARIO_COLUMNS[:2])


@dataclass(frozen=True, eq=False)
class CohortScenarios:
    """A fit with every cohort's effect beside one with some pinned at zero.

    Attributes:
        fit: the second. If it is not usable, the numbers below are NaN.
        effects: of the remaining levels, in the columns `all` and `pinned`.
        correlation: between those columns.
        difference: the mean of `pinned` minus `all`.
        p_value: of the paired t test. Pinning moves the intercept, which shifts all the effects alike, so
            this can be tiny although the pattern is the same.
    """

    fit: Fit
    effects: pd.DataFrame
    correlation: float
    difference: float
    p_value: float


def cohort_scenarios(
    fit: Fit, pinned: Iterable[Any], grouping: str = "cohort", *, parameter: str | None = None
) -> CohortScenarios:
    """Fit the same fish again with the `pinned` levels of `grouping` at zero, and compare the other levels.

    `parameter` is needed if the grouping acts on several. `pinned` may also be a dict, as for `Model`.
    """
    expect(fit, Fit, "The scenarios need a fit from jg.fit")
    if isinstance(pinned, Mapping):
        if len(pinned) != 1:
            raise ModelError("pinned= takes the levels of one grouping.")
        ((grouping, pinned),) = pinned.items()
    first = effects_of(fit, grouping, parameter)
    model = fit.model._with(pinned=fit.model.pinned | {grouping: pinned})
    refit = fit_prepared(model, assemble(model._spec, fit._estimates.prepared.frame))
    second = effects_of(refit, grouping, parameter) if refit.usable else first * np.nan
    effects = pd.concat({"all": first, "pinned": second}, axis=1, join="inner")
    change = effects["pinned"] - effects["all"]
    with np.errstate(all="ignore"):
        t = np.divide(change.mean() * np.sqrt(len(change)), change.std())
    correlation, p_value = effects.corr().to_numpy()[0, 1], 2 * special.stdtr(len(change) - 1, -abs(t))
    return CohortScenarios(refit, effects, float(correlation), float(change.mean()), float(p_value))
