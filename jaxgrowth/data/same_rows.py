"""Giving several models the same rows, so that they can be compared."""

import collections
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from jaxgrowth.data.frame import ModelFrame, read_frame
from jaxgrowth.formula.specification import Specification


def read_same_rows(
    spec: Specification, table: pd.DataFrame, weights: str | None, fuller: ModelFrame
) -> ModelFrame:
    """For a model that needs no more columns than another: the rows that the other kept, and its count."""
    rows = read_frame(spec, table.iloc[fuller.kept], weights)
    tally = replace(rows.tally, dropped=fuller.tally.dropped)
    return replace(rows, index=table.index, usable=fuller.usable, tally=tally)


def shared_rows(
    specs: Iterable[Specification], table: pd.DataFrame, weights: str | None
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows that every model can use, and the others counted by reason."""
    dropped = collections.Counter[str]()
    for spec in specs:
        rows = read_frame(spec, table, weights)
        table = table.iloc[rows.kept]
        dropped.update(rows.tally.dropped)
    return table, dict(dropped)
