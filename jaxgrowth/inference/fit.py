"""Laplace maximum likelihood for a formula model, and its result."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.batch.bootstrap import Bootstrap, bootstrap
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.resampling import Method, Resampler
from jaxgrowth.errors import warn
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.text import Fields
from jaxgrowth.laplace.devices import Device, asking_for, find_devices, running_on
from jaxgrowth.laplace.stepped import compile_ahead
from jaxgrowth.mle import profile
from jaxgrowth.mle.diagnosis import cautions
from jaxgrowth.mle.search import attempt
from jaxgrowth.mle.tables import effect_table, parameter_tables
from jaxgrowth.model.model import Model, checked_model
from jaxgrowth.model.prepared import Prepared, prepare
from jaxgrowth.results import least_squares
from jaxgrowth.results.result import Result
from jaxgrowth.results.storage import packed
from jaxgrowth.results.summary import fit_line


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A Laplace maximum-likelihood fit. `loglik` is the marginal log-likelihood, with every constant."""

    loglik: float

    @property
    def n_params(self) -> int:
        """The number of parameters estimated."""
        return self._estimates.prepared.n_params

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    def profile(self, names: str | Iterable[str] | None = None, *, confidence: float = 0.95) -> pd.DataFrame:
        """Those rows of `params`, by default all that are estimated, with profile-likelihood intervals.

        A limit that the data do not set is the end of the parameter's range, such as infinity.
        """
        with running_on(find_devices("auto", 0)) if self.device == "cpu" else asking_for("auto"):
            return profile.profile(self._trusted(), self.params, self.loglik, names, confidence)

    @takes_tables
    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        method: Method = "cases",
        by: str | pd.Series | None = None,
        seed: int = 0,
        confidence: float = 0.95,
        client: Any = None,
        device: Device = "auto",
        progress: bool | None = None,
    ) -> Bootstrap:
        """Percentile intervals from refitting. Replicates that fail are counted, with a `FitWarning`.

        Args:
            method: `cases` resamples fish. `clusters` resamples the groups of `by`, such as hauls.
                `parametric` simulates from the fit, with new random effects.
            by: the name of a column that the model uses, or else the column itself.
            client, device, progress: as for `fit_many`.
        """
        resampler, machine = Resampler(self._trusted(), method, by), Machine(device).checked(client is None)
        if method == "cases" and self._estimates.prepared.components:
            warn(
                "Resampling single fish keeps the random effects' levels as they are, so the intervals are "
                "too narrow. Use method='parametric' or 'clusters'."
            )
        return bootstrap(self.params, resampler, replicates, seed, confidence, client, machine, progress)

    def least_squares(self, *, confidence: float = 0.95) -> least_squares.LeastSquares:
        """The standard errors and t intervals that SAS and nls print: Gauss-Newton, with n - p."""
        return least_squares.least_squares(self._trusted(), confidence)

    def _measures(self) -> dict[str, Any]:
        return {"loglik": self.loglik, "aic": self.aic}

    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {}, {"loglik": np.array(self.loglik)} | (
            packed(self._estimates.effect_covariance) if self.usable else {}
        )

    def _method(self) -> Fields:
        line = fit_line(self.loglik, self.aic, self.n_params)
        return [("Fit", line)] if math.isfinite(self.loglik) else []


def fit(
    model: Model,
    data: pd.DataFrame,
    *,
    weights: str | None = None,
    environment: pd.DataFrame | None = None,
    device: Device = "auto",
) -> Fit:
    """Fit `model` to `data` by maximum likelihood, with random effects integrated out by Laplace.

    `weights` names a column that counts the fish in each row, and `environment` is the monthly or yearly
    table of `cohort_growth`. Rows with a missing value are dropped and counted. The work is done in float64
    whatever JAX's global setting, on `device`: `cpu`, `gpu`, or by default a GPU if there is one and
    the table is large enough to gain by it.

    Bad input raises `DataError` or `ModelError`. A fit that is merely hard does not: it returns with a status
    that says so, and issues a `FitWarning`.
    """
    with asking_for(device):
        compile_ahead()
        return fit_prepared(model, prepare(checked_model(model)._spec, data, weights, environment))


def fit_prepared(model: Model, prepared: Prepared) -> Fit:
    optimum, verdict, found = attempt(prepared)
    trusted, concerns = optimum if verdict.usable else None, list(prepared.concerns)
    if trusted and prepared.spec.start and not trusted.start.given:
        concerns.append("The given start led to no usable fit, so automatic starting values were used.")

    params, covariance = parameter_tables(found, trusted)
    result = Fit(
        model=model,
        status=verdict.status,
        message=verdict.message,
        params=params,
        covariance=covariance,
        random_effects=effect_table(found, trusted),
        loglik=math.nan if optimum is None else optimum.loglik,
        device="cpu" if optimum is None else optimum.device,
        _remarks=concerns + (cautions(found, trusted) if trusted else []),
        _estimates=found,
    )
    for concern in result.warnings[: bool(verdict.message) + len(concerns)]:
        warn(concern)
    return result
