"""What `fit_many` returns."""

import collections
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.batch.run import Outcomes
from jaxgrowth.data.frame import Tally
from jaxgrowth.errors import listing, printable, suggest
from jaxgrowth.inference.fit import Fit, fit
from jaxgrowth.io.output import finite
from jaxgrowth.laplace.devices import Device
from jaxgrowth.model.model import Model
from jaxgrowth.results.delta import COLUMNS
from jaxgrowth.results.verdict import USABLE, describe_failures


class Source(NamedTuple):
    """What it takes to fit one group again."""

    table: pd.DataFrame
    group: np.ndarray  # by row
    weights: str | None
    environment: pd.DataFrame | None
    device: Device


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fits:
    """A model's fit to each group. `fits[key]` gives one as a full `Fit`, and iterating gives the keys."""

    model: Model
    device: str
    notes: list[str]
    _keys: pd.DataFrame
    _outcomes: Outcomes
    _dropped: np.ndarray  # by group
    _tally: Tally
    _repairs: tuple[str, ...]
    _source: Source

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
        return _beside(self._keys, self._measures() | numbers | {"message": found.message})

    @cached_property
    def params(self) -> pd.DataFrame:
        """A row for each group and parameter: `by`, `status`, `parameter` and the columns of `Fit.params`."""
        found = self._outcomes
        group, name = np.nonzero(~np.isnan(found.params).all(axis=-1))
        own = {"status": found.status[group], "parameter": np.array(found.names, dtype=object)[name]}
        return _beside(
            self._keys.iloc[group], own | dict(zip(COLUMNS, found.params[group, name].T, strict=True))
        )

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
        return {
            "status": found.status,
            "n": found.n,
            "n_dropped": self._dropped,
            "loglik": found.loglik,
            "aic": found.aic,
        }

    def to_dict(self) -> dict[str, Any]:
        """The object that `--by` and `--json` print, with None for every number that is not finite."""
        found, groups = self._outcomes, list[dict]()
        keys = self._keys.map(lambda v: v if isinstance(v, str | int | float) else str(v)).to_dict("records")
        rows = zip(
            keys, pd.DataFrame(self._measures()).to_dict("records"), found.message, found.params, strict=True
        )
        for key, measures, message, params in rows:
            named = {
                name: dict(zip(COLUMNS, row.tolist(), strict=True))
                for name, row in zip(found.names, params, strict=True)
                if not np.isnan(row).all()
            }
            groups.append({"by": key} | measures | {"message": message, "params": named})
        return finite({"n_dropped": self.n_dropped, "warnings": self.warnings, "groups": groups})

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._positions)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._positions

    def __getitem__(self, key: Hashable) -> Fit:
        """The group with that value of `by`, or tuple of values. It is fitted afresh, just as by `fit`."""
        if key not in self:
            raise KeyError(f"There is no group {key!r}. {suggest(str(key), self)}")
        table, group, weights, environment, device = self._source
        own = table.iloc[np.flatnonzero(group == self._positions[key])]
        return fit(
            self.model,
            own,
            weights=weights,
            environment=environment,
            device=device,
        )

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        keys = self._keys.itertuples(index=False, name=None)
        return {key if len(key) > 1 else key[0]: i for i, key in enumerate(keys)}

    def summary(self, rows: int | None = 20) -> str:
        """The count of each status, and the table without its messages: at most `rows`, or with None all."""
        counts = pd.Series(self._outcomes.status).value_counts()
        shown = self.table.iloc[:, :-1].map(lambda v: printable(v) if isinstance(v, str) else v)
        return "\n".join(
            [
                *(
                    f"{'' if i else 'Model':<9}{printable(text)}"
                    for i, text in enumerate(self.model.formulas)
                ),
                f"Family   {self.model.family}",
                f"Groups   {len(self):,}: {listing(f'{n:,} {status}' for status, n in counts.items())}",
                f"Device   {self.device}",
                "",
                shown.rename(columns=printable).to_string(
                    index=False, max_rows=rows, float_format="{:.6g}".format
                ),
                *(f"Note     {printable(note)}" for note in self.notes),
            ]
        )

    def __repr__(self) -> str:
        return self.summary()


def _beside(keys: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A key that has the name of a result gets `by_` before its own."""
    keys = keys.reset_index(drop=True).rename(columns=lambda name: f"by_{name}" if name in columns else name)
    return pd.concat([keys, pd.DataFrame(columns)], axis=1)
