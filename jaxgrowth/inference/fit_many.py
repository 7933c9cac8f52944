"""One model fitted to each group of a table."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.batch.chunks import fit_on_cluster
from jaxgrowth.batch.cluster import Cluster, connected
from jaxgrowth.batch.datasets import Datasets, divide
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.run import Outcomes, fit_datasets
from jaxgrowth.data.frame import evaluate, read_columns
from jaxgrowth.data.history import environment_for
from jaxgrowth.errors import DataError, warn
from jaxgrowth.inference.fit import fit
from jaxgrowth.inference.fits import Fits
from jaxgrowth.inference.groups import Columns, Groups
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.names import spellings
from jaxgrowth.io.progress import progress_bar
from jaxgrowth.laplace.devices import Device
from jaxgrowth.model.model import Model, checked_model


@takes_tables
def fit_many(
    model: Model,
    data: pd.DataFrame,
    by: str | Sequence[str],
    *,
    weights: str | None = None,
    environment: pd.DataFrame | None = None,
    client: Any = None,
    device: Device = "auto",
    memory: float | None = None,
    progress: bool | None = None,
) -> Fits:
    """Fit `model` to each group of `data`, as `fit` would, with the groups' searches made together.

    Args:
        by: the column, or columns, that make the groups.
        weights, environment, device: as for `fit`. The work is shared among all devices of that kind.
        client: a Dask `Client`, or the address of its scheduler, to fit the groups on. `device` and `memory`
            are then the workers'.
        memory: about the most, in GB, that the searches may use on each device. The default is 1 on a CPU,
            and half of a GPU's.
        progress: whether to show a bar; by default only on a terminal.

    Bad input in any row raises `DataError` or `ModelError`. A group that cannot be fitted does not: it has a
    status that says why, and one `FitWarning` counts all such groups.
    """
    machine = Machine(device, memory).checked(client is None)
    table = read_groups(model, data, by, weights, environment)
    with connected(client, machine) as cluster:
        outcomes = fit_table(table, cluster or machine, progress)
    # A group that is taken out is fitted in this process, which need not have the workers' GPU.
    device = "auto" if client is not None and device == "gpu" else device
    read, spec = table.datasets.frame, table.datasets.spec
    columns = dict.fromkeys([spec.response, *read.numbers, *read.labels, *read.cohort_from, weights])
    used = list(dict.fromkeys(own for name in filter(None, columns) for own in spellings(data, name)))
    fits = Fits(
        model=model,
        device=", ".join(sorted(filter(None, set(outcomes.device)))) or "cpu",
        notes=[*table.datasets.notes, *outcomes.describe_alone("groups")],
        _groups=table.groups,
        _outcomes=outcomes,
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


def fit_table(table: Table, where: Machine | Cluster, progress: bool | None) -> Outcomes:
    """The outcome of every group, those with no usable rows included."""
    with progress_bar("Fitting", len(table.used), progress, done=int(np.sum(~table.used))) as advance:
        if isinstance(where, Cluster):
            found = fit_on_cluster(table.datasets, where, advance)
        else:
            found = fit_datasets(table.datasets, where, advance)
    if table.used.all():
        return found
    whole = Outcomes.blank(found.names, np.zeros_like(table.dropped), "None of its rows can be used.")
    for into, part in zip(whole[1:], found[1:], strict=True):
        np.asarray(into)[table.used] = part
    return whole
