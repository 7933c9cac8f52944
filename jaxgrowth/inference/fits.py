"""What `fit_many` returns."""

import collections
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.batch.run import Outcomes
from jaxgrowth.data.frame import Tally
from jaxgrowth.errors import listing, printable, suggest
from jaxgrowth.inference.fit import Fit
from jaxgrowth.inference.groups import Groups
from jaxgrowth.io.output import finite
from jaxgrowth.io.text import headed
from jaxgrowth.model.model import Model
from jaxgrowth.results.delta import COLUMNS
from jaxgrowth.results.verdict import USABLE, describe_failures


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fits:
    """A model's fit to each group. `fits[key]` gives one as a full `Fit`, and iterating gives the keys."""

    model: Model
    device: str
    notes: list[str]
    _groups: Groups
    _outcomes: Outcomes
    _dropped: np.ndarray  # by group
    _tally: Tally
    _repairs: tuple[str, ...]
    _data: pd.DataFrame  # the columns that the model uses
    _fit: Callable[[pd.DataFrame], Fit]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each group, in sorted order.

        The columns are those of `by`; `status`, `n`, `n_dropped`, `loglik` and `aic`; each parameter and its
        standard error, as `K` and `K_se`; and `message`, which holds the status's reason and any cautions.
        """
        found = self._outcomes
        numbers = {
            name + suffix: found.params[:, i, column]
            for i, name in enumerate(found.names)
            for column, suffix in enumerate(("", "_se"))
        }
        columns = self._measures() | numbers | {"message": found.message}
        return self._groups.beside(pd.DataFrame(columns), range(len(self)))

    @cached_property
    def params(self) -> pd.DataFrame:
        """A row for each group and parameter: `by`, `status`, `parameter` and the columns of `Fit.params`."""
        found = self._outcomes
        group, name = np.nonzero(~np.isnan(found.params).all(axis=-1))
        names = np.array(found.names, dtype=object)
        table = pd.DataFrame({"status": found.status[group], "parameter": names[name]})
        table[COLUMNS] = found.params[group, name]
        return self._groups.beside(table, group)

    @property
    def usable(self) -> pd.Series:
        """By row of `table`: whether its estimates and errors can be trusted."""
        return pd.Series(self._outcomes.status, name="usable").isin(USABLE)

    @property
    def n_dropped(self) -> int:
        """All the rows left out, those of no group included."""
        return sum(self._tally.dropped.values())

    @property
    def warnings(self) -> list[str]:
        return [*self._concerns, *self._tally.describe_dropped()]

    @property
    def _concerns(self) -> list[str]:
        failed = describe_failures(collections.Counter(self._outcomes.status), "groups")
        advice = [f"{failed} The table's message column says why."] if failed else []
        return [*advice, *self._tally.warnings, *self._repairs]

    def _measures(self) -> dict[str, np.ndarray]:
        found = self._outcomes
        counts = {"status": found.status, "n": found.n, "n_dropped": self._dropped}
        return counts | {"loglik": found.loglik, "aic": found.aic}

    def to_dict(self) -> dict[str, Any]:
        """The object that `--by` and `--json` print, with None for every number that is not finite."""
        found, groups = self._outcomes, list[dict]()
        keys = self._groups.table.map(lambda v: v if isinstance(v, str | int | float) else str(v))
        measures = pd.DataFrame(self._measures() | {"message": found.message}).to_dict("records")
        for key, own, params in zip(keys.to_dict("records"), measures, found.params, strict=True):
            rows = zip(found.names, params.tolist(), ~np.isnan(params).all(axis=1), strict=True)
            named = {name: dict(zip(COLUMNS, row, strict=True)) for name, row, present in rows if present}
            groups.append({"by": key} | own | {"params": named})
        return finite({"n_dropped": self.n_dropped, "warnings": self.warnings, "groups": groups})

    def __len__(self) -> int:
        return len(self._groups.table)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._positions)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._positions

    def __getitem__(self, key: Hashable) -> Fit:
        """The group with that value of `by`, or tuple of values. It is fitted afresh, just as by `fit`."""
        if key not in self:
            raise KeyError(f"There is no group {key!r}. {suggest(str(key), self)}")
        return self._fit(self._data.iloc[np.flatnonzero(self._groups.codes == self._positions[key])])

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        keys = self._groups.table.itertuples(index=False, name=None)
        return {key if len(key) > 1 else key[0]: i for i, key in enumerate(keys)}

    def summary(self, rows: int | None = 20) -> str:
        """The count of each status, and the table without its messages: at most `rows`, or with None all."""
        counts = pd.Series(self._outcomes.status).value_counts()
        shown = self.table.iloc[:, :-1].rename(columns=printable)
        shown = shown.map(lambda value: printable(value) if isinstance(value, str) else value)
        heading = [
            *headed("Model", self.model.formulas),
            ("Family", self.model.family),
            ("Groups", f"{len(self):,}: {listing(f'{n:,} {status}' for status, n in counts.items())}"),
            ("Device", self.device),
        ]
        table = shown.to_string(index=False, max_rows=rows, float_format="{:.6g}".format)
        notes = [f"Note     {printable(note)}" for note in self.notes]
        return "\n".join([*(f"{name:<9}{printable(text)}" for name, text in heading), "", table, *notes])

    def __repr__(self) -> str:
        return self.summary()
