"""Age-length keys."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.ageing import tables
from jaxgrowth.ageing.key_shares import Bins, Shares, tabulate
from jaxgrowth.errors import DataError, tally, warn, whole_number
from jaxgrowth.inference.groups import Columns, Groups
from jaxgrowth.io.columns import find
from jaxgrowth.io.frames import as_table, takes_tables
from jaxgrowth.io.names import spellings

_SOURCE = "age_source"


@dataclass(frozen=True, eq=False)
class AgeComposition:
    """What a key makes of a sample of lengths.

    Attributes:
        table: by group and `age`: `n_aged`, the `number` and `proportion` among the fish that the key covers,
            and their `mean_length`, each with an error such as `number_se`; and `sd_length`.
        unassigned: the other fish: their group, `reason`, `bin` and `number`.
    """

    table: pd.DataFrame
    unassigned: pd.DataFrame

    @property
    def n_unassigned(self) -> int:
        return int(self.unassigned["number"].sum())


class _Sample(NamedTuple):
    groups: Groups
    length: np.ndarray
    bin: np.ndarray
    place: np.ndarray  # in its group's key
    reason: np.ndarray  # why it has none


@dataclass(frozen=True, eq=False, repr=False)
class AgeLengthKey:
    """The chance of each age, given a fish's group and length bin.

    Attributes:
        table: those chances, indexed by the groups and the lower limit of the `bin`, with a column per age.
        counts: the aged fish behind them.
        dropped: the aged rows that are in no key, counted by reason.
    """

    table: pd.DataFrame
    counts: pd.DataFrame
    dropped: dict[str, int]
    _keys: dict[tuple[str, ...], Shares]
    _bins: Bins
    _columns: tuple[str, str, list[str], str | None]  # length, age, groups and counts
    _data: pd.DataFrame

    def apply(self, data: pd.DataFrame | None = None, *, weights: str | None = None) -> AgeComposition:
        """The ages of a random sample of lengths. The default is the key's own table, aged or not.

        Any ages in `data` are ignored. `weights` names its column of counts, which by default is the key's if
        `data` has that. Fish that the key does not cover are in `unassigned`, with a `FitWarning`.
        """
        data, weights = self._table(data, weights)
        sample, fish, parts, owners = self._read(data), tables.counts(data, weights), [], []
        for group, key, rows in self._by_group(sample, fish > 0):
            parts.append(key.compose(sample.place[rows], sample.length[rows], fish[rows]))
            owners += [group] * len(key.ages)
        left = pd.DataFrame({"reason": sample.reason, "bin": self._bins.lower(sample.bin), "number": fish})
        left = left.assign(group=sample.groups.codes)[(sample.place < 0) & (fish > 0)].astype({"number": int})
        left = left.groupby(["group", "reason", "bin"], dropna=False, as_index=False).sum()
        reasons = tally(dict(left.groupby("reason")["number"].sum()))
        if not parts:
            raise DataError(
                f"The key covers none of the fish: {reasons or 'there are none'}. Check the units."
            )
        if reasons:
            warn(f"Fish that got no age, and are not in the proportions: {reasons}.")
        return AgeComposition(sample.groups.beside(pd.concat(parts), owners), sample.groups.beside(left))

    def assign(
        self, data: pd.DataFrame | None = None, *, weights: str | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """A copy of `data` in which each fish without an age has one drawn from the key.

        `age_source` is `read`, `key`, or the reason why a fish still has none. In each bin, the count at an
        age is within one of its expectation. With counts, a row becomes a row for each of its fish.
        """
        rng, age = np.random.default_rng(whole_number("seed", seed, 0)), self._columns[1]
        data, weights = self._table(data, weights)
        if weights is not None:
            fish = tables.counts(data, weights).astype(int)
            rows = np.repeat(np.arange(len(data)), np.maximum(fish, 1))
            data = data.iloc[rows].assign(**{str(find(data, weights).name): np.minimum(fish, 1)[rows]})
        sample = self._read(data)
        if _SOURCE in data.columns:
            raise DataError(
                f"The table already has a column {_SOURCE!r}. Rename it, or use the table as read."
            )
        ages = tables.numbers(data, age, "age") if spellings(data, age) else np.full(len(data), np.nan)
        wanted = np.isnan(ages) & (tables.counts(data, weights) > 0)
        cases = {"read": ~np.isnan(ages), "no fish": ~wanted, "key": sample.place >= 0}
        source = np.select(list(cases.values()), list(cases), sample.reason)
        for _, key, rows in self._by_group(sample, wanted):
            ages[rows] = key.draw(sample.place[rows], rng)
        if len(left := pd.Series(source[wanted & np.isnan(ages)]).value_counts()):
            warn(f"Fish that got no age: {tally(dict(left))}.")
        return data.assign(**{(spellings(data, age) or [age])[0]: ages, _SOURCE: source})

    def _table(self, data: pd.DataFrame | None, weights: str | None) -> tuple[pd.DataFrame, str | None]:
        data, own = self._data if data is None else as_table(data), self._columns[3]
        tables.column(data, self._columns[0])
        if weights is None and own is not None and not spellings(data, own):
            warn(f"The lengths have no column {own!r}, so each row counts as one fish.")
            own = None
        return data, own if weights is None else weights

    def _read(self, data: pd.DataFrame) -> _Sample:
        name, _, by, _ = self._columns
        groups, length = Groups.read(data, by), tables.numbers(data, name, "size")
        bins, place, keyed = self._bins.of(length), np.full(len(data), -1), np.zeros(len(data), dtype=bool)
        for group, rows in tables.rows_by_group(groups.codes):
            if (key := self._keys.get(groups.labels[group])) is not None:
                place[rows], keyed[rows] = key.places(bins[rows]), True
        reasons = {
            f"missing {name}": np.isnan(length),
            f"missing {' or '.join(by)}": groups.codes < 0,
            "outside the bins": bins < 0,
            "no aged fish in its group": ~keyed,
        }
        reason = np.select(list(reasons.values()), list(reasons), "no aged fish in its bin")
        return _Sample(groups, length, bins, place, reason)

    def _by_group(self, sample: _Sample, chosen: np.ndarray) -> Iterator[tuple[int, Shares, np.ndarray]]:
        covered = np.where(chosen & (sample.place >= 0), sample.groups.codes, -1)
        for group, rows in tables.rows_by_group(covered):
            yield group, self._keys[sample.groups.labels[group]], rows

    def __repr__(self) -> str:
        return repr(self.table.round(3))


@takes_tables
def age_length_key(
    data: pd.DataFrame,
    *,
    bins: float | Iterable[float],
    length: str = "length",
    age: str = "age",
    by: Columns = None,
    weights: str | None = None,
    smooth: bool = False,
) -> AgeLengthKey:
    """A key from the aged fish of `data`, which may also hold fish that were only measured.

    Args:
        bins: a width, with bins counted from zero; or the edges, of which the last may be infinite. A bin
            holds its lower limit and not its upper.
        by: columns whose groups each have a key.
        weights: the column that counts the fish in each row.
        smooth: fit a multinomial logit that is linear in length. It fills the gaps between the smallest and
            the largest aged fish, and goes no further.
    """
    classes, groups, fish = Bins.read(bins), Groups.read(data, by), tables.counts(data, weights)
    lengths, ages = tables.numbers(data, length, "size"), tables.numbers(data, age, "age", whole=True)
    if not len(aged := np.flatnonzero(~np.isnan(ages) & (fish > 0))):
        raise DataError(f"No fish has an age in {age!r}.")
    groups = dataclasses.replace(groups, codes=groups.codes[aged])
    lengths, ages, fish = lengths[aged], ages[aged].astype(int), fish[aged]
    outside = {"outside the bins": classes.of(lengths) < 0}
    kept, dropped = tables.complete_rows({length: lengths}, groups, outside)
    keys: dict[int, Shares] = {}
    for group, rows in tables.rows_by_group(groups.codes[kept]):
        own = lengths[kept[rows]], ages[kept[rows]], fish[kept[rows]]
        if (key := tabulate(classes, *own, smooth)) is None:
            warn(f"The key {groups.name(group)} could not be smoothed, so it is plain.")
        keys[group] = key or tabulate(classes, *own, False)  # type: ignore[assignment]

    def table(field: str) -> pd.DataFrame:
        parts: list[Any] = [pd.DataFrame(getattr(key, field), columns=key.ages) for key in keys.values()]
        limits = pd.DataFrame({"bin": classes.lower(np.concatenate([key.bins for key in keys.values()]))})
        front = groups.beside(limits, np.repeat(list(keys), [len(key.bins) for key in keys.values()]))
        whole = pd.concat(parts).fillna(0).sort_index(axis=1).rename_axis(columns="age")
        return whole.set_axis(front.set_index(list(front.columns)).index)

    return AgeLengthKey(
        table("shares"),
        table("fish").astype(int),
        dropped,
        {groups.labels[group]: key for group, key in keys.items()},
        classes,
        (length, age, list(groups.table.columns), weights),
        data.copy(),
    )
