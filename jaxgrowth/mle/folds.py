"""K-fold cross-validation. Every fold starts from the fit's estimates."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.data.frame import ModelFrame
from jaxgrowth.errors import DataError, ModelError, whole_number
from jaxgrowth.io.columns import as_labels, refuse
from jaxgrowth.io.names import among
from jaxgrowth.links import LOG
from jaxgrowth.mle.diagnosis import check_size
from jaxgrowth.mle.effects import estimates
from jaxgrowth.mle.search import restart, search
from jaxgrowth.model.starts import starts
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.sampled import generator


class Errors(NamedTuple):
    """Mean squared errors of the held-out fish, or NaN and the reason."""

    mse: float = np.nan
    log_mse: float = np.nan
    failure: str = ""


def choose_folds(
    tables: Sequence[tuple[ModelFrame, np.ndarray]], folds: int | None, by: str | pd.Series | None, seed: int
) -> np.ndarray | None:
    """A fold for each row of the first table. Each table comes with its rows in that order.

    The rows of a group stay together, and the folds differ by at most one row or group.
    """
    if folds is None:
        if by is not None:
            raise ModelError("by= chooses the folds of a cross-validation, so it needs folds= too.")
        return None
    units, what = (np.arange(len(tables[0][1])), "rows") if by is None else (clusters(by, tables), "groups")
    count = int(units.max()) + 1
    if whole_number("folds", folds, 2) > count:
        raise DataError(f"There are only {count:,} {what}, which cannot make {folds:,} folds.")
    return (generator(seed).permutation(count) % folds)[units]


def clusters(by: str | pd.Series, tables: Sequence[tuple[ModelFrame, np.ndarray]]) -> np.ndarray:
    """Each row's group, from a column that a fit used or from a Series."""
    if isinstance(by, str):
        for rows, order in tables:
            if (name := among([*rows.labels, *rows.numbers], by)) in rows.labels:
                return rows.labels[name].codes[order]
            if name in rows.numbers:
                return np.unique(rows.numbers[name][order], return_inverse=True)[1]
        raise DataError(
            f"A fit keeps only the columns that it uses, and none of these has {by!r}. Pass the column "
            f"itself, as by=table[{by!r}]."
        )
    if not isinstance(by, pd.Series):
        raise DataError(
            f"by= takes a column's name, or the column itself as a pandas Series, not {type(by).__name__}."
        )
    rows = tables[0][0]
    if by.index.equals(rows.index):
        column = by.iloc[rows.kept]
    elif by.index.is_unique and rows.kept_index.isin(by.index).all():
        column = by.loc[rows.kept_index]
    else:
        raise DataError("The index of by= does not match the table that was fitted.")
    labels = as_labels(column)
    refuse(column, labels.codes < 0, "every fish that was fitted needs a group.")
    return labels.take(np.arange(len(column))).codes


def cross_validate(found: Estimates, fold: np.ndarray) -> Errors:
    """Each fish is predicted by its mean, with the effects of those levels that the other folds have."""
    prepared, rows, start = found.prepared, found.prepared.frame, restart(found)
    family = prepared.spec.family
    location, mean = np.empty((2, len(fold)))
    for k in range(fold.max() + 1):
        held_out, rest = np.flatnonzero(fold == k), prepared.subset(np.flatnonzero(fold != k))
        if (verdict := check_size(rest)) is None:
            optimum, verdict = search(rest, itertools.chain([start], starts(rest)))
        if not verdict.usable:
            return Errors(failure=f"without fold {k + 1} it is {verdict.status}: {verdict.message}")
        fish = estimates(rest, optimum).distribution(held_out)
        location[held_out], mean[held_out] = fish.location, fish.mean()
    if undefined := np.count_nonzero(~np.isfinite(mean)):
        return Errors(failure=f"the curve has no value for {undefined:,} of the rows when they are held out.")
    log_errors = np.log(rows.response) - location if family.scale is LOG else np.full(len(fold), np.nan)
    mse, log_mse = np.average(np.square([rows.response - mean, log_errors]), axis=1, weights=rows.fish)
    return Errors(float(mse), float(log_mse))
