"""Whether two fits are of the same fish, and whether one model is a special case of the other."""

import numpy as np

from jaxgrowth.data.frame import ModelFrame
from jaxgrowth.errors import DataError
from jaxgrowth.formula.specification import Specification
from jaxgrowth.model.prepared import Prepared


def match_rows(first: ModelFrame, second: ModelFrame, names: tuple[str, str]) -> np.ndarray:
    """For each row of `first`, the same row of `second`. The order and the index of the tables may differ."""
    if first.tally.rows != second.tally.rows:
        raise DataError(
            f"{names[0]} and {names[1]} are fits to different rows ({first.tally.rows:,} and "
            f"{second.tally.rows:,}), so their likelihoods cannot be compared. If one drops rows for a "
            "missing value, drop those from the table first."
        )
    keys = [_shared_columns(first, second), _shared_columns(second, first)]
    same_labels = first.index[first.kept].equals(second.index[second.kept])
    if np.array_equal(keys[0], keys[1]) or (same_labels and np.array_equal(keys[0][:2], keys[1][:2])):
        return np.arange(first.tally.rows)
    orders = [np.lexsort(key) for key in keys]
    if not np.array_equal(keys[0][:, orders[0]], keys[1][:, orders[1]]):
        raise DataError(
            f"{names[0]} and {names[1]} are fits to different rows or different responses, so their "
            "likelihoods cannot be compared. Fit both to one table, with the response in the same units."
        )
    return orders[1][np.argsort(orders[0])]


def _shared_columns(rows: ModelFrame, other: ModelFrame) -> np.ndarray:
    numbers = (rows.numbers[name] for name in sorted(rows.numbers.keys() & other.numbers))
    columns = [rows.response, rows.fish, *numbers]
    for name in sorted(rows.labels.keys() & other.labels):
        codes, levels = rows.labels[name]
        columns.append(np.argsort(np.argsort(levels))[codes])
    return np.array(columns)


def nested(small: Prepared, large: Prepared, order: np.ndarray) -> bool:
    """Whether fixing parameters of `large` gives `small`; `order` is the row of `large` for each of its own.

    This knows of no relations between different curves or families.
    """
    spec, inputs = small.spec, zip(small.frame.inputs, large.frame.inputs, strict=False)
    same = _kind(spec) == _kind(large.spec) and all(np.array_equal(x, y[order]) for x, y in inputs)
    if not same or small.free.sum() >= large.free.sum():
        return False
    groups = np.divmod(np.unique(small.group * large.groups.size + large.group[order]), large.groups.size)
    pairs = dict.fromkeys(spec.parameters, groups)
    if small.history and large.history:
        one, other = small.history.environment, large.history.environment
        if (one.first, one.size, one.per_year) != (other.first, other.size, other.per_year):
            return False
        pairs |= dict.fromkeys(spec.curve.timed, (np.arange(one.size), np.arange(one.size)))
    within = (_within(small, large, i, pairs[name]) for i, name in enumerate(spec.parameters))
    return all(within) and _fewer_effects(small, large, pairs)


def _kind(spec: Specification) -> tuple:
    return spec.curve.function, spec.parameters, spec.family, spec.observation.as_option()


def _within(small: Prepared, large: Prepared, i: int, pairs: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether every value that parameter `i` can take in `small` is open to it in `large`."""
    formula = small.spec.formulas[i]
    if small.spec.links[i] != large.spec.links[i] and (formula.fixed.terms or formula.random):
        return False
    columns, offsets, name, link = [], [], formula.parameter, large.spec.links[i]
    for prepared, groups in zip((small, large), pairs, strict=True):
        design, fixed = prepared.designs[i], prepared.spec.fixed
        with np.errstate(all="ignore"):
            linked = fixed | ({name: link.forward(fixed[name])} if name in fixed else {})
        columns.append(design.matrix[groups][:, prepared.free[prepared.spans[i]]])
        offsets.append(design.matrix[groups] @ np.array([linked.get(n, 0.0) for n in design.names]))
    wanted = np.column_stack([columns[0], offsets[0] - offsets[1]])
    if not np.isfinite(wanted).all():
        return False
    basis = np.linalg.qr(columns[1])[0]
    left = wanted - basis @ (basis.T @ wanted)
    return bool(np.all(np.linalg.norm(left, axis=0) <= 1e-7 * np.linalg.norm(wanted, axis=0)))


def _fewer_effects(small: Prepared, large: Prepared, units: dict[str, tuple[np.ndarray, np.ndarray]]) -> bool:
    by_name = {component.sd_name: component for component in large.components}
    for component in small.components:
        pairs, other = units[component.parameter], by_name.get(component.sd_name)
        if other is None or not component.source.kind.same_sd(other.source.kind):
            return False
        if not np.allclose(component.weights[pairs[0]], other.weights[pairs[1]]):
            return False
        # The levels must divide the fish alike.
        mine, theirs = component.codes[pairs[0]], other.codes[pairs[1]]
        if len({len(np.unique(codes)) for codes in (mine, theirs, mine * len(other.levels) + theirs)}) > 1:
            return False
    own, others = small.names[small.sds.start :], large.names[large.sds.start :]
    # An SD or a correlation that a model lacks is zero in it.
    held = (name for name in others if name in large.spec.fixed)
    alike = all(large.spec.fixed[name] == (small.spec.fixed.get(name) if name in own else 0) for name in held)
    return set(own) <= set(others) and alike
