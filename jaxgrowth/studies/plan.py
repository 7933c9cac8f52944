"""What a study is to do, and doing one chunk of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.batch.machine import Machine
from jaxgrowth.curves.curve import Curve
from jaxgrowth.errors import ModelError, errors_begin, warn, whole_number
from jaxgrowth.inference.fit_many import Table, fit_table, read_groups
from jaxgrowth.model.model import Model, checked_model
from jaxgrowth.results.delta import COLUMNS
from jaxgrowth.studies.scenario import Scenario
from jaxgrowth.studies.truth import truth_for

_FISH, _REPLICATES = 1_000_000, 500  # in a chunk, by default


class Chunk(NamedTuple):
    scenario: int
    first: int
    stop: int


def chunks(sizes: list[int], replicates: int) -> list[Chunk]:
    """`sizes` are the replicates in each scenario's chunks."""
    return [
        Chunk(scenario, first, min(first + size, replicates))
        for scenario, size in enumerate(sizes)
        for first in range(0, replicates, size)
    ]


@dataclass(frozen=True)
class Plan:
    scenarios: dict[str, Scenario]
    models: dict[str, Model]
    replicates: int
    seed: int

    @classmethod
    def checked(cls, scenarios: Any, models: Any, replicates: int, seed: int) -> "Plan":
        """Whatever can be refused without fitting is refused here, on a trial of each scenario."""
        for what, given, kind in (("scenarios", scenarios, Scenario), ("models", models, Model)):
            named = isinstance(given, Mapping) and all(isinstance(name, str) for name in given)
            if not (named and given and all(isinstance(value, kind) for value in given.values())):
                raise ModelError(f"{what} takes a dict from names to one or more of {kind.__name__}.")
        replicates, seed = whole_number("replicates", replicates, 1), whole_number("seed", seed, 0)
        plan = cls(
            dict(scenarios), {name: checked_model(own) for name, own in models.items()}, replicates, seed
        )
        for name, scenario in plan.scenarios.items():
            indices = range(max(1, min(replicates, 20, _FISH // scenario.n)))
            fish, known = _simulate(name, scenario, indices, seed), set[str]()
            for label, model in plan.models.items():
                known.update(_read(name, scenario, label, model, fish).datasets.reported)
            if unknown := sorted(scenario._truth.keys() - known):
                warn(f"In scenario {name!r}, truth names {unknown[0]!r}, which no model estimates.")
        return plan

    @property
    def curves(self) -> list[Curve]:
        """Those that a chunk evaluates. A scenario without random effects already holds its fish's means."""
        operating = (scenario._found.prepared for scenario in self.scenarios.values())
        estimating = [model._spec.curve for model in self.models.values()]
        return [*estimating, *(own.spec.curve for own in operating if own.components)]

    def chunk_sizes(self, wanted: int | None) -> list[int]:
        if wanted is not None:
            return [whole_number("chunk", wanted, 1)] * len(self.scenarios)
        return [int(np.clip(_FISH // scenario.n, 1, _REPLICATES)) for scenario in self.scenarios.values()]

    def run(self, chunk: Chunk, machine: Machine) -> pd.DataFrame:
        """A row for each model, replicate and parameter, whatever became of the fit."""
        name, scenario = list(self.scenarios.items())[chunk.scenario]
        indices = np.arange(chunk.first, chunk.stop)
        fish, parts = _simulate(name, scenario, indices, self.seed), []
        for label, model in self.models.items():
            table = _read(name, scenario, label, model, fish)
            found, truth = fit_table(table, machine, False).as_replicates(), truth_for(scenario, model)
            fixed = table.datasets.spec.fixed
            estimated = [i for i, name in enumerate(found.names) if name not in fixed] or [0]
            names = [found.names[i] for i in estimated]
            fit = np.repeat(np.arange(len(indices)), len(names))
            columns = {
                "scenario": name,
                "model": label,
                "replicate": indices[fit],
                **{measure: getattr(found, measure)[fit] for measure in ("status", "n", "loglik", "aic")},
                "parameter": np.tile(np.array(names, dtype=object), len(indices)),
                "truth": np.tile([truth.get(name, np.nan) for name in names], len(indices)),
                **dict(zip(COLUMNS, found.params[:, estimated].reshape(-1, 4).T, strict=True)),
                "message": found.message[fit],
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)


def _simulate(name: str, scenario: Scenario, indices: Any, seed: int) -> pd.DataFrame:
    with errors_begin(f"In scenario {name!r}"):
        fish = scenario.simulate(indices, seed=seed)
    # A replicate that caught nothing gets an empty row, so that it counts as a failed fit.
    if len(empty := np.setdiff1d(indices, fish["replicate"].unique())):
        fish = pd.concat([fish, pd.DataFrame({"replicate": empty})], ignore_index=True)
    return fish


def _read(name: str, scenario: Scenario, label: str, model: Model, fish: pd.DataFrame) -> Table:
    if model._spec.mature and model._spec.response == scenario._model._spec.response:  # simulated as 0 and 1
        model = model._with(mature=None)
    with errors_begin(f"Model {label!r} cannot be fitted to scenario {name!r}"):
        return read_groups(model, fish, "replicate", None, scenario._environment_for(model))
