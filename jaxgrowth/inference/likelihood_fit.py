"""What `fit` returns."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxgrowth.batch.bootstrap import Bootstrap, bootstrap
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.resampling import Method, Resampler
from jaxgrowth.errors import FitWarning
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.text import Fields
from jaxgrowth.laplace.devices import Device
from jaxgrowth.mle import profile
from jaxgrowth.results import least_squares
from jaxgrowth.results.result import Result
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
        device: Device = "auto",
        progress: bool | None = None,
    ) -> Bootstrap:
        """Percentile intervals from refitting. Replicates that fail are counted, with a `FitWarning`.

        Args:
            method: `cases` resamples fish. `clusters` resamples the groups of `by`, such as hauls.
                `parametric` simulates from the fit, with new random effects.
            by: the name of a column that the model uses, or else the column itself.
            device, progress: as for `fit_many`.
        """
        resampler, machine = Resampler(self._trusted(), method, by), Machine.find(device, None)
        if method == "cases" and self._estimates.prepared.components:
            warnings.warn(
                "Resampling single fish keeps the random effects' levels as they are, so the intervals are "
                "too narrow. Use method='parametric' or 'clusters'.",
                FitWarning,
                stacklevel=2,
            )
        return bootstrap(self.params, resampler, replicates, seed, confidence, machine, progress)

    def least_squares(self, *, confidence: float = 0.95) -> least_squares.LeastSquares:
        """The standard errors and t intervals that SAS and nls print: Gauss-Newton, with n - p."""
        return least_squares.least_squares(self._trusted(), confidence)

    def _measures(self) -> dict[str, Any]:
        return {"loglik": self.loglik, "aic": self.aic}

    def _method(self) -> Fields:
        line = fit_line(self.loglik, self.aic, self.n_params)
        return [("Fit", line)] if math.isfinite(self.loglik) else []
