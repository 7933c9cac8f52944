"""Whether thinly sampled cohorts disturb the effects of the others."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.analysis.arguments import effects_of
from jaxgrowth.errors import ModelError
from jaxgrowth.inference.fit import Fit, fit_prepared
from jaxgrowth.model.model import Model
from jaxgrowth.model.prepared import assemble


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
    if not isinstance(fit, Fit):
        raise ModelError(f"The scenarios need a fit from jg.fit, not {type(fit).__name__}.")
    if isinstance(pinned, Mapping):
        if len(pinned) != 1:
            raise ModelError("pinned= takes the levels of one grouping.")
        ((grouping, pinned),) = pinned.items()
    first, options = effects_of(fit, grouping, parameter), fit.model._options()
    options["pinned"] |= {grouping: pinned}
    model = Model(*fit.model.formulas, **options, curve=fit.model._function)
    prepared = fit._estimates.prepared
    refit = fit_prepared(model, assemble(model._spec, prepared.frame))
    second = effects_of(refit, grouping, parameter) if refit.usable else first * np.nan
    effects = pd.concat({"all": first, "pinned": second}, axis=1, join="inner")
    change = effects["pinned"] - effects["all"]
    with np.errstate(all="ignore"):
        t = np.divide(change.mean() * np.sqrt(len(change)), change.std())
    return CohortScenarios(
        fit=refit,
        effects=effects,
        correlation=float(effects.corr().to_numpy()[0, 1]),
        difference=float(change.mean()),
        p_value=float(2 * special.stdtr(len(change) - 1, -abs(t))),
    )
