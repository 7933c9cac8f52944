"""Simulating surveys."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, ModelError, expect, is_number, listing, whole_number
from jaxgrowth.families.distribution import Distribution
from jaxgrowth.io.columns import as_numbers
from jaxgrowth.io.frames import as_table
from jaxgrowth.model.model import Model, checked_model
from jaxgrowth.model.new_rows import read_new_rows
from jaxgrowth.model.response import Response
from jaxgrowth.results.result import Result, trusted
from jaxgrowth.results.simulation import Draw, Simulator, stream
from jaxgrowth.studies import operating
from jaxgrowth.studies.design import Design, chance_kept, read_ages

_RAREST = 1e-4  # the share of fish that a design may keep
_MOST_AT_ONCE = 2_000_000


class Catch(NamedTuple):
    rows: np.ndarray  # of the frame
    response: np.ndarray
    size: np.ndarray


class Scenario:
    """An operating model under a sampling design.

    Args:
        source: a `Model`, or a usable fit. A posterior stands for its means.
        design: by default, one new fish for each that a fit used.
        params: true values, by the names and on the scales of `fit.params`. A model needs them all, less
            those that it fixes. They replace any estimates and fixed values.
        effects: `new` draws the random effects afresh for each replicate. `conditional` keeps a fit's own,
            and draws only those of levels that it lacks.
        environment: for `cohort_growth`, as for `fit`. A study gives it to the estimation models too.
        truth: what a study should compare estimates with, by name, where that is not the value in `params`.
    """

    def __init__(
        self,
        source: Model | Result,
        design: Design | None = None,
        *,
        params: Mapping[str, float] | None = None,
        effects: Draw = "new",
        environment: pd.DataFrame | None = None,
        truth: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(source, Model | Result):
            raise ModelError(
                f"Fish are simulated from a jg.Model or a fit, not from {type(source).__name__}."
            )
        design = Design() if design is None else expect(design, Design, "design takes a jg.studies.Design")
        if not all(isinstance(values, Mapping | None) for values in (params, truth)):
            raise ModelError("params= and truth= each take a dict of values by name.")
        self._environment = None if environment is None else as_table(environment)
        self._model = checked_model(source) if isinstance(source, Model) else source.model
        spec, environment = self._model._spec, self._environment_for(self._model)
        if isinstance(source, Model):
            if effects == "conditional":
                raise ModelError("A model has no effects to keep. effects='conditional' needs a fit.")
            if spec.observation.estimated.any():
                unknown = listing(np.array(spec.observation.names)[spec.observation.estimated])
                raise ModelError(
                    f"To simulate from a model, {unknown} must be a number, and not an estimate."
                )
            frame, observed = operating.frame_of(spec, design, None), spec.observation.given
            found = operating.unfitted(spec, frame, environment)
        else:
            found = trusted(source)
            frame, observed = operating.frame_of(spec, design, found.prepared), found.observed
            found = found if environment is None else found.under(environment)
        self._found = operating.with_values(found, params or {})
        rows = read_new_rows(found.prepared, frame, spec.parameters, True)
        if lacking := len(frame) - len(rows.kept):
            raise DataError(f"{lacking:,} of the design's rows lack a value that the model needs.")
        self._design, self._frame, self._effects = design, frame, effects
        self._truth = {name: _number(name, value) for name, value in (truth or {}).items()}
        seen = operating.observation_design(spec.observation, frame, len(found.values))
        self._simulator = Simulator(self._found, rows, effects, Response.of(spec), observed, seen)
        self._inputs = rows.inputs
        self._sizes = rows.inputs[0] if spec.curve.inputs[0] == "size" else None
        self._age_column = operating.age_column(spec)
        self._check()
        aged = design.mortality or design._alters_ages
        self._ages = as_numbers(frame[self._age_column]) if aged else np.zeros(len(frame))
        if not np.isfinite(self._ages).all():
            raise DataError(f"Some of the design's rows lack {self._age_column}.")
        self._shares = np.cumsum(np.exp(-design.mortality * (self._ages - self._ages.min())))

    def _environment_for(self, model: Model) -> pd.DataFrame | None:
        """A scenario's environment goes only to the models that follow one."""
        return self._environment if model._spec.curve.timed else None

    def _check(self) -> None:
        spec, design, frame, typical = self._model._spec, self._design, self._frame, self._simulator.typical
        if (design.mortality or design._alters_ages) and self._age_column not in frame.columns:
            raise ModelError(f"The design needs ages, but its rows have no column {self._age_column!r}.")
        if (design._selects or design.per_bin) and spec.family.binary and self._sizes is None:
            raise ModelError(f"The design needs sizes, and {spec.curve.name} has none.")
        added = {"replicate", *([f"true_{self._age_column}"] if design._alters_ages else [])}
        for name in added.intersection(frame.columns):
            raise ModelError(f"The simulated table has its own column {name!r}. Rename that of the design.")
        unborn = (spec.curve.response == "size") & (typical.curve <= 0)
        for row in np.flatnonzero(~np.isfinite(typical.location) | unborn):
            where = ", ".join(f"{name} is {frame[name].iloc[row]}" for name in spec.input_columns)
            raise ModelError(f"The curve is not above zero where {where}. Change t0, or leave such fish out.")

    @property
    def params(self) -> dict[str, float]:
        """The true values."""
        prepared = self._found.prepared
        named = zip(prepared.names, prepared.value_links, self._found.values, strict=True)
        return {name: float(link.inverse(value)) for name, link, value in named}

    @property
    def n(self) -> int:
        """The most fish in a replicate."""
        return self._design.n or len(self._frame)

    def simulate(self, replicates: int | Iterable[int] = 1, *, seed: int = 0) -> pd.DataFrame:
        """A row for each fish, with its `replicate`. See `simulate`."""
        if not isinstance(replicates, Iterable):
            replicates = range(whole_number("replicates", replicates, 1))
        indices = [whole_number("A replicate's index", i, 0) for i in replicates]
        seed = whole_number("seed", seed, 0)
        if not indices or len(set(indices)) < len(indices):
            raise ModelError("replicates takes a number, or a list of different indices.")
        catches, ages = [], []
        for rng in (stream(seed, index) for index in indices):
            catches.append(catch := self._catch(self._simulator.draw(rng), rng))
            if self._design._alters_ages:
                ages.append(read_ages(self._design, self._ages[catch.rows], catch.size, rng))

        whole, spec = _joined(catches), self._model._spec
        table = self._frame.reset_index(drop=True).take(whole.rows).reset_index(drop=True)
        table.insert(0, "replicate", np.repeat(indices, [len(catch.rows) for catch in catches]))
        counted = spec.family.binary and np.isfinite(whole.response).all()
        table[spec.response] = whole.response.astype(int) if counted else whole.response
        if ages:
            read, true = np.concatenate(ages), self._ages[whole.rows]
            table[self._age_column], table[f"true_{self._age_column}"] = read, true
            if "cohort" in table.columns and table["cohort"].dtype.kind in "iuf":
                table["cohort"] += np.floor(true) - np.floor(read)
        return table

    def _catch(self, distribution: Distribution, rng: np.random.Generator) -> Catch:
        if (wanted := self._design.n) is None:
            return self._kept(distribution, np.arange(len(self._frame)), rng)
        parts, tried, caught = list[Catch](), 0, 0
        while caught < wanted:
            if caught + 1 < _RAREST * tried:
                raise ModelError(
                    f"The design kept only {caught:,} of {tried:,} fish. Check that its sizes are in the "
                    "model's units."
                )
            count = min(int((wanted - caught) * max(1, 1.2 * tried / (caught + 1))), _MOST_AT_ONCE)
            rows = np.searchsorted(self._shares[:-1], rng.random(count) * self._shares[-1], side="right")
            parts.append(self._kept(distribution, rows, rng))
            tried, caught = tried + count, caught + len(parts[-1].rows)
        return Catch(*(values[:wanted] for values in _joined(parts)))

    def _kept(self, distribution: Distribution, rows: np.ndarray, rng: np.random.Generator) -> Catch:
        response = self._simulator.responses(distribution, rows, rng)
        catch = Catch(rows, response, response if self._sizes is None else self._sizes[rows])
        if not self._design._selects:
            return catch
        kept = np.flatnonzero(np.isfinite(catch.size))
        kept = kept[rng.random(len(kept)) < chance_kept(self._design, catch.size[kept])]
        return Catch(*(values[kept] for values in catch))


def _joined(catches: Sequence[Catch]) -> Catch:
    return catches[0] if len(catches) == 1 else Catch(*map(np.concatenate, zip(*catches, strict=True)))


def _number(name: str, value: Any) -> float:
    if not is_number(value):
        raise ModelError(f"truth gives {name} as {value!r}, but a number is needed.")
    return float(value)


def simulate(
    source: Model | Result,
    design: Design | None = None,
    *,
    params: Mapping[str, float] | None = None,
    effects: Draw = "new",
    environment: pd.DataFrame | None = None,
    replicates: int | Iterable[int] = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulated fish: a row for each, with its `replicate`, the design's columns and the response.

    `replicates` is how many, or a list of their indices. Each depends only on `seed` and its index. If the
    design alters ages, the true ones are kept as `true_age`. The other arguments are those of `Scenario`.
    """
    scenario = Scenario(source, design, params=params, effects=effects, environment=environment)
    return scenario.simulate(replicates, seed=seed)
