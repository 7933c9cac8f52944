"""Yearly factors of the environment that explain a fit's random effects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxgrowth.analysis.arguments import by_year, effects_of
from jaxgrowth.analysis.components import Components, pca
from jaxgrowth.errors import DataError, ModelError, listing, positive, warn
from jaxgrowth.io.columns import label
from jaxgrowth.results.regression import regress
from jaxgrowth.results.result import Result


@dataclass(frozen=True, eq=False)
class Drivers:
    """A regression of random effects, on their parameter's link scale, on principal components.

    Attributes:
        components: of the standardised factors, over all their years.
        regression: `estimate`, `se`, `lower`, `upper` and `p_value` for each component that was kept.
        factors: the same read through the loadings: the change for one SD of each factor.
        r2: the share of the effects' variance that is explained.
        data: the `effect` and the scores of each level in the regression.
        dropped: the levels left out because the factors do not cover them.
    """

    components: Components
    regression: pd.DataFrame
    factors: pd.DataFrame
    r2: float
    data: pd.DataFrame
    dropped: list[str]


def drivers(
    fit: Result,
    factors: pd.DataFrame,
    grouping: str = "year",
    *,
    parameter: str | None = None,
    variance: float = 0.8,
) -> Drivers:
    """Regress the effects of `grouping` on the fewest components that hold `variance` of the `factors`.

    `factors` has a row for each year, which is its index or a column named year. A cohort is matched with its
    year of birth. `parameter` is needed if the grouping acts on several. The effects are treated as exact and
    independent, so the p-values are a guide and no more.
    """
    effects = effects_of(fit, grouping, parameter)
    wanted = 1 if variance == 1 else positive("variance", variance, below=1)
    if not effects.any():
        raise ModelError(f"The effects of {grouping} are all zero, so there is nothing to explain.")
    components = pca(by_year(factors))
    kept = 1 + int(np.sum(components.variance["cumulative"] < wanted - 1e-9))
    scores = components.scores.iloc[:, :kept].rename(index=label)
    covered = effects.index.isin(scores.index)
    scores = scores.loc[effects.index[covered]]
    if len(scores) < kept + 2 or np.linalg.matrix_rank((scores - scores.mean()).to_numpy()) < kept:
        years = components.scores.index
        raise DataError(
            f"The factors ({years.min()} to {years.max()}) cover {len(scores)} of the levels of {grouping} "
            f"({effects.index[0]} to {effects.index[-1]}), which cannot determine {kept} slopes with errors."
        )
    if dropped := effects.index[~covered].tolist():
        warn(f"The factors do not cover {grouping} {listing(dropped)}, which the regression leaves out.")
    line, loadings = regress(effects[covered].to_numpy(), scores.to_numpy()), components.loadings
    return Drivers(
        components=components,
        regression=line.table(scores.columns),
        factors=line.table(loadings.index, loadings.to_numpy()[:, :kept]),
        r2=float(line.r2),
        data=pd.concat([effects[covered].rename("effect"), scores], axis=1),
        dropped=dropped,
    )
