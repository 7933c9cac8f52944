"""One model fitted to each group of a table."""

import collections
import copy
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.batch.datasets import Datasets, divide
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.run import Outcomes, fit_datasets
from jaxgrowth.data.frame import Tally, evaluate, read_columns
from jaxgrowth.data.history import environment_for
from jaxgrowth.errors import DataError, listing, printable, suggest, warn
from jaxgrowth.inference.fit import Fit, fit
from jaxgrowth.inference.groups import Columns, Groups
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.names import spellings
from jaxgrowth.io.output import finite
from jaxgrowth.io.text import headed, progress_bar
from jaxgrowth.laplace.devices import Device, device_name
from jaxgrowth.model.model import Model, checked_model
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
            rows = (dict(zip(COLUMNS, row, strict=True)) for row in params.tolist())
            named = dict(
                itertools.compress(zip(found.names, rows, strict=True), ~np.isnan(params).all(axis=1))
            )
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


@takes_tables
def fit_many(
    model: Model,
    data: pd.DataFrame,
    by: str | Sequence[str],
    *,
    weights: str | None = None,
    environment: pd.DataFrame | None = None,
    device: Device = "auto",
    memory: float | None = None,
    progress: bool | None = None,
) -> Fits:
    """Fit `model` to each group of `data`, as `fit` would, in programs that are vectorised over the groups.

    Args:
        by: the column, or columns, that make the groups.
        weights, environment, device: as for `fit`. The work is shared among all devices of that kind.
        memory: about the most, in GB, that the programs may use on each device. The default is 1 on a CPU,
            and half of a GPU's.
        progress: whether to show a bar; by default only on a terminal.

    Bad input in any row raises `DataError` or `ModelError`. A group that cannot be fitted does not: it has a
    status that says why, and one `FitWarning` counts all such groups.
    """
    machine = Machine.find(device, memory)
    table = read_groups(model, data, by, weights, environment)
    read, spec = table.datasets.frame, table.datasets.spec
    columns = dict.fromkeys([spec.response, *read.numbers, *read.labels, *read.cohort_from, weights])
    used = list(dict.fromkeys(own for name in filter(None, columns) for own in spellings(data, name)))
    fits = Fits(
        model=model,
        device=device_name(*machine.devices),
        notes=list(table.datasets.notes),
        _groups=table.groups,
        _outcomes=fit_table(table, machine, progress),
        _dropped=table.dropped,
        _tally=read.tally,
        _repairs=read.environment.repairs if read.environment else (),
        _data=data[used],
        _fit=partial(fit, model, weights=weights, environment=copy.copy(environment), device=device),
    )
    for concern in fits._concerns:
        warn(concern)
    return fits


class Table(NamedTuple):
    """The data sets are the groups that have usable rows."""

    datasets: Datasets
    groups: Groups
    used: np.ndarray  # by group: whether it is a data set
    dropped: np.ndarray  # by group: its rows that cannot be used


def read_groups(
    model: Model, data: pd.DataFrame, by: Columns, weights: str | None, environment: pd.DataFrame | None
) -> Table:
    spec, groups = checked_model(model)._spec, Groups.read(data, by, least=1)
    group, count = groups.codes, len(groups.table)
    if not count:
        lacking = f"Every row lacks a value of {' or '.join(groups.table.columns)}."
        raise DataError(lacking if len(group) else "The table has no rows.")
    read = read_columns(spec, data, weights, environment_for(spec, environment), groups.missing)
    dataset, used, dropped = group, np.ones(count, dtype=bool), np.zeros(count, dtype=int)
    if read.tally.dropped:
        kept = np.bincount(group[read.kept], minlength=count)
        used, dropped = kept > 0, np.bincount(group + 1)[1:] - kept
        dataset = (np.cumsum(used) - 1)[group[read.kept]]
    return Table(divide(spec, evaluate(spec, read, dataset), dataset), groups, used, dropped)


def fit_table(table: Table, machine: Machine, progress: bool | None) -> Outcomes:
    """The outcome of every group, those with no usable rows included."""
    with progress_bar("Fitting", len(table.used), progress, done=int(np.sum(~table.used))) as advance:
        found = fit_datasets(table.datasets, machine, advance)
    if table.used.all():
        return found
    whole = Outcomes.blank(found.names, np.zeros_like(table.dropped), "None of its rows can be used.")
    for into, part in zip(whole[1:], found[1:], strict=True):
        np.asarray(into)[table.used] = part
    return whole
