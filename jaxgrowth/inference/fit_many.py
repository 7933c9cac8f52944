"""One model fitted to each group of a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.batch.datasets import Datasets, divide
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.run import Outcomes, fit_datasets
from jaxgrowth.data.checks import label_warnings
from jaxgrowth.data.frame import evaluate, read_columns
from jaxgrowth.data.history import environment_for
from jaxgrowth.errors import DataError, ModelError, warn
from jaxgrowth.inference.fits import Fits, Source
from jaxgrowth.io.columns import as_labels, find
from jaxgrowth.io.combinations import distinct
from jaxgrowth.io.frames import as_table, takes_tables
from jaxgrowth.io.names import spellings
from jaxgrowth.io.progress import progress_bar
from jaxgrowth.laplace.devices import Device, device_name
from jaxgrowth.model.model import Model, checked_model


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
    fits = Fits(
        model=model,
        device=device_name(*machine.devices),
        notes=list(table.datasets.notes),
        _keys=table.keys,
        _outcomes=fit_table(table, machine, progress),
        _dropped=table.dropped,
        _tally=read.tally,
        _repairs=read.environment.repairs if read.environment else (),
        _source=Source(
            data[list(dict.fromkeys(own for name in filter(None, columns) for own in spellings(data, name)))],
            table.group,
            weights,
            None if environment is None else environment.copy(),
            device,
        ),
    )
    for concern in fits._concerns:
        warn(concern)
    return fits


class Table(NamedTuple):
    """The data sets are the groups that have usable rows."""

    datasets: Datasets
    keys: pd.DataFrame  # by group: its values of `by`
    used: np.ndarray  # by group: whether it is a data set
    dropped: np.ndarray  # by group: its rows that cannot be used
    group: np.ndarray  # by row; -1 where it has none


def read_groups(
    model: Model,
    data: pd.DataFrame,
    by: str | Sequence[str],
    weights: str | None,
    environment: pd.DataFrame | None,
) -> Table:
    spec = checked_model(model)._spec
    group, keys, nameless = _groups(data, by)
    read = read_columns(spec, data, weights, environment_for(spec, environment), nameless)
    dataset, used, dropped = group, np.ones(len(keys), dtype=bool), np.zeros(len(keys), dtype=int)
    if read.tally.dropped:
        kept = np.bincount(group[read.kept], minlength=len(keys))
        used, dropped = kept > 0, np.bincount(group + 1)[1:] - kept
        dataset = (np.cumsum(used) - 1)[group[read.kept]]
    return Table(divide(spec, evaluate(spec, read, dataset), dataset), keys, used, dropped, group)


def fit_table(table: Table, machine: Machine, progress: bool | None) -> Outcomes:
    """By group."""
    with progress_bar("Fitting", len(table.keys), progress, done=int(np.sum(~table.used))) as advance:
        found = fit_datasets(table.datasets, machine, advance)
    if table.used.all():
        return found
    whole = Outcomes.blank(found.names, np.zeros_like(table.dropped), "None of its rows can be used.")
    for into, part in zip(whole[1:], found[1:], strict=True):
        np.asarray(into)[table.used] = part
    return whole


def _groups(
    data: pd.DataFrame, by: str | Sequence[str]
) -> tuple[np.ndarray, pd.DataFrame, dict[str, np.ndarray]]:
    """Each row's group or -1, each group's values, and the rows that lack one."""
    data = as_table(data)
    names: list = list(by) if isinstance(by, list | tuple) else [by]
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ModelError("by= takes the name of a column, or a list of different names.")
    if data.empty:
        raise DataError("The table has no rows.")
    columns = [find(data, name) for name in names]
    values = [column.to_numpy() if _is_numeric(column) else as_labels(column).codes for column in columns]
    blanks = (
        c.isna().to_numpy() if _is_numeric(c) else own < 0 for c, own in zip(columns, values, strict=True)
    )
    nameless = {f"missing {name}": blank for name, blank in zip(names, blanks, strict=True) if blank.any()}
    if nameless:
        named = np.flatnonzero(~np.any(list(nameless.values()), axis=0))
        if not len(named):
            raise DataError(f"Every row lacks a value of {' or '.join(names)}.")
        group = np.full(len(data), -1)
        group[named], examples = distinct([own[named] for own in values], len(named))
        examples = named[examples]
    else:
        group, examples = distinct(values, len(data))
    texts = {
        name: as_labels(c.iloc[examples])
        for name, c in zip(names, columns, strict=True)
        if not _is_numeric(c)
    }
    for concern in label_warnings({name: own for name, own in texts.items() if len(own.levels) > 1}):
        warn(concern)
    return (
        group,
        pd.concat([c.iloc[examples].reset_index(drop=True) for c in columns], axis=1, keys=names),
        nameless,
    )


def _is_numeric(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
