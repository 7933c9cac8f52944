"""Dividing a table's rows into groups that are analysed apart, as the argument `by=` asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxgrowth.data.checks import label_warnings
from jaxgrowth.errors import ModelError, warn
from jaxgrowth.io.columns import as_labels, find
from jaxgrowth.io.combinations import distinct
from jaxgrowth.io.frames import as_table

Columns = str | Sequence[str] | None


@dataclass(frozen=True)
class Groups:
    """The combinations of some columns' values that occur, in sorted order."""

    codes: np.ndarray  # by row: its group, or -1 where a value is missing
    table: pd.DataFrame  # by group: its values, as they were given
    missing: dict[str, np.ndarray]  # the rows that have no group, by reason

    @classmethod
    def read(cls, data: pd.DataFrame, by: Columns, option: str = "by", least: int = 0) -> "Groups":
        """`by` must name `least` columns or more. Errors call it `option`. With none, there is one group."""
        columns = {name: find(as_table(data), name) for name in names_of(option, by, least)}
        # Plain numbers are sorted as they are, since making labels of millions of them is slow.
        texts = {name: as_labels(own) for name, own in columns.items() if not _is_numeric(own)}
        values = {n: texts[n].codes if n in texts else own.to_numpy() for n, own in columns.items()}
        blanks = {name: own < 0 if name in texts else pd.isna(own) for name, own in values.items()}
        missing = {f"missing {name}": blank for name, blank in blanks.items() if blank.any()}
        if missing:
            known, codes = np.flatnonzero(~np.any(list(missing.values()), axis=0)), np.full(len(data), -1)
            codes[known], examples = distinct([own[known] for own in values.values()], len(known))
            examples = known[examples]
        else:
            codes, examples = distinct(values.values(), len(data))
        present = {name: labels.take(examples) for name, labels in texts.items()}
        for concern in label_warnings(present, exempt=present):
            warn(concern)
        table = {name: own.iloc[examples].reset_index(drop=True) for name, own in columns.items()}
        return cls(codes, pd.DataFrame(table, pd.RangeIndex(len(examples))), missing)

    @cached_property
    def labels(self) -> list[tuple[str, ...]]:
        """By group: its values as text, by which the groups of two tables are matched."""
        columns = [as_labels(column) for _, column in self.table.items()]
        return [tuple(levels[codes[i]] for codes, levels in columns) for i in range(len(self.table))]

    def name(self, group: int) -> str:
        return ", ".join(map("=".join, zip(self.table.columns, self.labels[group], strict=True)))

    def beside(self, results: pd.DataFrame, group: ArrayLike | None = None) -> pd.DataFrame:
        """`results` with each row's group in front, which by default is taken from its column `group`.

        A grouping with the name of a result gets a prefix, and the group -1 has blank values.
        """
        if group is None:
            group, results = results["group"], results.drop(columns="group")
        front = self.table.reindex(np.asarray(group, dtype=int)).reset_index(drop=True)
        front = front.rename(columns=lambda name: f"by_{name}" if name in results.columns else name)
        return pd.concat([front, results.reset_index(drop=True)], axis=1)


def names_of(option: str, given: Columns, least: int = 0) -> list[str]:
    names = [] if given is None else list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < max(len(names), least):
        raise ModelError(f"{option}= takes the name of a column, or a list of different names.")
    return list(map(str, names))


def _is_numeric(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
