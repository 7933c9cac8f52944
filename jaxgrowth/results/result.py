"""What can be done with any fitted model, whether it came from a search, a sampler, a batch or a file."""

import os
from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxgrowth.errors import ModelError, expect
from jaxgrowth.io.frames import At
from jaxgrowth.io.output import finite
from jaxgrowth.model.new_rows import Effects
from jaxgrowth.results import derived, predict, residuals, storage, summary
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.record import Record


class Result(Record):
    """A fitted model. Printing it shows the summary.

    Attributes:
        status: `converged` or `boundary`, which are usable; `unidentified`, `not_converged` or
            `too_few_data`, which are not.
        message: the reason for any status but `converged`, and what to try.
        params: `estimate`, `se` and the 95% interval `lower`, `upper`, by name. Intercepts are on the natural
            scale; other coefficients and SDs are on the link scale. Fixed parameters have an `se` of 0.
        covariance: of the estimates in `params`.
        random_effects: `parameter`, `grouping`, `level`, and the conditional `estimate` and `sd`.
    """

    def predict(
        self,
        data: pd.DataFrame | None = None,
        *,
        interval: predict.Interval = "confidence",
        effects: Effects = None,
        statistic: predict.Statistic = "median",
        confidence: float = 0.95,
        environment: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """`estimate`, `se`, `lower` and `upper` for each row of `data`; NaN where a needed value is missing.

        Args:
            data: the curve's inputs and any covariates. The default is the table that was fitted.
            interval: `confidence` for the curve, or `prediction` for one new fish.
            effects: the groupings whose random effects apply: a list, True for all, or False for the
                population. The default is those whose columns are in `data`. An unseen level gets the
                value that its term expects, which is usually the population's, and a wider interval.
            statistic: `median` or `mean`, which differ under `lognormal` only. Otherwise both give the curve.
            environment: for `cohort_growth`, other conditions than those that were fitted.
        """
        return predict.predict(self._trusted(), data, interval, effects, statistic, confidence, environment)

    def residuals(self, *, seed: int = 0, alpha: float = 0.05) -> pd.DataFrame:
        """`observed`, `fitted`, their difference `residual`, `quantile` and `outlier`, for each row fitted.

        `quantile` is standard normal if the model is right; for maturity it is randomised, with `seed`. An
        `outlier` is so extreme that a sample of this size would hold one with a chance below `alpha`.
        """
        return residuals.residuals(self._trusted(), seed, alpha)

    def forms(
        self, at: At = None, *, ages: tuple[float, float] | None = None, effects: Effects = None
    ) -> pd.DataFrame:
        """A von Bertalanffy, Gompertz or logistic curve in its other parameters, with delta-method errors.

        They are for the intercepts, or for each row of `at`, as in `jg.derive`. `ages` are the reference ages
        of `Lmin` and `Lmax`: by default the model's own, or else the youngest and the oldest.
        """
        return derived.forms(self._trusted(), self.params, at, ages, effects)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the columns that it used, to one file. A failure leaves any old file whole."""
        storage.write(path, self)

    def summary(self, *, random_effects: bool = False) -> str:
        """The fit as text; with `random_effects`, each level's estimate too."""
        return summary.as_text(self, random_effects)

    def to_dict(self, *, random_effects: bool = False) -> dict[str, Any]:
        """The object that `--json` prints, with None for every number that is not finite."""
        result: dict[str, Any] = {"status": self.status, "n": self.n, "n_dropped": self.n_dropped}
        result |= self._measures() | {"warnings": self.warnings, "params": self.params.to_dict("index")}
        if (forms := summary.other_forms(self)) is not None:
            result["forms"] = forms.to_dict("index")
        if random_effects:
            result["random_effects"] = self.random_effects.to_dict("records")
        return finite(result)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def derive(
    function: Callable[..., Any],
    *fits: Result,
    at: At = None,
    effects: Effects = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Any smooth function of the estimates, with a delta-method error, or draw by draw for a posterior.

    `function` takes a dict for each fit, and returns a number, an array, or a dict of them. It may use NumPy,
    SciPy or JAX. Different fits are taken to be independent.

    Without `at`, a dict holds the numbers in `fit.params`, less any limits and unscaled thresholds. With it,
    a dict holds an array for each parameter (`Linf`, `K`, ...) with its value in each row of that table, and
    `effects` is as for `Fit.predict`.
    """
    if not callable(function) or not fits:
        raise ModelError(
            "derive takes a function and then one or more fits, as in derive(lambda p: 1 / p['K'], fit)."
        )
    return derived.derive(function, [trusted(fit) for fit in fits], at, effects, confidence)


def trusted(fit: Result) -> Estimates:
    """The estimates of an argument that must be a usable fit."""
    return checked_fit(fit)._trusted()


def checked_fit(fit: Any) -> Result:
    return expect(fit, Result, "Expected a fit from jg.fit or jg.sample")
