"""Predictions of cohort growth along a life, in the real environment or in a steady one."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxgrowth.io.columns import Labels
from jaxgrowth.io.times import SLACK
from jaxgrowth.model.new_rows import NO_EFFECTS, Applied, NewRows, read_new_rows
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predict import Interval, bands


def hatch_dates(prepared: Prepared) -> np.ndarray:
    age, date = prepared.frame.inputs
    return date - age


def cohorts(prepared: Prepared) -> np.ndarray:
    return np.floor(hatch_dates(prepared) + SLACK).astype(int)


def along_life(
    found: Estimates,
    held: Mapping[str, object],
    hatched: float,
    ages: np.ndarray,
    effects: Applied = NO_EFFECTS,
    interval: Interval = "confidence",
) -> pd.DataFrame:
    """At exact `ages`, for a fish with the `held` covariates and levels."""
    prepared = found.prepared
    table = pd.DataFrame(dict(held), index=range(len(ages)))
    fish = read_new_rows(
        prepared, table, prepared.spec.parameters, effects.fish, inputs=False, new_groups=True
    )
    lives = (ages, hatched + ages)
    rows = NewRows(fish.index, fish.kept, lives, fish.covariates._replace(lives=lives), effects)
    return rows.line_up(bands(found, rows, interval))


def steady(
    found: Estimates, years: float, changes: Mapping[str, float] | None = None
) -> tuple[Estimates, float]:
    """The fit with each condition held at its mean or as in `changes`, and a date of hatching within it."""
    prepared = found.prepared
    assert prepared.history is not None
    series, quantities = prepared.history.environment, prepared.history.quantities()
    birthday = float(np.median((hatch_dates(prepared) + SLACK) % 1))
    hatched = np.ceil(series.origin - birthday - SLACK) + birthday
    size = int((years + 2) * series.per_year)
    year, month = np.divmod(series.first + np.arange(size), series.per_year)
    columns = {
        name: values.mean() if name in quantities else pd.Series(values).mode()[0]
        for name, values in series.columns.items()
    }
    table = pd.DataFrame({"year": year, **columns, **(changes or {})})
    under = prepared.under(table.assign(month=month + 1) if series.per_year > 1 else table)
    assert under.history is not None
    # The years pass, but a trend over them stays at its mean, and a factor at its first level.
    steps = under.history.covariates
    still = {
        factor: values._replace(codes=0 * values.codes) if isinstance(values, Labels) else 0 * values
        for factor, values in steps.factors.items()
        if "year" in factor.columns
    }
    history = under.history._replace(covariates=steps._replace(factors=steps.factors | still))
    return dataclasses.replace(found, prepared=dataclasses.replace(under, history=history)), float(hatched)
