"""What `fit` returns."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxgrowth.inference.diagnosis import USABLE, FitStatus
from jaxgrowth.inference.summary import summarise
from jaxgrowth.model.model import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A Laplace maximum-likelihood fit. Printing it shows the summary.

    Attributes:
        status: `converged` or `boundary`, which are usable; `unidentified`, `not_converged` or
            `too_few_data`, which are not.
        message: the reason for any status but `converged`, and what to try.
        params: `estimate`, `se` and the 95% interval `lower`, `upper`, by name. Intercepts are on the natural
            scale; other coefficients and SDs are on the link scale. Fixed parameters have an `se` of 0.
        covariance: of the estimates in `params`.
        random_effects: `parameter`, `grouping`, `level`, and the conditional `estimate` and `sd`.
        loglik: the marginal log-likelihood of the response, with every constant.
        n_params: the number of parameters estimated.
        n: the fish used. It differs from `n_rows` only with count weights.
        dropped: the rows left out, counted by reason.
        notes: how the table was read, such as a derived cohort.
        warnings: everything that should be read before the estimates are used.
    """

    model: Model
    status: FitStatus
    message: str
    params: pd.DataFrame
    covariance: pd.DataFrame
    random_effects: pd.DataFrame
    loglik: float
    n_params: int
    n: int
    n_rows: int
    dropped: dict[str, int]
    notes: list[str]
    warnings: list[str]
    device: str

    @property
    def usable(self) -> bool:
        return self.status in USABLE

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped.values())

    def summary(self, *, random_effects: bool = False) -> str:
        """The fit as text; with `random_effects`, each level's estimate too."""
        return summarise(self, random_effects)

    def to_dict(self, *, random_effects: bool = False) -> dict[str, Any]:
        """The object that `--json` prints, with None for every number that is not finite."""
        result: dict[str, Any] = {
            "status": self.status,
            "n": self.n,
            "n_dropped": self.n_dropped,
            "loglik": self.loglik,
            "aic": self.aic,
            "warnings": list(self.warnings),
            "params": self.params.to_dict("index"),
        }
        if random_effects:
            result["random_effects"] = self.random_effects.to_dict("records")
        return _finite(result)

    def __repr__(self) -> str:
        return self.summary()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
