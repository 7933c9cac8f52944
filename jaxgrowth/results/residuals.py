"""How far each fish lies from its fitted value."""

import pandas as pd

from jaxgrowth.errors import probability
from jaxgrowth.model.new_rows import own_rows
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.sampled import generator


def residuals(found: Estimates, seed: int, alpha: float) -> pd.DataFrame:
    """How far each fish lies from its fitted value."""
    probability("alpha", alpha, 0.05)
    prepared, distribution = found.prepared, found.distribution()
    observed, fitted = prepared.frame.response, distribution.curve
    quantile, chance = distribution.residuals(observed, generator(seed), prepared.fish)
    columns = {"observed": observed, "fitted": fitted, "residual": observed - fitted, "quantile": quantile}
    table = own_rows(prepared).line_up(columns | {"outlier": chance < alpha / prepared.fish})
    return table.assign(outlier=table["outlier"].to_numpy() == 1)
