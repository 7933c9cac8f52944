"""Precision and bias between readings of the same fish."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from jaxgrowth.ageing import tables
from jaxgrowth.errors import ModelError
from jaxgrowth.inference.groups import names_of
from jaxgrowth.io.frames import takes_tables


@dataclass(frozen=True, eq=False)
class Agreement:
    """How well readings agree, over the `n` fish that have two or more.

    Attributes:
        agreement: the percentage of fish whose readings are all the same.
        ape, cv: the mean over fish of the mean absolute deviation, and of the SD, as percentages of the mean.
        pairs: for each two readings: those four; the mean `difference`, second less first; and the tests of
            symmetry `bowker`, `evans_hoenig` and `mcnemar`, each a chi-square with its `_df` and `_p`.
        bias: for each other `reading` and each `age` of the first: `n`, and the `mean` age with its 95% t
            limits `lower` and `upper`.
        reference: the name of that first reading.
        dropped: the rows left out, counted by reason.
    """

    n: int
    agreement: float
    ape: float
    cv: float
    pairs: pd.DataFrame
    bias: pd.DataFrame
    reference: str
    dropped: dict[str, int]


@takes_tables
def reader_agreement(data: pd.DataFrame, readings: Sequence[str]) -> Agreement:
    """Compare columns of whole ages. Put first the known age, or the reading that the others are held to."""
    if len(names := names_of("readings", readings)) < 2:
        raise ModelError("readings takes the names of two or more columns of ages.")
    ages = pd.DataFrame({name: tables.numbers(data, name, "age", whole=True) for name in names})
    too_few = {"fewer than two readings": ages.count(axis=1).to_numpy() < 2}
    kept, dropped = tables.complete_rows({}, None, too_few)
    pairs, parts = {}, []
    for pair in itertools.combinations(names, 2):
        both = ages[list(pair)].dropna()
        first, second = both.to_numpy().T
        difference = (both[pair[1]] - both[pair[0]]).mean()
        pairs[pair] = _precision(both) | {"difference": difference} | _symmetry(first, second)
    for name in names[1:]:
        own = ages[[names[0], name]].dropna().groupby(names[0])[name].agg(n="size", mean="mean", se="sem")
        reach = special.stdtrit(own["n"] - 1, 0.975) * own.pop("se")
        own = own.assign(lower=own["mean"] - reach, upper=own["mean"] + reach).reset_index(names="age")
        parts.append(own.astype({"age": int}).assign(reading=name)[["reading", *own.columns]])
    table = pd.DataFrame(pairs.values(), pd.MultiIndex.from_tuples(list(pairs), names=["first", "second"]))
    overall, bias = _precision(ages.iloc[kept]), pd.concat(parts, ignore_index=True)
    return Agreement(**overall, pairs=table, bias=bias, reference=names[0], dropped=dropped)


def _precision(ages: pd.DataFrame) -> dict:
    mean = ages.mean(axis=1)
    scale = 100 / mean.where(mean > 0, 1)  # readings that are all zero agree
    return {
        "n": len(ages),
        "agreement": float(100 * (ages.nunique(axis=1) == 1).mean()),
        "ape": float((ages.sub(mean, axis=0).abs().mean(axis=1) * scale).mean()),
        "cv": float((ages.std(axis=1) * scale).mean()),
    }


def _symmetry(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """The tests differ in what they pool: nothing, equal gaps, or all the disagreements."""
    low, gap = (part[first != second] for part in (np.minimum(first, second), second - first))
    found: dict[str, float] = {}
    pools = {"bowker": [low, np.abs(gap)], "evans_hoenig": [np.abs(gap)], "mcnemar": [0 * gap]}
    for name, pool in pools.items():
        cell = np.unique(np.transpose(pool), axis=0, return_inverse=True)[1].ravel()
        total = np.bincount(cell)
        statistic = np.sum(np.bincount(cell, np.sign(gap)) ** 2 / total)
        p_value = special.chdtrc(len(total), statistic) if len(total) else np.nan
        found |= {name: statistic, f"{name}_df": len(total), f"{name}_p": p_value}
    return found
