"""The principal components of a table with a row for each year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.analysis.arguments import by_year, numeric
from jaxgrowth.errors import DataError, listing, warn
from jaxgrowth.io.frames import as_table


@dataclass(frozen=True, eq=False)
class Components:
    """A principal component analysis. Each component's largest loading is positive.

    Attributes:
        variance: by component, its `sd`, and its `share` and the `cumulative` share of the variance.
        loadings: the eigenvectors, [variables, components].
        scores: [rows, components].
        correlations: of the variables with the scores, [variables, components].
        p_values: of those correlations, as if the scores were not made from the variables.
        dropped: the rows left out for a missing value.
    """

    variance: pd.DataFrame
    loadings: pd.DataFrame
    scores: pd.DataFrame
    correlations: pd.DataFrame
    p_values: pd.DataFrame
    dropped: list


def pca(table: pd.DataFrame, *, standardise: bool = True) -> Components:
    """The components of the correlation matrix or, with `standardise=False`, of the covariance matrix.

    Every column is a variable, except that one named year labels the rows. Rows with a missing value are
    left out, with a warning. Components without any variance are left out too.
    """
    dated = any(str(name).casefold() == "year" for name in as_table(table).columns)
    table = by_year(table) if dated else numeric(table)
    complete = table.dropna()
    if len(complete) < 3:
        raise DataError(
            f"Principal components need three rows with every value, and there are {len(complete)}. "
            f"The column with the fewest values is {table.count().idxmin()}."
        )
    if constant := complete.columns[complete.nunique() == 1].tolist():
        raise DataError(f"Nothing varies in {listing(constant)}. Leave such columns out.")
    if dropped := table.index[table.isna().any(axis=1)].tolist():
        warn(f"Rows with a missing value are left out of the components: {listing(dropped)}.")

    centred, n = (complete - complete.mean()).to_numpy(), len(complete)
    centred = centred / centred.std(axis=0, ddof=1) if standardise else centred
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    real = sizes > 1e-10 * sizes[0]
    sd, loadings = sizes[real] / np.sqrt(n - 1), axes[real].T
    loadings *= np.sign(loadings[np.abs(loadings).round(12).argmax(axis=0), np.arange(len(sd))])
    correlations = np.clip(loadings * sd / centred.std(axis=0, ddof=1)[:, None], -1, 1)

    names, share = pd.Index([f"PC{i + 1}" for i in range(len(sd))], name="component"), sd**2 / (sd @ sd)
    return Components(
        variance=pd.DataFrame({"sd": sd, "share": share, "cumulative": share.cumsum()}, index=names),
        loadings=pd.DataFrame(loadings, table.columns, names),
        scores=pd.DataFrame(centred @ loadings, complete.index, names),
        correlations=pd.DataFrame(correlations, table.columns, names),
        p_values=pd.DataFrame(special.betainc(n / 2 - 1, 0.5, 1 - correlations**2), table.columns, names),
        dropped=dropped,
    )
