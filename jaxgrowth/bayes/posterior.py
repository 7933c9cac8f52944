"""What `sample` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.bayes import checks
from jaxgrowth.bayes.convergence import DIAGNOSTICS, arviz_data
from jaxgrowth.errors import ModelError
from jaxgrowth.io.text import Fields, headed
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.results.estimates import Draws, Estimates
from jaxgrowth.results.result import Result

_STORED = ("draws/values", "draws/effects", "draws/limits")  # the fields of `Draws`, in a saved file


class Sampler(NamedTuple):
    """How the draws were made."""

    method: str  # joint, marginal or prior
    chains: int
    draws: int
    warmup: int
    seed: int
    target_accept: float
    priors: dict[str, str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Result):
    """Draws from a posterior. It predicts, derives, plots and saves as a `Fit` does, draw by draw.

    Every `estimate` is a posterior mean, every `se` a posterior SD, and every interval is between quantiles.
    `params` also has `rhat`, `ess_bulk` and `ess_tail`. `status` is `converged` or `not_converged`.
    """

    _sampler: Sampler
    _statistics: dict[str, np.ndarray]

    @property
    def draws(self) -> pd.DataFrame:
        """A column for each row of `params`, indexed by chain and draw."""
        index = pd.MultiIndex.from_product([range(size) for size in self._shape], names=["chain", "draw"])
        return reported(self._estimates.prepared, self._draws).set_axis(index)

    @property
    def divergences(self) -> int:
        return int(np.sum(self._statistics.get("diverging", 0)))

    @property
    def priors(self) -> dict[str, str]:
        """A description of each sampled parameter's prior."""
        return dict(self._sampler.priors)

    def replicate(self, draws: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """Simulated responses for the fitted table, within any size limits, with a column for each draw."""
        return checks.replicate(self._trusted(), draws, seed)

    def check(self, draws: int = 400, *, seed: int = 0) -> pd.DataFrame:
        """A predictive check: statistics of the `observed` responses beside those of replicates.

        `p_value` is the share of replicates above the observed value; near 0 or 1, the model misses it.
        """
        return checks.check(self._trusted(), draws, seed)

    def loo(self) -> checks.Loo:
        """Leave-one-out cross-validation of single fish, by Pareto-smoothed importance sampling."""
        if self._sampler.method == "prior":
            raise ModelError("These draws are from the prior, so no fish can be left out of them.")
        efficiency = self.params["ess_bulk"].median() / np.prod(self._shape)
        return checks.loo(self._trusted(), self._sampler.chains, efficiency)

    def to_arviz(self, *, log_likelihood: bool = False, predictive: bool = False) -> Any:
        """The draws and the sampler's statistics, in the installed ArviZ's own container.

        On request it also has each row's `log_likelihood`, which is that of one fish, and `predictive`
        replicates. Each takes 8 bytes per row and draw.
        """
        prepared, draws, prior = self._estimates.prepared, self._draws, self._sampler.method == "prior"
        rows, response = prepared.frame, prepared.spec.response
        variables = {name: column.to_numpy() for name, column in self.draws.items() if column.nunique() > 1}
        coords, dims = {"row": np.asarray(rows.kept_index)}, {response: ["row"]}
        for component, levels in zip(prepared.components, prepared.levels, strict=True):
            name = f"{component.name}|{component.grouping}"
            variables[name], dims[name] = draws.effects[:, levels], [f"{name} level"]
            coords[dims[name][0]] = np.array(component.levels)
        groups: dict[str, dict] = {"prior" if prior else "posterior": variables}
        if log_likelihood:
            densities = checks.log_likelihood(self._estimates, np.arange(len(rows.kept)))
            groups["log_likelihood"] = {response: densities}
        if predictive:
            simulated = checks.replicate(self._estimates, len(draws.values), 0).iloc[rows.kept].to_numpy().T
            groups[f"{'prior' if prior else 'posterior'}_predictive"] = {response: simulated}
        for group in groups.values():
            group.update({name: v.reshape(*self._shape, *v.shape[1:]) for name, v in group.items()})
        groups["observed_data"] = {response: rows.response}
        if self._statistics:
            groups["sample_stats"] = self._statistics
        return arviz_data(groups, coords=coords, dims=dims)

    @property
    def _shape(self) -> tuple[int, int]:
        return self._sampler.chains, self._sampler.draws

    @property
    def _draws(self) -> Draws:
        assert self._estimates.draws is not None
        return self._estimates.draws

    def _measures(self) -> dict[str, Any]:
        return {"loglik": None, "aic": None, "divergences": self.divergences, "priors": self.priors}

    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = {"diagnostics": self.params[DIAGNOSTICS].to_numpy()}
        arrays |= zip(_STORED, self._draws, strict=True)
        arrays |= {f"statistics/{name}": values for name, values in self._statistics.items()}
        return {"sampler": self._sampler._asdict()}, arrays

    @classmethod
    def _restored(
        cls, fields: dict[str, Any], manifest: dict[str, Any], arrays: dict[str, np.ndarray]
    ) -> "Posterior":
        sampler, prepared = Sampler(**manifest["sampler"]), fields["_estimates"].prepared
        sizes = zip(_STORED, (len(prepared.names), prepared.n_effects, len(prepared.observed)), strict=True)
        draws = Draws(*(arrays[name].reshape(sampler.chains * sampler.draws, size) for name, size in sizes))
        stored = (name for name in arrays if name.startswith("statistics/"))
        statistics = {name.removeprefix("statistics/"): arrays[name] for name in stored}
        fields["params"][DIAGNOSTICS] = arrays["diagnostics"]
        fields["_estimates"] = Estimates.of_draws(prepared, draws)
        return cls(**fields, _sampler=sampler, _statistics=statistics)

    def _method(self) -> Fields:
        method, chains, draws, warmup, seed, *_ = self._sampler
        if method == "prior":
            return [("Sampler", f"{chains * draws:,} draws from the priors alone, seed {seed}")]
        effects = ", effects integrated out" if method == "marginal" else ""
        run = f"{chains} x {draws:,} draws after {warmup:,} of warm-up"
        return [("Sampler", f"NUTS{effects}, {run}, seed {seed}, {self.divergences:,} divergent")]

    def _assumptions(self) -> Fields:
        return headed("Priors", (f"{name} ~ {text}" for name, text in self.priors.items()))


def reported(prepared: Prepared, draws: Draws) -> pd.DataFrame:
    """The draws on the scales of `params`."""
    values, fixed = draws.values.copy(), prepared.spec.fixed
    with np.errstate(over="ignore"):
        for i, (name, link) in enumerate(zip(prepared.names, prepared.value_links, strict=True)):
            values[:, i] = fixed[name] if name in fixed else link.inverse(values[:, i])
    columns = np.hstack([values, draws.observed, prepared.unscaled_thresholds(draws.values)])
    return pd.DataFrame(columns, columns=pd.Index([*prepared.names, *prepared.extras], name="parameter"))
