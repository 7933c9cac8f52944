"""Drawing bootstrap replicates, a range of them at a time."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from jaxgrowth.batch.chunks import Chunk, Whole, first_levels, fit_chunk
from jaxgrowth.batch.datasets import Runs
from jaxgrowth.batch.machine import Machine
from jaxgrowth.batch.run import Outcomes
from jaxgrowth.curves.custom import up_to_date
from jaxgrowth.errors import DataError, ModelError, one_of
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels
from jaxgrowth.io.combinations import distinct
from jaxgrowth.io.progress import Advance
from jaxgrowth.mle.folds import clusters
from jaxgrowth.model.new_rows import own_rows
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.simulation import Simulator, stream

Method = Literal["cases", "clusters", "parametric"]


class Replicate(NamedTuple):
    rows: np.ndarray  # of the fit
    fish: np.ndarray
    response: np.ndarray
    copy: np.ndarray  # how often the row's cluster had been drawn before


class Resampler:
    """Draws and fits a bootstrap's replicates. Each depends only on the seed and its own number."""

    def __init__(self, found: Estimates, method: Method, by: str | pd.Series | None) -> None:
        one_of("method", method, get_args(Method))
        if (method == "clusters") != (by is not None):
            raise ModelError("method='clusters' and by=, the column of the clusters, go together.")
        self._prepared, self._rows, self._nested = found.prepared, found.prepared.frame, list[str]()
        self.curve = self._prepared.spec.curve
        if up_to_date(self.curve) != self.curve:
            raise ModelError(
                f"A value that the curve {self.curve.name} reads from outside has changed since the fit, so "
                "the replicates would be those of another model. Restore the value, or fit again."
            )
        methods = {"cases": self._cases, "clusters": self._clusters, "parametric": self._parametric}
        self._draw = methods[method]
        self.size = self._prepared.fish if method == "parametric" else len(self._rows.kept)
        if by is not None:
            cluster = clusters(by, [(self._rows, np.arange(self.size))])
            if cluster.max() == 0:
                raise DataError("All the fish are in one cluster, so every replicate would be the same.")
            self._order, self._runs = np.argsort(cluster, kind="stable"), Runs.of(np.bincount(cluster))
            self._nested = self._nested_columns(cluster)
        elif method == "parametric":
            fitted, groupings = self._prepared, self._rows.covariates.groupings
            design = fitted.spec.observation.design(groupings, len(fitted.group), len(fitted.names))
            self._simulator = Simulator(
                found, own_rows(fitted), "new", fitted.response, fitted.observed, design
            )

    def fit(self, seed: int, indices: Sequence[int], machine: Machine, advance: Advance) -> Outcomes:
        """Draw those replicates and fit them. Each depends only on the seed and its index."""
        given, chunk = self.replicates(seed, indices)
        fitted = Whole((*self._prepared.names, *self._prepared.extras), first_levels(self._rows))
        return fit_chunk(given, fitted, chunk, machine, advance).as_replicates()

    def replicates(self, seed: int, indices: Sequence[int]) -> tuple[Specification, Chunk]:
        """The model for those replicates, and their rows.

        The centres and scales of covariates stay the fit's, so that each name keeps its meaning.
        """
        replicates = [self._draw(stream(seed, index)) for index in indices]
        whole = Replicate(*map(np.concatenate, zip(*replicates, strict=True)))
        rows, spec = self._rows.take(whole.rows), self._prepared.spec
        groupings = dict(rows.covariates.groupings)
        pinned = dict(spec.pinned)
        copies = int(whole.copy.max()) + 1
        for name in self._nested:
            codes, levels = groupings[name]
            groupings[name] = Labels(codes * copies + whole.copy, _copies(levels, copies)).take(slice(None))
            if name in pinned:
                pinned[name] = _copies(pinned[name], copies)
        covariates = rows.covariates._replace(groupings=groupings)
        rows = dataclasses.replace(rows, fish=whole.fish, response=whole.response, covariates=covariates)
        dataset = np.repeat(np.arange(len(replicates)), [len(each.rows) for each in replicates])
        return dataclasses.replace(spec, pinned=pinned), Chunk(rows, dataset)

    def _cases(self, rng: np.random.Generator) -> Replicate:
        counts = rng.multinomial(self._prepared.fish, self._rows.fish / self._rows.fish.sum())
        rows = np.flatnonzero(counts)
        return Replicate(rows, counts[rows] * 1.0, self._rows.response[rows], np.zeros_like(rows))

    def _clusters(self, rng: np.random.Generator) -> Replicate:
        count = len(self._runs.counts)
        drawn = np.sort(rng.integers(count, size=count))
        rows, copy = self._order[self._runs.items(drawn)], np.arange(count) - np.searchsorted(drawn, drawn)
        copies = np.repeat(copy, self._runs.counts[drawn])
        return Replicate(rows, self._rows.fish[rows], self._rows.response[rows], copies)

    def _parametric(self, rng: np.random.Generator) -> Replicate:
        rows = np.repeat(np.arange(len(self._rows.kept)), self._rows.fish.astype(int))
        response = self._simulator.responses(self._simulator.draw(rng), rows, rng)
        # New effects may put a fish before t0, where the model has no such fish.
        rows, response = rows[np.isfinite(response)], response[np.isfinite(response)]
        return Replicate(rows, np.ones(len(rows)), response, np.zeros_like(rows))

    def _nested_columns(self, cluster: np.ndarray) -> list[str]:
        """The grouping columns whose levels lie within clusters. A cluster drawn twice has them twice."""
        spec, groupings = self._prepared.spec, self._rows.covariates.groupings

        def within(*names: str) -> bool:
            columns: list[Any] = [groupings[name] for name in names]
            apart, together = (len(distinct(own, len(cluster))[1]) for own in (columns, [*columns, cluster]))
            return apart == together

        nested = list(filter(within, dict.fromkeys(name for term in spec.random for name in term.columns)))
        for term in spec.random:
            split = set(term.columns) & set(nested)
            if not term.kind.independent_levels and term.columns[-1] in split:
                raise ModelError(
                    f"Resampling clusters would break up {term.kind.title} over {term.grouping}. Use "
                    "method='parametric'."
                )
            tangled = len(term.columns) > 1 and term.grouping in spec.pinned
            shared = tangled or split & set(spec.observation.columns)
            if (split and shared) or (not split and within(*term.columns)):
                raise ModelError(
                    f"To resample clusters that hold whole levels of {term.grouping}, give that grouping a "
                    "column of its own."
                )
        return nested


def _copies(levels: Sequence[str], copies: int) -> tuple[str, ...]:
    return tuple(f"{level}#{copy}" for level in levels for copy in range(copies))
