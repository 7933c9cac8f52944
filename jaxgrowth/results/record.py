"""What every fitted model holds. Summaries and saved files are made from this."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.errors import ModelError
from jaxgrowth.io.text import Fields
from jaxgrowth.model.model import Model
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.verdict import USABLE, FitStatus


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record(abc.ABC):
    """`Result` describes the fields. The abstract methods hold what differs between the ways of fitting."""

    model: Model
    status: FitStatus
    message: str
    params: pd.DataFrame
    covariance: pd.DataFrame
    random_effects: pd.DataFrame
    device: str
    _remarks: list[str]  # the warnings, less the status and the dropped rows
    _estimates: Estimates

    @property
    def usable(self) -> bool:
        return self.status in USABLE

    @property
    def n(self) -> int:
        """The fish used. It differs from `n_rows` only with count weights."""
        return self._estimates.prepared.frame.tally.fish

    @property
    def n_rows(self) -> int:
        return self._estimates.prepared.frame.tally.rows

    @property
    def dropped(self) -> dict[str, int]:
        """The rows left out, counted by reason."""
        return dict(self._estimates.prepared.frame.tally.dropped)

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped.values())

    @property
    def notes(self) -> list[str]:
        """How the table was read, such as a derived cohort."""
        return list(self._estimates.prepared.notes)

    @property
    def warnings(self) -> list[str]:
        """Everything that should be read before the estimates are used."""
        status = [f"{self.status}: {self.message}"] if self.message else []
        return [*status, *self._remarks, *self._estimates.prepared.frame.tally.describe_dropped()]

    @abc.abstractmethod
    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The method's own entries in a saved file's manifest, and its arrays."""

    @abc.abstractmethod
    def _measures(self) -> dict[str, Any]:
        """The method's own entries in `to_dict`."""

    @abc.abstractmethod
    def _method(self) -> Fields:
        """Its lines in the summary's heading."""

    def _assumptions(self) -> Fields:
        return []

    def _trusted(self) -> Estimates:
        if not self.usable:
            raise ModelError(
                f"Nothing can be computed from this fit, because it is {self.status}: {self.message}"
            )
        return self._estimates


def effect_rows(prepared: Prepared, estimates: np.ndarray, sds: np.ndarray) -> pd.DataFrame:
    """The table `random_effects`."""
    components, counts = prepared.components, [len(own.levels) for own in prepared.components]
    columns = {
        "parameter": np.repeat(np.array([own.name for own in components], dtype=object), counts),
        "grouping": np.repeat(np.array([own.grouping for own in components], dtype=object), counts),
        "level": np.array([level for own in components for level in own.levels], dtype=object),
    }
    return pd.DataFrame(columns | {"estimate": estimates, "sd": sds})
